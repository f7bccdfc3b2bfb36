"""Read a problem file or a compare file. This imports nothing heavy until there is a file to read."""

import tomllib
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    from dffp_mpi.files.text.decoding import read_text

    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:  # a number of thousands of digits is no TOMLDecodeError
        raise InputError(f"{path} is not valid TOML: {error}. Text needs quotes, and paths a / for a \\.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a problem file. Check the path.") from None
