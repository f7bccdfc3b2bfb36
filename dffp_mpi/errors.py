"""The errors that users see. Each message names the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The problem, the graph or a setting is wrong, and nothing ran."""


class WrongType(InputError, TypeError):
    """An argument has a type that it cannot have."""


class Misfit(InputError):
    """The method needs more than the problem offers."""


class AgentError(RuntimeError):
    """An agent or a link failed during a run."""


class AgentFault(Exception):
    """What one agent did wrong, until the driver, which knows the round, makes it an `AgentError`."""

    def __init__(self, row: int, what: str) -> None:
        super().__init__(what)
        self.row = row


# What ranks raise together, each kind before its base, with the exit code of a command.
ERROR_CODES = {Misfit: 2, InputError: 2, AgentError: 1, KeyboardInterrupt: 130}


def kind_of(error: BaseException) -> type[BaseException]:
    """The class by which another process is told of the error."""
    return next(kind for kind in ERROR_CODES if isinstance(error, kind))


def describe(error: BaseException) -> str:
    """An exception from a user's code on one line, with the place where it was raised."""
    import traceback
    from pathlib import Path

    if isinstance(error, InputError | AgentError):
        return str(error)
    if isinstance(error, SystemExit):
        text = f"it called sys.exit({error.code!r})"
    else:
        text = " ".join(f"{type(error).__name__}: {error}".removesuffix(": ").split())
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (str(Path(__file__).parent), str(Path(traceback.__file__).parent), "<")
    own = [f for f in frames if not f.filename.startswith(libraries) and "site-packages" not in f.filename]
    return text + "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in (own or frames)[-1:])


def describe_failure(error: BaseException) -> str:
    """For `except BaseException`, since a solver's panic or `sys.exit` is no `Exception`. Ctrl-C is raised again."""
    if isinstance(error, KeyboardInterrupt):
        raise error
    return describe(error)


@contextmanager
def suppress_failure() -> Iterator[None]:
    """Around a call of a user's function at a point where it need not be defined."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException:
        pass
