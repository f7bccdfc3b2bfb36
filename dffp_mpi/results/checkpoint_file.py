"""A checkpoint on disk: an npz archive of plain arrays, with a JSON record and a checksum of it all."""

import hashlib
import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dffp_mpi.errors import InputError
from dffp_mpi.results.atomic import replacing
from dffp_mpi.transport.streams import Stream

FORMAT_VERSION = 4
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


def write_checkpoint(folder: Path, round: int, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> Path:
    path = folder / f"checkpoint-{round:09d}.npz"
    folder.mkdir(exist_ok=True)  # that of a last attempt is made only once there is something to keep
    with replacing([path]) as (file,):
        write_archive(file, record, arrays)
    return path


def write_archive(file: BinaryIO, record: Mapping[str, Any], arrays: Mapping[str, NDArray[Any] | Stream]) -> None:
    """Streams are read in the order of their names."""
    text, digest = json.dumps({"format_version": FORMAT_VERSION, **record}), hashlib.sha256()
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in sorted({**arrays, "record": np.frombuffer(text.encode(), np.uint8)}.items()):
            stream = array if isinstance(array, Stream) else Stream.of(array)
            header = {"descr": npy.dtype_to_descr(stream.dtype), "fortran_order": False, "shape": stream.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                for data in _hashed(name, stream, digest):
                    member.write(data)
        with archive.open("sha256.npy", "w") as member:
            npy.write_array(member, np.frombuffer(digest.digest(), np.uint8))


class Archive:
    """An open checkpoint whose checksum is right. Use it in a `with` statement."""

    def __init__(self, path: Path) -> None:
        with ExitStack() as self._files:
            try:
                self._zip = self._files.enter_context(zipfile.ZipFile(path))
                if sum(member.file_size for member in self._zip.infolist()) > path.stat().st_size:
                    raise ValueError("its parts are larger than the file")
                self.names = sorted(name.removesuffix(".npy") for name in self._zip.namelist() if name != "sha256.npy")
                if self.read("sha256").tobytes() != self._checksum():
                    raise ValueError("its checksum is wrong")
                self.names.remove("record")
                self.record: dict[str, Any] = json.loads(self.read("record").tobytes())
                version = int(self.record["format_version"])
            except Exception as error:  # damage can take any shape
                raise Damaged(str(error) or type(error).__name__) from None
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, from a later dffp-mpi. Upgrade to resume it.")
            self._files = self._files.pop_all()

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def read(self, name: str) -> NDArray[Any]:
        with self._zip.open(f"{name}.npy") as member:
            return npy.read_array(member, allow_pickle=False)

    def stream(self, name: str) -> Stream:
        member = self._files.enter_context(self._zip.open(f"{name}.npy"))
        npy.read_magic(member)
        shape, by_column, dtype = npy.read_array_header_1_0(member)
        stream = Stream(dtype, shape)
        if math.prod(shape) * dtype.itemsize > self._zip.getinfo(f"{name}.npy").file_size:
            raise ValueError(f"{name} is cut short")
        if by_column or not stream.row_bytes:
            return Stream.of(self.read(name))
        pieces = (np.frombuffer(member.read(len(cut) * stream.row_bytes), dtype) for cut in stream.cuts())
        return stream._replace(pieces=(piece.reshape(-1, *shape[1:]) for piece in pieces))

    def _checksum(self) -> bytes:
        digest = hashlib.sha256()
        for name in self.names:
            for _ in _hashed(name, self.stream(name), digest):
                pass
        return digest.digest()


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The record, and all arrays at once."""
    with Archive(path) as archive:
        return archive.record, {name: archive.read(name) for name in archive.names}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _hashed(name: str, stream: Stream, digest: Any) -> Iterator[memoryview]:
    """The array's bytes, which are added to the checksum as they pass."""
    digest.update(f"{name} {stream.dtype.str} {stream.shape}".encode())
    for piece in stream.pieces:
        digest.update(data := np.ascontiguousarray(piece).reshape(-1).view(np.uint8).data)
        yield data
