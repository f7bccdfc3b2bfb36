"""GEXF, Pajek, SNDlib and MATPOWER, the places of nodes, and the limit on their number."""

import io
import json
import struct

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from dffp_mpi.errors import InputError
from dffp_mpi.files import limits
from dffp_mpi.files.graphs import graph as graph_module
from dffp_mpi.files.graphs import text_rows
from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.files.graphs.reading import from_networkx, read_graph
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.network.choice import NetworkKeys, choose_graph

NAMES, EDGES = ["Bonn", "Ulm", "Kiel"], [[0, 1], [1, 2]]
POINTS = [[7.1, 50.7], [10.0, 48.4], [10.1, 54.3]]
NATIVE = """?SNDlib native format; type: network; version: 1.0
# NODE SECTION
NODES (
  Bonn ( 7.10 50.70 )
  Ulm (10.0 48.4)
  Kiel ( 10.1 54.3 )
)
LINKS (
  L1 ( Bonn Ulm ) 0.00 0.00 0.00 0.00 ( 40.00 3290.00 )
  L2 ( Kiel Ulm ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Bonn Kiel ) 1 2.00 UNLIMITED
)
"""
XML = (
    '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="geographical">'
    + "".join(
        f'<node id="{name}"><coordinates><x>{x}</x><y>{y}</y></coordinates></node>'
        for name, (x, y) in zip(NAMES, POINTS, strict=True)
    )
    + "</nodes><links><link><source>Bonn</source><target>Ulm</target></link>"
    "<link><source>Ulm</source><target>Kiel</target></link></links></networkStructure>"
    "<demands><demand><source>Bonn</source><target>Kiel</target></demand></demands></network>"
)
VERTICES = '*Vertices 3\n1 "Bonn" 0.1 0.2 0.5\n2 Ulm box\n3 "Kiel" ic "Light Red"\n'
BUS = [[number, kind, 10 * number, *[0] * 10] for number, kind in [(1, 3), (2, 1), (3, 1), (4, 4)]]
BRANCH = [[tail, head, 0, 0.1, *[0] * 6, status] for tail, head, status in [(1, 2, 1), (2, 3, 1), (3, 4, 1), (1, 3, 0)]]
MATRICES = {
    "baseMVA": [[100]],
    "bus": BUS,
    "gen": [[1, 0, 0, np.inf, -np.inf, 1, 100, 1, 80, 0]],
    "branch": BRANCH,
    "gencost": [[2, 0, 0, 3, 0.01, 40, 0]],
}
CASE = "function mpc = small\nmpc.baseMVA = 100;\n" + "".join(
    f"mpc.{name} = [\n" + "".join(" ".join(map(str, row)) + ";\n" for row in rows) + "];\n"
    for name, rows in list(MATRICES.items())[1:]
)


def mat(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return stream.getvalue()


def placed(attributes):
    graph = nx.path_graph(NAMES)
    nx.set_node_attributes(graph, {name: attributes(*point) for name, point in zip(NAMES, POINTS, strict=True)})
    return graph


def written(generate, attributes):
    return "\n".join(generate(placed(attributes)))


def degrees(x, y):
    return {"Longitude": x, "Latitude": y, "x": 1.0, "y": 2.0}


def as_json(graph):
    return [json.dumps(nx.node_link_data(graph, edges="edges"))]


PLACED = {
    "sndlib": (NATIVE, True),
    "sndlib xml": (XML, True),
    "sndlib pixels": (XML.replace("geographical", "pixel"), False),
    "gml": (written(nx.generate_gml, degrees), True),
    "gml graphics": (written(nx.generate_gml, lambda x, y: {"graphics": {"x": x, "y": y}}), False),
    "gml pos": (written(nx.generate_gml, lambda x, y: {"pos": [x, y]}), False),
    "graphml": (written(nx.generate_graphml, degrees), True),
    "gexf": (written(nx.generate_gexf, degrees), True),
    "gexf drawn": (written(nx.generate_gexf, lambda x, y: {"viz": {"position": {"x": x, "y": y, "z": 0}}}), False),
    "pajek": (written(nx.generate_pajek, lambda x, y: {"x": x, "y": y}), False),
    "json": (written(as_json, lambda x, y: {"lng": x, "lat": y}), True),
    "json pos": (written(as_json, lambda x, y: {"pos": [x, y]}), False),
}


@pytest.mark.parametrize("form", PLACED)
def test_nodes_keep_their_places(save, form):
    text, geographic = PLACED[form]
    graph = read_graph(save(text, "network"))
    assert (graph.names, graph.edges.tolist()) == (NAMES, EDGES)
    assert (graph.places.points.tolist(), graph.places.geographic) == (POINTS, geographic)


def test_places_follow_the_agents(save):
    nodes = "node [ id 3 lon 3 lat 30 ] node [ id 0 lon 5 lat 5 ] node [ id 2 x 9 y 9 ] node [ id 1 lon 1 lat 10 ]"
    path = save(f"graph [ {nodes} edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]")
    graph, _ = choose_graph(path, None, NetworkKeys(largest_component=True))
    np.testing.assert_array_equal(graph.places.points, [[1, 10], [np.nan, np.nan], [3, 30]])


def test_what_is_no_place(save):
    assert read_graph(save(written(nx.generate_pajek, lambda x, y: {}))).places is None
    assert not read_graph(save(NATIVE.replace("54.3", "254"))).places.geographic
    assert from_networkx(placed(lambda x, y: {"pos": np.array([x, y])})).places.points.tolist() == POINTS


@pytest.mark.parametrize(
    "links",
    [
        "*Arcs\n*Edges\n1 2 1.5 c Blue\n3 2\n",
        '*Arcs :1 "likes"\n1 2\n*arcs :2\n02 3\n',
        "*Edgeslist\n2 1 3\n3\n",
        "*Matrix\n0 1 0\n1 0 -2\n0 0 0\n",
        '*Edges\nBonn Ulm\n"Ulm" "Kiel"\n',
        "*Edges\n1 2\n2 3\n\n*Partition kinds\n*Vertices 3\n1\n1\n2\n",
    ],
)
def test_pajek(save, links):
    graph = read_graph(save(f"% a remark\n*Network rivers\n{VERTICES}{links}"))
    assert (graph.names, graph.edges.tolist()) == (NAMES, EDGES)


def test_pajek_with_two_modes_and_few_labels(save):
    graph = read_graph(save("*Vertices 3 1\n2 Site 1\n*Matrix\n1 1\n"))
    assert (graph.names, graph.edges.tolist()) == (["1", "Site 1", "3"], [[0, 1], [0, 2]])


@pytest.mark.parametrize(
    "content",
    [
        CASE,
        mat({"mpc": MATRICES}),
        mat({"results": MATRICES | {"order": MATRICES}}, do_compression=True),
        mat(MATRICES),
    ],
    ids=["m", "mat", "solved", "version 1"],
)
def test_matpower_case(save, content):
    graph, case = read_graph(save(content)), read_case(save(content))
    assert (graph.names, graph.edges.tolist()) == (["1", "2", "3"], EDGES)
    assert "isolated buses (type 4), with their lines: '4'" in graph.notes[0]
    assert {name: case.matrix(name).whole().tolist() for name in MATRICES} == MATRICES


def test_bus_names_in_a_mat_file(save):
    names = np.array([*NAMES, "Off"], dtype=object).reshape(-1, 1)
    assert read_graph(save(mat({"mpc": MATRICES | {"bus_name": names}}))).names == NAMES


@pytest.mark.parametrize(
    "text",
    [
        CASE + "mpc.bus(:, [PD, QD]) = loads(2030);",
        CASE + "mpc = scale_load(1.2, mpc);",
        CASE + "[mpc.bus, mpc.gen] = scale_load(1.2, mpc.bus, mpc.gen); mpc = toggle_reserves(mpc, 'on');",
        CASE + "for k = 1:3, mpc.bus(k, PD) = 2 * mpc.bus(k, PD); end",
        CASE.replace("20", "peak"),
    ],
)
def test_a_graph_does_not_need_the_loads(save, text):
    assert read_graph(save(text)).edges.tolist() == EDGES
    with pytest.raises(InputError, match=r"line \d+: .*mpc.bus"):
        read_case(save(text)).matrix("bus").column("PD")


@pytest.mark.parametrize("matrix", [np.array, sparse.csc_array])
def test_adjacency_matrix_in_a_mat_file(save, matrix):
    adjacency = matrix(nx.to_numpy_array(nx.path_graph(3)))
    assert read_graph(save(mat({"Problem": {"A": adjacency, "id": 7, "title": "a path"}}))).edges.tolist() == EDGES
    path = save(mat({"A": adjacency, "B": np.ones((2, 2))}))
    with pytest.raises(InputError, match=r"'A', 'B'.*network.read.sheet"):
        read_graph(path)
    assert read_graph(path, ReadOptions(sheet="A")).edges.tolist() == EDGES


BROKEN = {
    "may change mpc.branch": CASE + "mpc.branch(outage, BR_STATUS) = 0;",
    "line 21: this code may change": CASE + "x = 1; mpc.branch(1, :) = [];",
    "line 21: .* this row has 2 cells": CASE + "mpc.bus = [mpc.bus; 5 1];",
    "line 8: this code": CASE.replace("];", "] * other;", 1),
    "line 8: this '\\(' is never closed": NATIVE[: NATIVE.index("  L2")],
    "line 10: .* is not like": NATIVE.replace("Kiel Ulm", "Kiel"),
    "demand matrices": "\n".join(line for line in NATIVE.split("\n") if " L" not in line),
    "line 6: an edge ends at '4'": VERTICES + "*Edges\n1 4\n",
    "2 networks": VERTICES + VERTICES,
    "8 entries": VERTICES + "*Matrix\n0 1 0 1 0 1 0 1",
    "<gxl>, is not GraphML": '<?xml version="1.0"?><gxl/>',
    "not a whole MATLAB file": mat({"mpc": MATRICES})[:-20],
    # SciPy alone ends the process on a type that does not exist.
    "variable's numbers are broken": mat({"A": np.eye(2)}).replace(
        struct.pack("<II", 9, 32), struct.pack("<II", 99, 32)
    ),
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_network(save, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(BROKEN[message]))


CROWDED = {form: text for form, (text, _) in PLACED.items() if form != "sndlib"} | {
    "sndlib": NATIVE,
    "matpower": CASE,
    "edges": "from,to,km\n" + "a,b,1\n" * 5 + '"b",c,1\n',
    "numbers": "1 2\n" * 5 + "02 3\n",
    "mtx": "%%MatrixMarket matrix coordinate pattern general\n3 3 1\nnever read\n",
}


@pytest.mark.parametrize("form", CROWDED)
def test_too_many_nodes_are_refused_before_any_is_built(save, monkeypatch, form):
    monkeypatch.setattr(text_rows, "SAMPLE_LINES", 4)
    if form in ("edges", "numbers"):
        monkeypatch.setattr(limits, "MAX_AGENTS", 3)
        assert len(read_graph(save(CROWDED[form])).names) == 3
    monkeypatch.setattr(limits, "MAX_AGENTS", 2)
    monkeypatch.delattr(graph_module.GraphBuilder, "add_node")
    monkeypatch.delattr("dffp_mpi.files.graphs.edge_list.read_edge_list")
    with pytest.raises(InputError, match="limit of 2 agents"):
        read_graph(save(CROWDED[form]))
