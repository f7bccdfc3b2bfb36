"""A checkpoint on disk: an npz archive of plain arrays, with a JSON record and a checksum of it all."""

import hashlib
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.errors import InputError
from dffp_mpi.results.atomic import replacing

FORMAT_VERSION = 3
_NAME = re.compile(r"checkpoint-(\d+)\.npz")

Arrays = dict[str, NDArray[Any]]


class Damaged(Exception):
    """The archive cannot be read, or fails its checksum."""


def checkpoints_in(folder: Path) -> list[Path]:
    """Newest first."""
    found = [path for path in folder.glob("checkpoint-*.npz") if _NAME.fullmatch(path.name)]
    return sorted(found, key=round_of, reverse=True)


def round_of(path: Path) -> int:
    return int(path.stem.partition("-")[2])


def write_checkpoint(folder: Path, round: int, record: Mapping[str, Any], arrays: Arrays) -> Path:
    path = folder / f"checkpoint-{round:09d}.npz"
    folder.mkdir(exist_ok=True)
    with replacing([path]) as (file,):
        write_archive(file, record, arrays)
    return path


def write_archive(file: BinaryIO, record: Mapping[str, Any], arrays: Arrays) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record})
    members: dict[str, Any] = {**arrays, "record": np.frombuffer(text.encode(), dtype=np.uint8)}
    members["sha256"] = _checksum(members)
    np.savez(file, **members)


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Arrays]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > path.stat().st_size:
                raise ValueError("its parts are larger than the file")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
        if not np.array_equal(arrays.pop("sha256"), _checksum(arrays)):
            raise ValueError("its checksum is wrong")
        record = json.loads(arrays.pop("record").tobytes())
        version = int(record["format_version"])
    except Exception as error:  # damage can take any shape
        raise Damaged(str(error) or type(error).__name__) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later dffp-mpi. Upgrade to resume it.")
    return record, arrays


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _checksum(arrays: Arrays) -> NDArray[np.uint8]:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return np.frombuffer(digest.digest(), dtype=np.uint8)
