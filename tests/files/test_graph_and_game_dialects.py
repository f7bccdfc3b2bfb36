"""Graphs and games, written in every dialect, are read back the same or refused with a cure. Never differently."""

import csv
import io
import json
import random
import re
from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.options import ReadOptions

DRAWS = 400
NAMES = {
    "words": ["Oslo", "Bonn", "Zürich", "Rome", "Besançon", "Kiel", "Ulm"],
    "letters": list("abcdefg"),
    "spaces": ["Hub", *(f"Site {i}" for i in range(1, 5)), "New York", "São Paulo 2"],
    "marks": ["#1 Pizza", "#2", "No #3", "50% off", "O'Hare", 'the "Hub"', "Paris, TX", "A&B <1>"],
    "from 0": list("0123456"),
    "from 1": list("1234567"),
    "gaps": ["3", "10", "11", "25", "104", "2000", "70000"],
    "mixed": ["hub", "1", "2", "3", "a4", "5b", "10.0.0.1"],
}


def delimited(draw, rows, delimiter):
    stream = io.StringIO()
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
    csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    return draw.choice(["", "", "# saved by hand\n", "\n"]) + stream.getvalue()


def encoded(draw, text):
    ended = text.replace("\n", draw.choice(["\n", "\r\n", "\r"]))
    return ended.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def connected_graph(draw):
    style = draw.choice(list(NAMES))
    names = NAMES[style][: draw.randint(2, 7)] if "from" in style else draw.sample(NAMES[style], draw.randint(2, 7))
    graph = nx.Graph((name, draw.choice(names[:i])) for i, name in enumerate(names) if i)
    graph.add_edges_from(draw.sample(names, 2) for _ in range(draw.choice([0, 1, 5])))
    return graph


def edge_list(draw, graph):
    weights = draw.choice([0, 0, 1, 2])
    edges = [draw.sample(edge, 2) for edge in draw.sample(list(graph.edges), len(graph.edges))]
    rows = [[*edge, *(draw.choice([1, 2, 7, 0.5]) for _ in range(weights))] for edge in edges]
    ends = draw.choice([None, None, ["from", "to"], ["Source", "Target"], ["node 1", "node 2"], ["u", "v"]])
    if ends:
        rows = [[*ends, *["km", "cost"][:weights]], *rows]
        label = draw.choice([None, "{}", "L{}"])
        if label:
            rows = [[label.format(i) if i else draw.choice(["line", ""]), *row] for i, row in enumerate(rows)]
    return rows, {"format": "edges", "header": bool(ends)}


def matrix(draw, graph):
    names, weight = list(graph), draw.choice([1, 1, 3, 0.5])
    rows = [[weight * graph.has_edge(tail, head) for head in names] for tail in names]
    if set(names) == set(map(str, range(len(names)))) and draw.random() < 0.5:
        order = np.argsort(names)
        return [[rows[i][j] for j in order] for i in order], {"format": "adjacency", "header": False}
    # Numbers on one side alone cannot be told from entries.
    sides = draw.choice(["both", "top", "left"]) if all(name[0].isalpha() for name in names) else "both"
    if sides != "top":
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    if sides != "left":
        rows = [[draw.choice(["", "node"])] * (sides == "both") + names, *rows]
    return rows, {"format": "adjacency", "header": sides != "left"}


def neighbours(draw, graph):
    return [[node, *graph[node]] for node in graph], {"format": "adjlist"}


def outcome(read, path, settings, expected, seed):
    """'same', 'settled' where the keys that a refusal names give the same, or 'refused' where the file must change."""
    keys = {}
    while True:
        try:
            assert read(path, ReadOptions(**keys)) == expected, (seed, keys, path.read_bytes())
            return "settled" if keys else "same"
        except InputError as error:
            assert str(path) in str(error)
            named = set(re.findall(r"read\.(\w+)=", str(error))) & settings.keys() - keys.keys()
            if not named:
                return "refused"
            keys |= {key: settings[key] for key in named}


def as_sets(names, edges):
    return set(names), {frozenset(edge) for edge in edges}


def graph_in(path, options):
    found = read_graph(path, options)
    for note in (note for note in found.notes if "one cell more than the header" in note):
        raise InputError(note)
    return as_sets(found.names, ([found.names[i], found.names[j]] for i, j in found.edges))


@pytest.mark.parametrize("form", [edge_list, matrix, neighbours])
def test_graph_as_rows(save, form):
    outcomes = Counter()
    for seed in range(DRAWS):
        draw = random.Random(seed)
        graph, delimiter = connected_graph(draw), draw.choice(",,;\t |")
        rows, settings = form(draw, graph)
        path = save(encoded(draw, delimited(draw, rows, delimiter)))
        settings |= {"delimiter": delimiter}
        outcomes[outcome(graph_in, path, settings, as_sets(graph, graph.edges), seed)] += 1
    assert outcomes["refused"] < DRAWS / 10, outcomes


def as_json(graph):
    return [json.dumps(nx.node_link_data(graph, edges="edges"), ensure_ascii=False)]


@pytest.mark.parametrize("write", [nx.generate_gml, nx.generate_graphml, nx.generate_gexf, nx.generate_pajek, as_json])
def test_graph_as_networkx_writes_it(save, write):
    for seed in range(DRAWS // 8):
        draw = random.Random(seed)
        graph = connected_graph(draw)
        path = save(encoded(draw, "\n".join(write(draw.choice([nx.Graph, nx.MultiDiGraph])(graph)))), "network")
        assert outcome(graph_in, path, {}, as_sets(graph, graph.edges), seed) == "same"


def payoff_in(path, options):
    table = read_payoff(path, options)
    for note in table.notes:
        if "read.header" in note or "skipped as a comment" in note:  # a doubt, which a key may settle as well
            raise InputError(note)
    return table.dense().tolist()


def payoffs(draw):
    unit, columns = draw.choice([1, 1, Fraction(1, 4)]), draw.randint(2, 5)
    return [[draw.randint(-9, 9) * unit for _ in range(columns)] for _ in range(draw.randint(2, 5))]


def test_game_as_a_table(save):
    outcomes = Counter()
    for seed in range(DRAWS):
        draw = random.Random(seed)
        payoff, delimiter = payoffs(draw), draw.choice(",,;\t |")
        decimal = "." if delimiter == "," else draw.choice(".,")
        rows = [[f"{float(entry):g}".replace(".", decimal) for entry in row] for row in payoff]
        across, down = (draw.sample(NAMES[draw.choice(["words", "spaces", "marks"])], 5) for _ in range(2))
        header, labels = draw.random() < 0.6, draw.random() < 0.6
        corner = draw.choice(["", "Price"])
        if header and labels and draw.random() < 0.3:
            across = ["10", "20", "30", "40", "50"]
            down = across if not corner else down
        if labels:
            rows = [[name, *row] for name, row in zip(down, rows, strict=False)]
        if header:
            rows = [[corner] * labels + across[: len(payoff[0])], *rows]
        path = save(encoded(draw, delimited(draw, rows, delimiter)))
        settings = {"delimiter": delimiter, "decimal": decimal, "header": header}
        outcomes[outcome(payoff_in, path, settings, payoff, seed)] += 1
    assert outcomes["refused"] < DRAWS / 10, outcomes


def test_game_as_gambit_writes_it(save):
    for seed in range(DRAWS // 4):
        draw = random.Random(seed)
        payoff, total, spell = payoffs(draw), draw.choice([0, 0, 10]), draw.choice([str, lambda x: str(float(x))])
        sizes = len(payoff), len(payoff[0])
        quoted = ['"' + name.replace('"', r"\"") + '"' for name in draw.choice(list(NAMES.values()))]
        strategies = draw.choice([map(str, sizes), (f"{{ {' '.join(quoted[:size])} }}" for size in sizes)])
        pairs = [(spell(entry), spell(total - entry)) for column in zip(*payoff, strict=True) for entry in column]
        outcomes = "\n".join(f"{{ {draw.choice(quoted)} {first}, {second} }}" for first, second in reversed(pairs))
        numbers = " ".join(map(str, range(len(pairs), 0, -1)))
        body = draw.choice([" ".join(map(" ".join, pairs)), f'""\n{{\n{outcomes}\n}}\n{numbers}'])
        text = f"NFG 1 R {quoted[0]} {{ {quoted[1]} {quoted[2]} }}\n{{ {' '.join(strategies)} }}\n{body}\n"
        assert outcome(payoff_in, save(encoded(draw, text)), {}, payoff, seed) == "same"
