"""How a command ends when it fails or is interrupted."""

from dffp_mpi.errors import ERROR_CODES, kind_of
from dffp_mpi.transport.environment import say


def report_error(error: BaseException, prints: bool) -> int:
    """Say what happened, on one rank, and return the exit code."""
    interrupted = isinstance(error, KeyboardInterrupt)
    if prints:
        say(str(error) or "interrupted" if interrupted else f"error: {error}")
    return ERROR_CODES[kind_of(error)]
