"""The public data sets, read as they stand, against the facts in their SOURCES.tsv."""

import csv
import re

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.tables.reading import read_table


def facts(data, pattern):
    """Each file whose facts match, with the match's groups."""
    with (data / "SOURCES.tsv").open(encoding="utf-8") as listing:
        rows = list(csv.DictReader(listing, delimiter="\t", quoting=csv.QUOTE_NONE))
    found = [(data / row["file"], re.match(pattern, row["facts_checked"])) for row in rows]
    matched = [(path, *match.groups()) for path, match in found if match]
    assert matched
    return matched


GRAPH = r"(\d+) nodes, (\d+) simple undirected edges, (\d+) comp.*\((\d+) self-loops, (\d+) repeated"
GRID = r"(\d+) buses, (\d+) branches"
TABLE = r"(\d+)x(\d+) after the first line"
LIBSVM = r"(\d+)x(\d+) sparse LIBSVM; labels {'\+1': (\d+), '-1': (\d+)}"
GAME = r"(\d+)x(\d+); value to the maximising row player (\S+)"
# These must be checked. The folder may hold others.
FILES = {
    "Abilene.gml",
    "DeutscheTelekom.gml",
    "Geant2012.graphml",
    "Interoute.gml",
    "as20graph.txt",
    "bcspwr03.mtx",
    "breast_cancer.csv",
    "germany50.gml",
    "heart_scale",
    "kuhn.csv",
    "oneill.nfg",
    "pglib_opf_case14_ieee.m",
    "pglib_opf_case118_ieee.m",
    "pglib_opf_case300_ieee.m",
    "taylor.csv",
    "winequality-red.csv",
}


def test_every_file_is_covered(data):
    covered = {path.name for pattern in (GRAPH, GRID, TABLE, LIBSVM, GAME) for path, *_ in facts(data, pattern)}
    assert not FILES - covered


def test_graphs(data):
    for path, nodes, edges, parts, loops, repeats in facts(data, GRAPH):
        found = read_graph(path)
        graph = nx.empty_graph(len(found.names))
        graph.add_edges_from(found.edges.tolist())
        counts = len(set(found.names)), len(found.edges), nx.number_connected_components(graph)
        assert counts == (int(nodes), int(edges), int(parts)), path
        notes = " ".join(found.notes).replace(",", "")
        assert (f"dropped {loops} self-loop" in notes) == (loops != "0"), path
        assert (f"merged {repeats} repeated" in notes) == (repeats != "0"), path


def test_power_grids(data):
    for path, buses, branches in facts(data, GRID):
        lines = re.search(r"mpc\.branch = \[\n(.*?)\];", path.read_text(), re.DOTALL)[1].splitlines()
        ends = {frozenset(line.split()[:2]) for line in lines}
        found = read_graph(path)
        assert (len(set(found.names)), len(lines)) == (int(buses), int(branches)), path
        assert {frozenset(found.names[node] for node in edge) for edge in found.edges.tolist()} == ends, path
        assert len(found.edges) == len(ends), path


def test_tables(data):
    for path, rows, columns in facts(data, TABLE):
        values = read_table(path).values
        assert values.shape == (int(rows), int(columns)), path
        lines = path.read_text().replace(";", ",").splitlines()
        assert np.array_equal(values, np.loadtxt(lines[1:], delimiter=",")), path


def test_libsvm(data):
    for path, rows, features, positive, negative in facts(data, LIBSVM):
        table = read_table(path)
        assert table.values.shape == (int(rows), int(features) + 1)
        assert [(table.column(-1) == label).sum() for label in (1, -1)] == [int(positive), int(negative)]


def test_games(data):
    for path, rows, columns, value in facts(data, GAME):
        payoff = read_payoff(path).dense()
        assert payoff.shape == (int(rows), int(columns)), path
        # With positive payoffs, the value is the reciprocal of the least total weight that earns 1.
        shift = 1 - payoff.min()
        weight = linprog(np.ones(len(payoff)), -(payoff + shift).T, -np.ones(int(columns))).fun
        assert 1 / weight - shift == pytest.approx(float(value), abs=1e-9), path
