"""Telling an edge list from other rows. Any two columns parse as edges, so only their content can decide.

Rows that are certainly something else are refused. Doubtful rows get a note if they make a connected graph as edges.
"""

import re
from collections.abc import Iterable, Sequence

from dffp_mpi.files import foreign
from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, whole_number
from dffp_mpi.files.hints import fold, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.numbered_header import count_up
from dffp_mpi.files.text.cells import Row
from dffp_mpi.files.text.numerals import MISSING, is_number

SAMPLE_ROWS = 200
MAX_UNNAMED_COLUMNS = 4
# Such as '->', '1:', '(1' and '2]'.
SYNTAX = re.compile(r"[-=<>:~|*{}]+|[^:]+:|[(\[{<][^)\]}>]*|[^(\[{<]*[)\]}>],?|.*(->|<-| -- ).*")
TOTAL = re.compile(r"(grand )?(total|sum|average|mean):?", re.I)
LONE_HASH = re.compile(r"^#[ \t]*$", re.M)


def refuse_tgf_and_metis(source: Source, text: str, rows: list[Row]) -> None:
    """These two formats have no signature, so they are recognised by their structure."""
    if not rows or source.options.format is not None:
        return
    if hash_line := LONE_HASH.search(text):
        lines = [line.split() for line in text[: hash_line.start()].split("\n") if line.strip()]
        nodes = {words[0] for words in lines}
        below = [line.split()[:2] for line in text[hash_line.end() :].split("\n") if line.strip()]
        labels_are_no_nodes = all(words[1] == words[0] or words[1] not in nodes for words in lines if len(words) > 1)
        is_spaced = below and not any(mark in node for node in nodes for mark in ",;|")
        if is_spaced and len(nodes) == len(lines) and labels_are_no_nodes and all(map(nodes.issuperset, below)):
            labels = [words[1] for words in lines if len(words) > 1 and words[1] != words[0]]
            if all(map(str.isdigit, nodes)) and len(set(labels)) == len(labels) and not any(map(is_number, labels)):
                raise source.error(foreign.TGF.refusal)
            source.note("read as edges, though in a TGF file the rows above the '#' would be nodes and their labels.")
    sizes, lists = rows[0].cells, rows[1:]
    if len(sizes) > 1 and sizes[0] == str(len(lists)) and len(lists) > 2 and sizes[1].isdigit():
        weighted = sizes[2:3] in (["1"], ["01"], ["001"])
        table = [[str(node), *cells[:: 1 + weighted]] for node, (_, cells) in enumerate(lists, 1)]
        if _mutual(table) and sizes[1] == str(sum(len(cells) - 1 for cells in table) // 2):
            raise source.error(foreign.METIS.refusal)


def refuse_other_rows(source: Source, header: list[str], rows: list[Row], ends: tuple[int, int], spaced: bool) -> None:
    """For an edge list with no header that names its two ends."""
    cure = f"Correct the file, or use {source.flag('format', 'edges')} if each row starts with two nodes."
    pairs = [(cells[ends[0]], cells[ends[1]]) for _, cells in rows]

    def refuse_or_note(cause: str, cure: str, line: int | None = None, *, sure: bool = False) -> None:
        if sure or not is_connected(pairs):
            raise source.error(f"{cause}. {cure}", line)
        source.note(f"read as edges, though {cause}. {cure}", line)

    if len(header) > ends[1] and fold(header[ends[1]]) in WEIGHT_NAMES:
        raise source.error(f"the second node would come from the column {quote(header[ends[1]])}. {cure}")
    for line, cells in rows[:SAMPLE_ROWS]:
        if all(map(is_number, cells)) and (
            len(cells) > MAX_UNNAMED_COLUMNS or any(whole_number(cells[j]) is None for j in ends)
        ):
            raise source.error(f"these numbers are neither an edge nor a row of a square matrix. {cure}", line)
    heads = [(line, cells[ends[1]]) for line, cells in rows[:SAMPLE_ROWS]]
    if all(is_number(head) for _, head in heads) and not any(is_number(row.cells[ends[0]]) for row in rows):
        for line, head in [(line, head) for line, head in heads if whole_number(head) is None][:1]:
            refuse_or_note(f"{quote(head)} is more like a weight than a second node", cure, line)
    marked = [(line, cells[j]) for line, cells in rows[:SAMPLE_ROWS] for j in ends if SYNTAX.fullmatch(cells[j])]
    if marked and 2 * len(marked) >= len(rows[:SAMPLE_ROWS]):
        line, name = marked[0]
        sure = len(rows) == 1 or not any(map(str.isalnum, name))
        refuse_or_note(f"{quote(name)} is less like a node's name than some other format", cure, line, sure=sure)
    table = [row.cells[ends[0] :] if ends[0] else row.cells for row in rows]
    if all(len(cells) == 2 for cells in table):
        return
    words = [(line, cell) for line, cells in rows[:SAMPLE_ROWS] for cell in cells if not is_number(cell)]
    if len(words) == 1 and all(len(cells) == len(table) for cells in table):
        is_binary = all(cell in ("0", "1", words[0][1]) for cells in table for cell in cells)
        refuse_or_note(f"{quote(words[0][1])} is no number, in what may be a matrix", cure, words[0][0], sure=is_binary)
    if not header and _lists_neighbours(table):
        refuse_or_note(
            "each row may be a node and its neighbours",
            f"Use {source.flag('format', 'edges', 'adjlist')}.",
            sure=_loses_neighbours(table),
        )
    if _starts_with_edge_ids(table):
        refuse_or_note(
            "the first column seems to name the edges",
            f"Head the nodes' columns 'from' and 'to', or use {source.flag('format', 'edges')} if each row starts "
            "with two nodes.",
            sure=count_up([cells[0] for cells in table]),
        )
    if spaced and not header and _splits_names(table):
        refuse_or_note(
            f"{quote(' '.join(table[0][1:3]))} may be one name",
            f"Quote names that hold spaces, or use {source.flag('format', 'edges')} if the numbers are weights.",
            rows[0].line,
            sure=len(set(pairs)) == 1 and count_up([cells[2] for cells in table]),
        )


def refuse_totals_and_gaps(source: Source, rows: list[Row], ends: tuple[int, int]) -> None:
    """A spreadsheet's row of units or totals, or a gap, would add nodes."""
    for line, cells in rows[-1:]:
        earlier = (row.cells[j] for row in rows[:-1] for j in ends)
        if 0 not in ends and TOTAL.fullmatch(cells[0]) and not {cells[j] for j in ends} <= set(earlier):
            raise source.error(f"{quote(cells[0])} is a summary, not an edge. Remove the row.", line)
    nodes = {cells[j] for _, cells in rows for j in ends}
    # Among words, 'NA' and 'None' may be names.
    gaps = set(filter(MISSING.fullmatch, nodes))
    if gaps and gaps != nodes and all(map(is_number, nodes - gaps)):
        line, gap = next((line, cells[j]) for line, cells in rows for j in ends if cells[j] in gaps)
        raise source.error(f"{quote(gap)} is a gap, not a node. Correct it, or remove the row.", line)


def has_row_names(source: Source, header: list[str], rows: list[Row], ends: tuple[int, int], quoted: bool) -> bool:
    """Where the header is one cell short: whether the unnamed column is the first, as R writes it, or the last."""
    table = [row.cells for row in rows]
    if not rows or any(len(cells) != len(header) + 1 for cells in table) or len({c[0] for c in table}) < len(table):
        return False
    counts = all(cells[0] == str(number) for number, cells in enumerate(table, 1))
    plain, shifted = _is_proper(table, ends), _is_proper(table, (ends[0] + 1, ends[1] + 1))
    has_names = shifted and (not plain or (counts and quoted))
    if shifted or (counts and not plain):
        source.note(
            f"each row has one cell more than the header, and its {'first' if has_names else 'last'} is left out. "
            "To be sure, name the first column or the last.",
            rows[0].line,
        )
    return has_names


def is_connected(pairs: Iterable[Sequence[str]]) -> bool:
    import networkx

    graph = networkx.Graph(tuple(pair) for pair in pairs)
    return len(graph) > 0 and networkx.is_connected(graph)


def _distinct_starts(table: list[list[str]]) -> bool:
    return len({cells[0] for cells in table}) == len(table) > 1


def _mutual(table: list[list[str]]) -> bool:
    pairs = {(cells[0], other) for cells in table for other in cells[1:]}
    return all(tail != head and (head, tail) in pairs for tail, head in pairs)


def _lists_neighbours(table: list[list[str]]) -> bool:
    if not _distinct_starts(table):
        return len(table) == 1 and not any(map(is_number, table[0][2:]))
    nodes = {cell for cells in table for cell in cells[:2]}
    further = {cell for cells in table for cell in cells[2:]}
    ragged = len({len(cells) for cells in table}) > 1
    # A further cell is a neighbour if two of these hold. One alone may be a remark or a weight.
    return _mutual(table) or any(ragged + (cell in nodes) + (not is_number(cell)) > 1 for cell in further - {""})


def _loses_neighbours(table: list[list[str]]) -> bool:
    """Whether the further cells are surely nodes, and make edges that the first two do not."""
    nodes = {cell for cells in table for cell in cells[:2]}
    further = [(cells[0], cell) for cells in table for cell in cells[2:] if cell]
    are_nodes = _mutual(table) or all(cell in nodes and not is_number(cell) for _, cell in further)
    return are_nodes and not {frozenset(pair) for pair in further} <= {frozenset(cells[:2]) for cells in table}


def _starts_with_edge_ids(table: list[list[str]]) -> bool:
    """Whether the second and third columns make a proper network, where the first two do not."""
    if not _distinct_starts(table) or any(len(cells) < 3 for cells in table):
        return False
    if {cells[1] for cells in table}.isdisjoint(cells[2] for cells in table):
        return False
    return _is_proper(table, (1, 2)) and not _is_proper(table, (0, 1))


def _is_proper(table: list[list[str]], ends: tuple[int, int]) -> bool:
    pairs = [(cells[ends[0]], cells[ends[1]]) for cells in table]
    return all(tail != head for tail, head in pairs) and is_connected(pairs)


def _splits_names(table: list[list[str]]) -> bool:
    """Whether rows are like 'Hub Site 1' and 'Hub Site 2': one edge over and over, to a word that starts no row."""
    heads = {cells[1] for cells in table}
    repeats = len({tuple(cells[:2]) for cells in table}) < len({tuple(cells) for cells in table})
    return repeats and heads.isdisjoint(cells[0] for cells in table) and not any(map(is_number, heads))
