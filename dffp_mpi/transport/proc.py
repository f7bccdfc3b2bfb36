"""What Linux tells about a process. Elsewhere, and of a process that has ended, each answer is empty."""

import os
import re
from contextlib import suppress
from pathlib import Path


def read(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    except OSError:
        return ""


def status(pid: int, field: str) -> str:
    found = re.search(rf"^{field}:\t(.*)", read(pid, "status"), re.MULTILINE)
    return found[1] if found else ""


def parent(pid: int) -> int:
    return int(status(pid, "PPid") or 0)


def has_terminal(pid: int) -> bool:
    return read(pid, "stat").rpartition(")")[2].split()[4:5] not in ([], ["0"])


def environment(pid: int) -> dict[str, str]:
    """As it was at the start."""
    return dict(entry.split("=", 1) for entry in read(pid, "environ").split("\0") if "=" in entry)


def mapped_files(pid: int) -> list[str]:
    return list(dict.fromkeys(re.findall(r" (/.*)", read(pid, "maps"))))


def open_files(pid: int) -> list[str]:
    found = []
    with suppress(OSError):
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                found.append(os.readlink(link))
    return found
