"""A file being read: its bytes, its options, and the wording of its errors and notes."""

import io
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dffp_mpi.errors import InputError
from dffp_mpi.files import foreign, limits, packing
from dffp_mpi.files.hints import fold, listing, nearest, quote
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.packing import DAMAGED_ARCHIVE, ZIP_SIGNATURE
from dffp_mpi.files.readings import Reading, record

BEGINNING_BYTES = 2**20


class Unpacked(NamedTuple):
    content: bytes
    name: str
    packings: tuple[str, ...] = ()


@dataclass
class Source:
    path: Path
    options: ReadOptions
    section: str | None = "read"
    """Where the problem file keeps this file's options. None where it has no options."""
    notes: list[str] = field(default_factory=list)
    unit: str = "line"
    verbatim: Collection[int] = ()
    """The columns of a raw table to keep as they are written, though they hold numbers."""

    def where(self, line: int | None = None) -> str:
        return str(self.path) if line is None else f"{self.path}, {self.unit} {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.where(line)}: {message}")

    def note(self, message: str, line: int | None = None) -> None:
        self.notes.append(f"{self.where(line)}: {message}")

    def read_as(self, how: str, rows: int | None = None) -> None:
        """Record how the file was read, for the run's `read:` lines. Files that differ only in `rows` share one."""
        record(Reading(str(self.path), ", ".join([*self._unpacked.packings, how]), rows))

    def refuse_foreign(self, text: str) -> None:
        """Refuse a known but unsupported format before it is read as plain rows. The `format` key skips this."""
        if self.options.format is None and (known := foreign.text_format(text, self.suffix)):
            raise self.error(known.refusal)

    def flag(self, key: str, *values: str) -> str:
        """How the user sets an option to a value, or to one of several."""
        return " or ".join(f"--set {self.section}.{key}={value}" for value in values)

    def require_memory(self, nbytes: float) -> None:
        limits.require_memory(nbytes, f"Reading {self.path}")

    @property
    def suffix(self) -> str:
        """Of the unpacked file, so '.csv' for data.csv.gz."""
        return Path(self._unpacked.name).suffix

    def stated_format(self, formats: Collection[str], aliases: Mapping[str, str]) -> str | None:
        """The `format` option, checked."""
        if self.options.format is None:
            return None
        stated = self.options.format.lower().lstrip(".")
        stated = aliases.get(stated, stated)
        if stated not in formats:
            raise self.error(
                f"{self.section}.format is {quote(stated)}, and must be one of "
                f"{listing(list(formats))}.{nearest(stated, formats)}"
            )
        return stated

    def choose_part(self, noun: str, names: Sequence[str], likely: Sequence[str]) -> str:
        """The sheet or array that the `sheet` option names, or else the only likely one."""
        wanted = self.options.sheet
        if wanted is None:
            if len(likely) == 1:
                return likely[0]
            if not likely:
                raise self.error(f"there is no {noun} with data. Check that this is the right file.")
            raise self.error(
                f"there are several {noun}s: {listing(likely)}. Choose one with {self.flag('sheet', 'NAME')}."
            )
        if str(wanted) in names:
            return str(wanted)
        for number, name in enumerate(names):
            if wanted == number or fold(str(wanted)) == fold(name):
                return name
        raise self.error(
            f"there is no {noun} {wanted!r}. Set {self.section}.sheet to one of "
            f"{listing(names)}.{nearest(str(wanted), names)}"
        )

    @property
    def content(self) -> bytes:
        """The file's bytes, unpacked. A binary format that nothing here reads is refused."""
        return self._unpacked.content

    def beginning(self) -> "Source | None":
        """A source with only the first lines, enough to detect the format. None for a short or a packed file."""
        with suppress(OSError):
            if self.path.is_file() and BEGINNING_BYTES < self.path.stat().st_size <= limits.MAX_FILE_BYTES:
                with self.path.open("rb") as file:
                    content = file.read(BEGINNING_BYTES).rpartition(b"\n")[0]
                is_packed = packing.stream_of(content) or content.startswith(ZIP_SIGNATURE)
                if not (is_packed or foreign.binary_format(content)):
                    source = replace(self, notes=[])
                    vars(source)["_unpacked"] = Unpacked(content, self.path.name.lower().removesuffix(".gz"))
                    return source
        return None

    @contextmanager
    def unpacking(self, kind: str, *errors: type[Exception]) -> Iterator[None]:
        """Around a library's reader, whose `errors` mean that the file is damaged."""
        try:
            yield
        except InputError:
            raise
        except errors as cause:
            raise self.error(f"this is not a whole {kind} file ({cause}). Save or copy it again.") from None

    def check_shape(self, rows: int, columns: int) -> None:
        if rows == 0 or columns == 0:
            raise self.error("there are no numbers in the file. Check that this is the right file.")
        if columns > limits.MAX_DIMENSION:
            raise self.error(
                f"{columns:,} columns are more than the limit of {limits.MAX_DIMENSION:,}. "
                "Number the columns without gaps, or use fewer."
            )

    def too_deep(self, line: int | None = None) -> InputError:
        return self.error(
            f"the file is nested more than {limits.MAX_NESTING} levels deep. Export the graph again, "
            "with only its nodes and edges.",
            line,
        )

    def _stored_bytes(self) -> bytes:
        try:
            if self.path.is_dir():
                raise self.error("this is a folder. Name a file in it.")
            size = self.path.stat().st_size
            # Pipes are refused too: every rank must be able to read the same bytes.
            if not self.path.is_file():
                raise self.error("this is a pipe or a device. Save its contents in a file.")
            if size > limits.MAX_FILE_BYTES:
                raise self.error(
                    f"its {limits.in_units(size)} are more than the limit of "
                    f"{limits.in_units(limits.MAX_FILE_BYTES)}. Split it into a file an agent."
                )
            self.require_memory(2 * size)
            return self.path.read_bytes()
        except FileNotFoundError:
            raise self.error(f"there is no such file.{self._similar_file() or ' Check the path.'}") from None
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}). Check the path and its rights.") from None

    def _similar_file(self) -> str:
        with suppress(OSError):
            siblings = [sibling.name for sibling in self.path.parent.iterdir()]
            # Another agent's file differs by a digit, and is never what was meant.
            return nearest(self.path.name, (s for s in siblings if _digits(s) == _digits(self.path.name)))
        return ""

    @cached_property
    def _unpacked(self) -> Unpacked:
        file = Unpacked(self._stored_bytes(), self.path.name.lower())
        while inner := self._from_stream(file) or self._from_zip(file):
            file = inner
            if len(file.packings) > limits.MAX_PACKINGS:
                raise self.error(f"it is packed more than {limits.MAX_PACKINGS} times over. Unpack it.")
        if known := foreign.binary_format(file.content):
            raise self.error(known.refusal)
        # A browser may unpack a download and keep its name.
        return file._replace(name=file.name.removesuffix(".gz"))

    def _from_stream(self, file: Unpacked) -> Unpacked | None:
        stream = packing.stream_of(file.content)
        if stream is None:
            return None
        content = io.BytesIO()
        try:
            with self.unpacking(stream.name, *DAMAGED_ARCHIVE):
                for piece in packing.pieces(stream, file.content):
                    content.write(piece)
                    self.check_unpacked(content.tell())
        except ImportError:
            raise self.error(f"this Python has no module {stream.module} for {stream.name}. Unpack it.") from None
        return Unpacked(content.getvalue(), file.name.removesuffix(stream.suffix), (*file.packings, stream.name))

    def _from_zip(self, file: Unpacked) -> Unpacked | None:
        names = file.content.startswith(ZIP_SIGNATURE) and packing.packed_files(self.archive_members(file.content))
        if not names:
            return None
        if len(names) > 1 and self.section is None:
            raise self.error(f"there are several packed files: {listing(names)}. Unpack the one that you mean.")
        name = names[0] if len(names) == 1 else self.choose_part("packed file", names, names)
        chosen = "zip" if len(names) == 1 else f"{quote(name)} of the zip"
        return Unpacked(self.archive_member(name, file.content), name.lower(), (*file.packings, chosen))

    def archive_member(self, name: str, packed: bytes | None = None, kind: str = "zip") -> bytes:
        """One of the `archive_members`."""
        with self.unpacking(kind, *DAMAGED_ARCHIVE), zipfile.ZipFile(io.BytesIO(packed or self.content)) as archive:
            return archive.open(name).read(archive.getinfo(name).file_size + 1)

    def archive_members(self, packed: bytes | None = None) -> list[str]:
        """The names in a zip container, by default this file, once its unpacked size is known to be within limits."""
        with self.unpacking("zip", *DAMAGED_ARCHIVE), zipfile.ZipFile(io.BytesIO(packed or self.content)) as archive:
            members = archive.infolist()
        if not all(map(packing.is_plain, members)):
            raise self.error("this zip archive has a password, or is packed in an unusual way. Unpack it.")
        # zipfile never yields more than a member's declared size, so the directory can be trusted.
        self.check_unpacked(sum(member.file_size for member in members))
        return [member.filename for member in members]

    def check_unpacked(self, size: int) -> None:
        limit = limits.unpacked_limit(self.path.stat().st_size)
        if size > limit:
            raise self.error(
                f"it unpacks to more than {limits.in_units(limit)}, the limit for a packed file of its "
                "size on this machine. Save it unpacked, or in a sparse format."
            )


def _digits(name: str) -> str:
    return "".join(filter(str.isdigit, name))
