"""Problem files: TOML, with the user's overrides laid on top. This imports nothing heavy."""

import tomllib
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import nearest
from dffp_mpi.models.registry import KINDS
from dffp_mpi.run.job import Job


def read_toml(path: Path) -> dict[str, Any]:
    from dffp_mpi.files.text.decoding import read_text

    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text needs quotes, and paths a / for a \\.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a problem file. Check the path.") from None


def problem_path(job: Job) -> Path | None:
    """The job's problem file, unless it names a kind or gives a function."""
    if callable(job.problem) or (isinstance(job.problem, str) and job.problem in KINDS):
        return None
    if not isinstance(job.problem, str | Path):
        raise InputError(
            f"The problem is {job.problem!r:.60}. Give a function of (index, count) that returns an Agent, "
            "a problem file or a kind."
        )
    return Path(job.problem)


def read_problem(job: Job) -> dict[str, Any]:
    """The problem's keys, not yet checked."""
    path = problem_path(job)
    if path is None:
        keys = {"kind": "python", "agent": job.problem} if callable(job.problem) else {"kind": job.problem}
    elif path.exists():
        keys = read_toml(path)
    else:
        raise InputError(
            f"'{path}' is neither a problem file nor one of the kinds {', '.join(KINDS)}."
            + nearest(str(path), list(KINDS))
        )
    if isinstance(keys.get("method"), str):
        keys["method"] = {"name": keys["method"]}
    method = keys.get("method")
    if job.method is not None and isinstance(method, dict) and method.get("name", job.method) != job.method:
        del keys["method"]  # those parameters are another method's
    for dotted, value in job.keys.items():
        set_key(keys, "method.name" if dotted == "method" and isinstance(value, str) else dotted, value)
    return keys


def set_key(keys: dict[str, Any], dotted: str, value: Any) -> None:
    *tables, last = dotted.split(".")
    for name in tables:
        keys = keys.setdefault(name, {})
        if not isinstance(keys, dict):
            raise InputError(f"The key '{dotted}' cannot be set, because '{name}' is no table.")
    if isinstance(value, dict):
        for inner, item in value.items():
            set_key(keys, f"{last}.{inner}", item)
    else:
        keys[last] = str(value) if isinstance(value, Path) else value


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where a value that is not TOML is text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set '{text}' must have the form KEY=VALUE, such as seed=7.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        pass
    try:
        return key.strip(), float(value)  # such as .5, which TOML lacks
    except ValueError:
        return key.strip(), value
