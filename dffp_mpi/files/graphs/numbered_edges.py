"""A long edge list of two whole numbers a line, straight into arrays. Reading it row by row costs ten times as much."""

import re
from dataclasses import replace

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs.edge_list import read_edge_list, split_header
from dffp_mpi.files.graphs.graph import GraphFile, check_node_count, simplified
from dffp_mpi.files.graphs.text_rows import split_rows
from dffp_mpi.files.source import Source

HEAD = re.compile(r"(?:.*\n){1000}")
NUMBER = "(?:0|[1-9][0-9]{0,17}+)"


def read_numbered_edges(source: Source, text: str) -> GraphFile | None:
    """None unless the first lines read as such a list, and all the others are like them."""
    if not (head := HEAD.match(text)):
        return None
    source_of_head = replace(source, notes=[])
    try:
        grid = split_rows(source_of_head, head[0])
        header, rows, ends = split_header(source_of_head, grid)
        form = read_edge_list(replace(source, notes=[]), grid).form
    except InputError:  # the whole file gets the right message
        return None
    if len(rows) < 500 or len(header) > 2 or grid.delimiter not in (",", ";", "\t", " "):
        return None
    body = "\n".join(head[0].split("\n")[rows[0].line - 1 :]) + text[head.end() :].rstrip("\n") + "\n"
    if not re.fullmatch(f"(?:{NUMBER}{grid.delimiter}{NUMBER}\n)*+", body):
        return None
    numbers = np.fromstring(body.replace(grid.delimiter, " "), np.int64, sep=" ")
    if numbers.size // 2 - 1 in numbers[:2]:  # the first line may count the others
        return None
    nodes, places = np.unique(numbers, return_inverse=True)
    check_node_count(source, nodes.size)
    source.notes += source_of_head.notes
    return simplified(source, list(map(str, nodes.tolist())), places.reshape(-1, 2)[:, ends], False, False, form, True)
