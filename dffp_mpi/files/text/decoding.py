"""From bytes to text, whatever the encoding and the line ends."""

import codecs
import re
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.options import DETECT
from dffp_mpi.files.source import Source

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
NON_LATIN_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
STRAY_BYTE = re.compile("[\udc80-\udcff]")
SAMPLE_BYTES = 4096
LETTER = re.compile(r"[^\W\x00-\x7f]|\ufffd")
ENOUGH_LETTERS = 12  # a Chinese letter decodes as Hangul half of the time, so 12 in a row are no accident


def read_text(path: Path) -> str:
    """The text of a file, with '\\n' ending its lines."""
    return decode(Source(Path(path), DETECT, section=None))


def decode(source: Source) -> str:
    content = source.content
    encoding = _known_encoding(source)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise source.error(f"there is no encoding {encoding!r}. {_cure(source)}") from None
    except UnicodeError as error:
        if encoding:
            raise _undecodable(source, encoding, error) from None
        text = _decode_code_page(source)
    # DOS tools end a file with Ctrl-Z, and joined files keep their byte-order marks.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise source.error(f"this is neither text nor a binary format that can be read. {_cure(source)}")
    if "\r" not in text:
        return text
    # Python's csv module writes two carriage returns on Windows, unless it is told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _known_encoding(source: Source) -> str | None:
    start = source.content[:SAMPLE_BYTES]
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if source.options.encoding:
        return source.options.encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = XML_ENCODING.match(start)
    # Editors save in their own encoding and leave a declaration of UTF as it was.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode_code_page(source: Source) -> str:
    """Digits are the same in every code page, so a wrong choice can only misspell names."""
    content, encoding = source.content, "cp1252"
    mixed = content.decode("utf-8", "surrogateescape")
    if 2 * len(STRAY_BYTE.findall(mixed)) < len(re.findall(r"[^\x00-\x7f]", mixed)):
        source.note(f"UTF-8 with stray bytes, which are read as cp1252. If names look wrong: {_cure(source)}")
        return STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
    # Latin scripts have lone accented letters, too few for statistics. Others have whole words of them.
    if word := re.search(rb"[\x80-\xff]{4}", content):
        start = content.rfind(b"\n", 0, word.start()) + 1
        lines = content[start : start + 16 * SAMPLE_BYTES].splitlines()
        sample = b"\n".join(line for line in lines if not line.isascii())
        encoding = _non_latin_code_page(source, sample) or encoding
    try:
        text = content.decode(encoding)
    except UnicodeError:
        encoding, text = "latin-1", content.decode("latin-1")
    source.note(f"not UTF-8, so read as {encoding}. If names look wrong: {_cure(source)}")
    return text


def _non_latin_code_page(source: Source, sample: bytes) -> str | None:
    """The detector mistakes a short sample of almost any script for Korean or Big5, so those guesses are checked."""
    from charset_normalizer import from_bytes

    korean, chinese = (LETTER.findall(sample.decode(page, "replace")) for page in ("euc-kr", "gb2312"))
    is_short = len(set(korean)) < ENOUGH_LETTERS
    is_hangul = all("가" <= letter <= "힣" for letter in korean)
    pages = [page for page in NON_LATIN_CODE_PAGES if page != "cp949" or is_hangul or not is_short]
    best = from_bytes(sample, cp_isolation=pages).best()
    if best and best.encoding in ("cp949", "cp950") and is_short and "\ufffd" not in chinese:
        # Stored problem files rely on the detector's reading, so this is no refusal.
        source.note(f"these letters may also be {quote(''.join(chinese))}, in gb18030. {_cure(source, 'gb18030')}")
    return best.encoding if best else None


def _undecodable(source: Source, encoding: str, error: UnicodeError) -> InputError:
    before = source.content[: getattr(error, "start", 0)]
    return source.error(f"this is not {encoding} text. {_cure(source)}", before.count(b"\n") + 1)


def _cure(source: Source, example: str = "cp1250") -> str:
    if source.section is None:
        return "Save the file as UTF-8."
    return f"Save the file as UTF-8, or name its encoding, as in {source.flag('encoding', example)}."
