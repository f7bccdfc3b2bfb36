"""`dffp check`: is the install sound, and the input? Nothing is solved or written."""

import argparse
import os
import platform
import shutil
import sys
from typing import TYPE_CHECKING

from dffp_mpi.cli.findings import show
from dffp_mpi.cli.launcher import launch_if_needed
from dffp_mpi.cli.problem_flags import add_problem_flags, default_to_an_agent_a_rank, job_from
from dffp_mpi.cli.ranks import work_as_rank
from dffp_mpi.errors import InputError
from dffp_mpi.run.job import Job
from dffp_mpi.transport.installation import find_installation, is_open_mpi_launcher, loaded_files
from dffp_mpi.transport.launchers import under_launcher
from dffp_mpi.version import VERSION

if TYPE_CHECKING:
    from dffp_mpi.transport.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser, optional=True)


def execute(arguments: argparse.Namespace) -> int:
    job = job_from(arguments)
    job.check()
    if job.problem is None and (job.graph or job.keys or job.method or job.agents):
        raise InputError("These flags describe a problem, but none is given. Name a problem file or a kind.")
    if not under_launcher():
        _check_install(needs_mpi=arguments.ranks != 1 or bool(arguments.hostfile))
        if (code := launch_if_needed(arguments, job)) is not None:
            return code
    return work_as_rank(lambda world: _check_together(job, world), arguments)


def _check_install(needs_mpi: bool) -> None:
    show("ok", f"dffp-mpi {VERSION} on Python {platform.python_version()} ({sys.executable})")
    try:
        found = find_installation()
    except InputError as error:
        if needs_mpi:
            raise
        show("warning", str(error))
        return
    show("ok", f"{found.vendor} {found.version}" + "".join(f" ({path})" for path in loaded_files()[:1]))
    show("ok", f"its launcher is {found.mpiexec}")
    on_path = shutil.which("mpiexec")
    if on_path and is_open_mpi_launcher(on_path) is not found.is_open_mpi:
        show(
            "warning",
            f"The mpiexec on PATH ({on_path}) is from another MPI: under it, every process would think that it is "
            f"rank 0 of 1. Call {found.mpiexec}, put {os.path.dirname(found.mpiexec)} first on PATH, or let dffp "
            "start the ranks.",
        )


def _check_together(job: Job, world: "World") -> int:
    from dffp_mpi.cli.findings_on_ranks import check_hosts, check_input

    default_to_an_agent_a_rank(job, world.size)
    with world.agreement():
        check_hosts(job, world)
        if job.problem is not None:
            check_input(job, world)
        if world.allgather(world.stop_wanted).count(True):
            raise KeyboardInterrupt
    return 0
