"""The ways of packing a file that are undone before it is read."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from importlib import import_module
from pathlib import PurePosixPath
from typing import NamedTuple

ZIP_SIGNATURE = b"PK\x03\x04"
DAMAGED_ARCHIVE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, ValueError)
_PIECE_BYTES = 2**22
_ENCRYPTED = 1


class Stream(NamedTuple):
    name: str
    module: str
    suffix: str
    signature: bytes


STREAMS = [
    Stream("gzip", "gzip", ".gz", rb"\x1f\x8b"),
    Stream("bzip2", "bz2", ".bz2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    Stream("xz", "lzma", ".xz", rb"\xfd7zXZ\x00"),
]


def stream_of(content: bytes) -> Stream | None:
    return next((stream for stream in STREAMS if re.match(stream.signature, content)), None)


def pieces(stream: Stream, packed: bytes) -> Iterator[bytes]:
    """Raises one of `DAMAGED_ARCHIVE`, or ImportError where Python was built without the module."""
    module = import_module(stream.module)
    try:
        with module.open(io.BytesIO(packed)) as file:
            while piece := file.read(_PIECE_BYTES):
                yield piece
    except getattr(module, "LZMAError", ()) as error:
        raise OSError(error) from None


def is_plain(member: zipfile.ZipInfo) -> bool:
    """Only these can be unpacked without a password, and within their declared size."""
    return member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) and not member.flag_bits & _ENCRYPTED


def packed_files(members: list[str]) -> list[str]:
    """The user's files in a zip archive. There are none where the archive is a format itself, as xlsx and npz are."""
    if {"[Content_Types].xml", "mimetype"} & set(members):
        return []
    # macOS adds hidden files.
    files = [name for name in members if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    return [] if all(name.endswith(".npy") for name in files) else files
