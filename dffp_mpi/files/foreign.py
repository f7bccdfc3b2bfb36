"""Formats that are known but not read. Each is named, with a way to convert it, so that none passes for another."""

import re
from typing import NamedTuple

SAMPLE = 2**16  # characters from the start of a file, by which any format is detected


class Foreign(NamedTuple):
    name: str
    cure: str
    signature: str = ""
    """A pattern for the start of the content, with bytes taken as Latin-1."""
    suffixes: str = ""

    @property
    def refusal(self) -> str:
        return f"this is {self.name}, which is not read. {self.cure}."


def _pandas(reader: str) -> str:
    return f"Convert it with pandas.{reader}(path).to_csv('table.csv', index=False)"


def _igraph(reader: str) -> str:
    return f"Convert it with igraph.Graph.{reader}(path).write_graphml('graph.graphml')"


def _networkx(reader: str) -> str:
    return f"Convert it with networkx.write_graphml(networkx.{reader}(path), 'graph.graphml')"


_UNPACK = "Unpack it, and name the file in it"
_SAVE_AS = "Save it as xlsx or CSV, as with 'soffice --convert-to xlsx FILE'"
_GEPHI = "Open it in Gephi, and export it as GraphML or GEXF"
_MATPOWER = "Convert it with MATPOWER's {}, and save the case with savecase"

BINARY = [
    Foreign(
        "an old or encrypted Excel file (xls)", _SAVE_AS, r"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0"
    ),
    Foreign("an OpenDocument file (ods)", _SAVE_AS, r"PK\x03\x04.{26}mimetype.{0,64}?opendocument"),
    Foreign("a MATLAB file of version 7.3 (HDF5)", "Save it again with save(file, '-v7')", r"MATLAB 7\.3 MAT"),
    Foreign("an HDF5 file", "Convert it with numpy.save('array.npy', h5py.File(path)[name])", r"\x89HDF\r\n"),
    Foreign(
        "a NetCDF file", "Convert it with xarray.open_dataset(path).to_dataframe().to_csv(...)", r"CDF[\x01\x02\x05]"
    ),
    Foreign("a Feather or Arrow file", _pandas("read_feather"), r"ARROW1\0|FEA1\0"),
    Foreign("an ORC file", _pandas("read_orc"), r"ORC[\0-\x08\x0e-\x1f]"),
    Foreign("a Stata file", _pandas("read_stata"), r"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0"),
    Foreign("an SPSS file", _pandas("read_spss"), r"\$FL[23]@\(#\)"),
    Foreign("a SAS file", _pandas("read_sas"), r"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}"),
    Foreign("an R data file", "Export it from R with write.csv", r"RD[XA][23]\n|X\n\0\0\0[\x02\x03]"),
    Foreign("an SQLite database", "Export a table with sqlite3 -header -csv FILE 'select ...'", "SQLite format 3\0"),
    Foreign(
        "a pickle",
        "Loading one can run code. Save the data as npy, CSV or GraphML",
        r"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}(]",
    ),
    Foreign("a PDF document", "Copy its table into a CSV file", r"%PDF-\d"),
    Foreign("a picture", "Export the data behind it as CSV or GraphML", r"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a"),
    Foreign("a tar archive", _UNPACK, r".{257}ustar(\0|  \0)"),
    Foreign("a 7-Zip or RAR archive", _UNPACK, r"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07"),
    Foreign(
        "packed by zstd, lz4 or compress", "Unpack it, or pack it with gzip", r"\x28\xb5\x2f\xfd|\x04\x22M\x18|\x1f\x9d"
    ),
    Foreign("a Git LFS pointer", "Fetch the data with 'git lfs pull'", "version https://git-lfs"),
]

TGF = Foreign(
    "a Trivial Graph Format (TGF) file",
    "Keep only the lines below its '#', as a .txt file: they are an edge list",
    suffixes=".tgf",
)
METIS = Foreign(
    "a METIS graph",
    "Without weights, convert it with awk '!/^%/ && n++ {print n - 1, $0}' FILE > graph.adjlist",
    suffixes=".metis",
)
# Most of these would pass for an edge list or a table.
_ABOVE = r"(?:[^\n]*\n)*?"
ARFF = Foreign(
    "an ARFF file", "Convert it with scipy.io.arff.loadarff, and save it as CSV", rf"{_ABOVE}(?i:@relation)\s"
)
TEXT = [
    Foreign("a web page", "Download the raw file, or save its table as CSV", r"(?i:\s*<(!doctype html|html|table)\b)"),
    Foreign("an XML spreadsheet", _SAVE_AS, r"\s*<\?xml[^>]*>\s*<(\?mso-application|Workbook|office:document)"),
    Foreign("rich text (RTF)", "Save it as plain text", r"\{\\rtf"),
    ARFF,
    Foreign(
        "a Graphviz (DOT) file",
        _networkx("nx_pydot.read_dot"),
        rf"{_ABOVE}[ \t]*(?i:(strict +)?(di)?graph)\b[^\n{{\[,]{{0,200}}+\s*+\{{(?!['}}])",
        ".dot .gv",
    ),
    TGF,
    Foreign(
        "a DIMACS file",
        "Make it an edge list with awk '/^[ae] / {print $2, $3} /^[0-9]/' FILE",
        rf"{_ABOVE}p +(edges?|col|sp|max|min|asn|mat|tw|td|ds|cep|w?cnf) +\d+ +\d",
        ".dimacs",
    ),
    METIS,
    Foreign("a LEDA graph", _networkx("read_leda"), rf"{_ABOVE}LEDA\.GRAPH"),
    Foreign("a graph6 file", _networkx("read_graph6"), ">>graph6<<", ".g6 .graph6"),
    Foreign("a sparse6 file", _networkx("read_sparse6"), ">>sparse6<<", ".s6 .sparse6"),
    Foreign("an LGL graph", _igraph("Read_Lgl"), suffixes=".lgl"),
    Foreign("a UCINET (DL) file", _igraph("Read_DL"), r"(?i:\s*dl[\s,]+n[rcm]?\s*[= ]\s*\d)"),
    Foreign("a GUESS (GDF) file", _GEPHI, r"(?i:\s*nodedef>)"),
    Foreign("a Netdraw (VNA) file", _GEPHI, r"(?i:\s*\*(node|tie) data)"),
    Foreign("a Tulip (TLP) file", _GEPHI, r'\s*\(tlp "'),
    Foreign("a Cytoscape (SIF) file", "Export the network from Cytoscape as GraphML", suffixes=".sif"),
    Foreign(
        "a Mermaid diagram",
        "Write its links as an edge list, two names a row",
        rf"{_ABOVE}[ \t]*(graph|flowchart) +(TD|TB|BT|LR|RL)\b",
        ".mmd",
    ),
    Foreign("a program", "Run it, and save its data as CSV, GraphML or a MATPOWER case", suffixes=".py .ipynb .r .jl"),
    Foreign("a YAML file", "Load it in Python, and save it as CSV, GraphML or node-link JSON", suffixes=".yaml .yml"),
    Foreign(
        "a TSPLIB file",
        "Convert it with tsplib95.load(path).get_graph() and networkx.write_graphml",
        rf"{_ABOVE}EDGE_WEIGHT_TYPE *:",
    ),
    Foreign(
        "a Harwell-Boeing matrix",
        "Convert it with scipy.io.mmwrite('matrix.mtx', scipy.io.hb_read(path))",
        r"[^\n]*\n[ \d]+\n(?i:[rcpi][suhzr][ae]) {8}[ \d]+\n *\(",
    ),
    Foreign("a PSS/E case", _MATPOWER.format("psse2mpc"), rf"{_ABOVE} *0 */ *(?i:end of (system-wide|bus) data)"),
    Foreign("an IEEE Common Data Format case", _MATPOWER.format("cdf2mpc"), rf"{_ABOVE}BUS DATA FOLLOWS"),
]


def binary_format(content: bytes) -> Foreign | None:
    return _with_signature(BINARY, content[:SAMPLE].decode("latin-1"))


def text_format(text: str, suffix: str) -> Foreign | None:
    """Plain rows are none of these formats, whatever their file is called."""
    named = (known for known in TEXT if suffix in known.suffixes.split() and not _are_plain_rows(text[:SAMPLE]))
    return _with_signature(TEXT, text[:SAMPLE]) or next(named, None)


def _are_plain_rows(start: str) -> bool:
    """Equally long rows of numbers below any header, or pairs of names."""
    rows = [re.split(r"[\s,;]+", line.strip()) for line in start.rpartition("\n")[0].split("\n") if line.strip()]
    widths = {len(cells) for cells in rows}
    plain = re.compile(r"[-+.\w]*\w" if widths == {2} else r"[-+.\deE]*\d")
    return len(rows) > 1 and len(widths) == 1 and all(plain.fullmatch(cell) for cells in rows[1:] for cell in cells)


def _with_signature(formats: list[Foreign], start: str) -> Foreign | None:
    return next((known for known in formats if known.signature and re.match(known.signature, start, re.S)), None)
