"""Reading a table in any format. A clean CSV or npy file needs NumPy alone."""

import re
from collections.abc import Collection
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.files import foreign, matlab
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.options import DETECT, ReadOptions
from dffp_mpi.files.packing import ZIP_SIGNATURE
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables import libsvm, matrix_market, parquet
from dffp_mpi.files.tables.columns import table_from_cells
from dffp_mpi.files.tables.delimited import read_delimited, read_regular
from dffp_mpi.files.tables.numpy_files import NPY_SIGNATURE, read_npy, read_npz
from dffp_mpi.files.tables.table import Table, from_array
from dffp_mpi.files.tables.workbook import read_sheet
from dffp_mpi.files.text.decoding import decode

__all__ = ["Table", "read_table"]

FORMATS = ("csv", "xlsx", "npy", "npz", "parquet", "mat", "mtx", "libsvm")
ALIASES = {"tsv": "csv", "txt": "csv", "text": "csv", "matrix-market": "mtx", "svmlight": "libsvm", "svm": "libsvm"}
# No table is read from these. They are not in `foreign`, because graphs are.
NESTED = {
    "JSON": re.compile(r'\s*(\{\s*"|\[\s*[\[{]|\[[-+\d\s.,eE]+\]\s*$)'),
    "XML": re.compile(r"\s*<(\?xml|\w+>\s*<)"),
}
ARFF_DATA = re.compile(r"^@data\b.*", re.I | re.M)


def read_table(
    path: Path, options: ReadOptions = DETECT, *, raw: bool = False, verbatim: Collection[int] = ()
) -> Table:
    """Read a table of numbers. Columns of text are left out, with a note.

    With `raw`, every column is kept for the caller to judge: a gap is NaN, and what is not numbers is in `words`.
    So are the columns in `verbatim`, where a float might not tell their cells apart.
    """
    source = Source(Path(path), options, verbatim=verbatim)
    stated = source.stated_format(FORMATS, ALIASES)
    if long := read_long_csv(source, stated, raw):
        return reported(*long)
    table = read_binary_table(source, stated, raw) or read_text_table(source, decode(source), stated, raw)
    return reported(source, table)


def reported(source: Source, table: Table) -> Table:
    rows, width = table.values.shape
    source.read_as(table.form if table.ragged else f"{table.form}; {counted(width, 'column')}", rows)
    return table


def binary_format(source: Source) -> str | None:
    if source.content.startswith(NPY_SIGNATURE):
        return "npy"
    if source.content.startswith(parquet.SIGNATURE):
        return "parquet"
    if matlab.SIGNATURE.match(source.content):
        return "mat"
    if source.content.startswith(ZIP_SIGNATURE):
        members = source.archive_members()
        if "[Content_Types].xml" in members:
            return "xlsx"
        if any(member.endswith(".npy") for member in members):
            return "npz"
    return None


def read_long_csv(source: Source, stated: str | None, raw: bool = False) -> tuple[Source, Table] | None:
    """Stream a long CSV file from the disk. None if it is short, packed or irregular, and must be read as a whole."""
    start = source.beginning() if stated in (None, "csv") and source.options.encoding is None else None
    if start is None or binary_format(start):
        return None
    try:
        if (stated or _text_format(start, decode(start))) != "csv":
            return None
        file = source.path.open("rb")
    except (OSError, InputError):  # the whole file gets the right message
        return None
    with file:
        table = read_regular(start, file, raw)
    return (start, table) if table else None


def read_binary_table(source: Source, stated: str | None, raw: bool = False) -> Table | None:
    """None for a text file. A binary file shows its format, so `stated` may be meant for another table."""
    match binary_format(source) or stated:
        case "npy":
            return read_npy(source, raw)
        case "npz":
            return read_npz(source, raw)
        case "mat":
            name, matrix = matlab.choose_matrix(source, matlab.read_variables(source), vectors=True)
            return from_array(source, matrix, gaps=raw, form=f"the MATLAB variable {quote(name)}")
        case "parquet":
            return parquet.read_parquet(source, raw)
        case "xlsx":
            return table_from_cells(source, read_sheet(source), raw)
    return None


def read_text_table(source: Source, text: str, stated: str | None, raw: bool = False) -> Table:
    match stated or _text_format(source, text):
        case "mtx":
            return matrix_market.read_matrix_market(source, text)
        case "libsvm":
            return libsvm.read_libsvm(source, text)
        case "arff":
            source.note("read as plain rows, without the names and types of its attributes.")
            start = match.end() if (match := ARFF_DATA.search(text)) else 0
            text = "\n" * text.count("\n", 0, start) + text[start:]
    return read_delimited(source, text, raw)


def _text_format(source: Source, text: str) -> str:
    if matrix_market.SIGNATURE.match(text) or source.suffix == ".mtx":
        return "mtx"
    if source.suffix in (".libsvm", ".svm", ".svmlight"):
        return "libsvm"
    start = text[: foreign.SAMPLE]
    if source.suffix not in (".csv", ".tsv") and ":" in start and libsvm.SIGNATURE.search(start):
        return "libsvm"
    if foreign.text_format(start, "") is foreign.ARFF and ARFF_DATA.search(start):
        return "arff"
    source.refuse_foreign(text)
    for name, mark in NESTED.items():
        if mark.match(start):
            raise source.error(
                f"this is {name}, which is not read as a table. Convert it with "
                f"pandas.read_{name.lower()}(path).to_csv('table.csv', index=False)."
            )
    return "csv"
