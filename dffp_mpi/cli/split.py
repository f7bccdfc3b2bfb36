"""`dffp split`."""

import argparse
import shlex
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.transport.environment import say
from dffp_mpi.transport.launchers import launched_rank


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE", type=Path, help="a MATPOWER case")
    add("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add("--areas", metavar="AREAS", help="a number, 'bus', or a table of bus and area (default: the case's own)")
    add("--dc-lines", action="store_true", help="take in mpc.dcline")


def execute(arguments: argparse.Namespace) -> int:
    if launched_rank() != 0:
        return 0  # one rank writes the files
    from dffp_mpi.files.graphs.matpower_case import read_case
    from dffp_mpi.files.options import DETECT
    from dffp_mpi.models.opf.area_files import write_area_files
    from dffp_mpi.models.opf.partition import choose_areas
    from dffp_mpi.models.opf.reading import read_grid, stated_areas

    case, folder, wanted = read_case(arguments.case), arguments.out, arguments.areas
    grid = read_grid(case, arguments.dc_lines)
    wanted = int(wanted) if wanted and wanted.isascii() and wanted.isdigit() and len(wanted) < 10 else wanted
    owners, names, notes = choose_areas(grid, stated_areas(case), wanted, Path(), DETECT)
    if not grid.graph(owners, names).edges.size:
        raise InputError(f"No line of {arguments.case} joins two areas. Give --areas 2 or more.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"The folder {folder} is not empty. Give another --out.")
        write_area_files(case, grid, owners, folder)
        (folder / "problem.toml").write_text(f'kind = "opf"\ncase = "area{{agent}}.m"\nagents = {len(names)}\n')
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be written: {error.strerror}. Give another --out.") from None
    for note in case.source.notes + notes:
        say(f"note: {note}")
    print(f"{len(names):,} areas in {folder}; to solve: dffp run {shlex.quote(str(folder / 'problem.toml'))}")
    return 0
