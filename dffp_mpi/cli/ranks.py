"""A command's life as one of the ranks, or as the only process."""

import argparse
import socket
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from dffp_mpi.cli.failure import report_error
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.launch.rank import joined_as_rank
from dffp_mpi.run.job import STALL_LIMIT
from dffp_mpi.transport.launchers import find_launch, under_launcher
from dffp_mpi.transport.supervision import is_supervised, tell_supervisor

if TYPE_CHECKING:
    from dffp_mpi.transport.world import World


def work_as_rank(
    work: "Callable[[World], int]", arguments: argparse.Namespace | None = None, stall_limit: float = STALL_LIMIT
) -> int:
    """Join the others, do the `work`, and return its exit code."""
    try:
        with joined_as_rank(stall_limit) as world:
            try:
                if arguments and under_launcher():
                    _refuse_flags_of_launch(arguments, world.size)
                code = work(world)
            except (InputError, AgentError, KeyboardInterrupt) as error:
                code = report_error(error, world.is_root)
            if world.is_root:
                tell_supervisor("ended", code)
    except InputError as error:
        return _refuse_alone(error)
    return code


def _refuse_flags_of_launch(arguments: argparse.Namespace, size: int) -> None:
    if arguments.ranks not in (None, size):
        raise InputError(f"--ranks is {arguments.ranks}, but the launcher started {size}. Drop --ranks.")
    if arguments.hostfile and not is_supervised():
        raise InputError("The launcher has already placed the ranks. Drop --hostfile, or let dffp start them.")


def refuse_together(error: BaseException) -> int:
    """Report an error from before the ranks met. The others may not have had it, and would wait for this rank."""

    def share(world: "World") -> NoReturn:
        with world.agreement():
            if world.is_root or isinstance(error, KeyboardInterrupt):
                raise error
            raise type(error)(f"rank {world.rank} on host {world.hosts[world.rank]}: {error}")
        raise AssertionError("the agreement raises on every rank")

    return work_as_rank(share)


def _refuse_alone(error: InputError) -> int:
    """MPI cannot start, so the ranks cannot agree on an error. One rank on each host prints its own."""
    launch = find_launch()
    # Where the launcher gives no size, rank 0 cannot tell that others are missing.
    prints = launch is None or launch.rank_on_host == 0 or (launch.size is None and launch.rank == 1)
    code = report_error(InputError(f"on host {socket.gethostname()}: {error}"), prints)
    if prints:
        tell_supervisor("aborted", code)
    else:
        time.sleep(2.0)  # at the first exit, the launcher may kill the rank that is about to print the error
    return code
