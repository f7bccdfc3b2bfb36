"""The `dffp` command."""

import argparse
import atexit
import gc
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from dffp_mpi.cli.failure import report_error
from dffp_mpi.cli.streams import tolerate_write_errors, why_output_was_lost
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.files.hints import nearest
from dffp_mpi.launch.ending import expect_failure
from dffp_mpi.launch.signals import stop_signals
from dffp_mpi.transport.environment import limit_threads, say
from dffp_mpi.transport.launchers import (
    forget_launcher,
    launched_rank,
    note_if_cut_off,
    started_by_launcher_itself,
    under_launcher,
)
from dffp_mpi.version import VERSION

# Each is a module of this package with `add_arguments(parser)` and `execute(arguments) -> int`.
COMMANDS = {
    "run": "solve a problem over a network",
    "compare": "run methods side by side, with tables and plots",
    "report": "make a page with plots from the results of runs",
    "check": "test the install, the hosts and the input, without solving",
    "split": "cut a MATPOWER case into a file for each area",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """With the arguments of `commands` alone, so that a run imports nothing of the others."""
    parser = _Parser(prog="dffp", description="Solve monotone inclusions over networks.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"dffp-mpi {VERSION}")
    choices = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = choices.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(parser=command)
        if name in commands:
            import_module(f"dffp_mpi.cli.{name}").add_arguments(command)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    limit_threads()
    # Imports make many objects and little garbage. Collecting it, now and at exit, would slow every rank.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for number in stop_signals():
        signal.signal(number, _interrupt)
    tolerate_write_errors()
    expect_failure(True)  # the ranks of a command agree on its exit code
    code = _execute(words)
    if cause := why_output_was_lost():
        say(f"error: stdout could not be written: {cause}. Any result files are whole.")
    return code or int(bool(cause))


def _execute(words: list[str]) -> int:
    try:
        arguments, unknown = build_parser(words[:1]).parse_known_args(words)
        if unknown:
            flags = [flag for action in arguments.parser._actions for flag in action.option_strings]
            hint = nearest(unknown[0].partition("=")[0], flags)
            raise InputError(f"The argument '{unknown[0]}' is unknown.{hint} See '{arguments.parser.prog} --help'.")
        arguments.words = words
        _leave_launcher_if_alone(arguments)
        return import_module(f"dffp_mpi.cli.{arguments.command}").execute(arguments)
    except (InputError, AgentError, KeyboardInterrupt) as error:
        if under_launcher() and words[:1] in (["run"], ["check"]):
            from dffp_mpi.cli.ranks import refuse_together

            return refuse_together(error)
        prints = launched_rank() == 0
        code = report_error(error, prints)
        if not prints:
            time.sleep(1.0)  # the launcher may kill rank 0 at the first exit, before it has printed the error
        return code


def _leave_launcher_if_alone(arguments: argparse.Namespace) -> None:
    """Drop a launcher's variables if this process only inherited them, or was told to run alone."""
    ranks = getattr(arguments, "ranks", None)
    if ranks is None:
        note_if_cut_off()
    if not under_launcher() or (ranks == 1 and not started_by_launcher_itself()):
        forget_launcher()


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt
