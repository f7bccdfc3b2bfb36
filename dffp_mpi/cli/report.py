"""`dffp report`."""

import argparse
from pathlib import Path

from dffp_mpi.transport.launchers import launched_rank


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", type=Path, nargs="+", help="the results of a run")
    parser.add_argument(
        "--out",
        metavar="PATH",
        type=Path,
        help="the page, ending in .html, or a folder for it (default: DIR; for several runs, this folder)",
    )


def execute(arguments: argparse.Namespace) -> int:
    if launched_rank() != 0:
        return 0  # one rank writes the files
    from dffp_mpi.report.destination import Destination
    from dffp_mpi.results.load_run import load_run

    # A pattern of the shell may name one folder twice.
    runs = list({run.folder.resolve(): run for run in map(load_run, arguments.folders)}.values())
    destination = Destination.choose([run.folder for run in runs], arguments.out)

    from dffp_mpi.report.page import write_report  # after the refusals, which need not wait for Matplotlib

    write_report(runs, destination)
    print(f"report in {destination.page}; plots in {destination.plots}")
    return 0
