import gzip
import json

import networkx as nx
import numpy as np
import pytest
from scipy import io, sparse

from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs import reading
from dffp_mpi.files.graphs.reading import from_networkx, read_graph
from dffp_mpi.files.options import ReadOptions

NAMES = ["Zürich", "New York", "Bonn", "Oslo"]
EDGES = [[0, 1], [1, 2], [1, 3], [2, 3]]
LIST = "Zürich,New York\nNew York,Bonn\nNew York,Oslo\nBonn,Oslo\n"
MATRIX = "0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n"
LABELLED = "".join(f"{name},{row}\n" for name, row in zip(NAMES, MATRIX.split(), strict=True))
HEADER = ",".join(NAMES) + "\n"
CASE = """function mpc = small
% mpc.bus = [ 9 ];
mpc.bus = [
    10 3 0; 20 1 0   % two in a line
    30, 1, 0;
    40 1 ... continued
       0;
];
mpc.branch = [
    10 20 0 0 0 0 0 0 0 0 1;
    20 30 0 0 0 0 0 0 0 0 1;
    40 20 0 0 0 0 0 0 0 0 1;
    10 40 0 0 0 0 0 0 0 0 0;
];
mpc.dcline = [ 30 40 1 ];
mpc.bus_name = { 'Zürich  '; 'New York'; 'Bonn'; 'Oslo' };
"""
YED = """<?xml version="1.0"?><graphml xmlns:y="http://www.yworks.com/xml/graphml"><graph>
<node id="frame"><graph>
<node id="n0"><data key="d"><y:ShapeNode><y:NodeLabel>Pump</y:NodeLabel></y:ShapeNode></data></node>
</graph></node><node id="n1"/><edge source="n0" target="n1"/></graph></graphml>"""


def named_graph():
    return nx.Graph((NAMES[i], NAMES[j]) for i, j in EDGES)


def as_gml(graph):
    return "\n".join(nx.generate_gml(graph))


NAMED = {
    "edges": LIST,
    "header": "From,To\n" + LIST,
    "title": "Our links, in 2024\n\nnode 1,node 2\n" + LIST,
    "title alone": "Our links\n" + LIST,
    "semicolons": "Source;Target;km\n" + LIST.replace(",", ";").replace("\n", ";1,5\n"),
    "unknown header over weights": "here,there,km\n" + LIST.replace("\n", ",7\n"),
    "ends in later columns": "id,source,target\n" + "".join(f"7,{row}\n" for row in LIST.splitlines()),
    "tabs": "# FromNodeId\tToNodeId\n" + LIST.replace(",", "\t"),
    "quotes and spaces": LIST.replace("New York", '"New York"').replace(",", " "),
    "repeats and loops": LIST + "Oslo,Bonn\nOslo,Oslo\n",
    "decomposed accents": LIST.replace("ü", "u\u0308"),
    "labelled matrix": "," + HEADER + LABELLED,
    "matrix with a title": "Who talks to whom\nnode," + HEADER + LABELLED,
    "matrix with blanks": "," + HEADER + LABELLED.replace("0", "").replace("1", "x"),
    "matrix with a header": HEADER + MATRIX,
    "matrix with row labels": LABELLED,
    "gml": as_gml(named_graph()),
    "gml in plain letters": as_gml(named_graph()).replace("&#252;", "ü"),
    "graphml": "\n".join(nx.generate_graphml(named_graph())),
    "node-link": json.dumps(nx.node_link_data(named_graph(), edges="edges"), ensure_ascii=False),
    "old node-link": json.dumps(nx.node_link_data(named_graph(), edges="links")),
    "d3": json.dumps(
        {"nodes": [{"name": name} for name in NAMES], "links": [{"source": i, "target": j} for i, j in EDGES]}
    ),
    "matpower": CASE,
}
SAVED = {
    "clean": str.encode,
    "marked": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "code page": lambda text: text.replace("u\u0308", "ü").encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("form", NAMED)
def test_named_graph(save, form, saved):
    graph = read_graph(save(SAVED[saved](NAMED[form]), "network"))
    assert (graph.names, graph.edges.tolist()) == (NAMES, EDGES)
    assert graph.edges.dtype == np.int64


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2 3\n1 3\n1 2\n1 0\n", "0 1 2 3"),
        ("u v\n10 9\n2 10\n2\t9\n1 2\n", "1 2 9 10"),
        ("left,right\n3,4\n2,4\n2,3\n1,2\n", "1 2 3 4"),
        ("0 1 {}\n1 2 {'weight': 2, 'kind': 'a b'}\n1 3 {}\n2 3 {}\n", "0 1 2 3"),
        ("0 1 0.5\n1 2 2\n1 3 1\n2 3 1\n", "0 1 2 3"),
        ("0.0e+00 1.0e+00\n1.0 2.0\n1 3\n2 3\n", "0 1 2 3"),
        ("001 002\n002 003\n002 004\n003 004\n", "001 002 003 004"),
        (",0,1\n0,0,1\n1,1,2\n2,1,3\n3,2,3\n", "0 1 2 3"),
        (MATRIX, "0 1 2 3"),
        (MATRIX.replace(",", ";").replace("1", "0,5"), "0 1 2 3"),
        ("0,1,2,3\n" + MATRIX, "0 1 2 3"),
        (",1,2,3,4\n1,0,1,0,0\n2,1,0,1,1\n3,0,1,0,1\n4,0,1,1,0\n", "1 2 3 4"),
        ("0 1 0 0\n0 0 1 1\n0 0 0 1\n0 0 0 0\n", "0 1 2 3"),
        ("1 -1 0 0\n-1 3 -1 -1\n0 -1 2 -1\n0 -1 -1 2\n", "0 1 2 3"),
    ],
)
def test_numbered_graph(save, text, names):
    graph = read_graph(save(text, "network.txt"))
    assert (graph.names, graph.edges.tolist()) == (names.split(), EDGES)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("0 1\n", 1),
        ("u v\n", 1),
        ("0 1\n1 2\n", 2),
        ("1 2\n2 3\n", 2),
        ("0 1\n1 0\n", 1),
        ("0\n", 0),
        ("a b\nc d\n", 2),
        ("a b\na c\nb c\n", 3),
        ("0 1 1\n1 2 1\n2 0 1\n", 3),
        ("0 2 3\n2 0 0\n3 0 0\n", 2),
        ("source target\ntarget sink\n", 2),
    ],
)
def test_smallest_graphs(save, text, edges):
    assert len(read_graph(save(text)).edges) == edges


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda path, graph: np.save(path, nx.to_numpy_array(graph))),
        ("edges.npy", lambda path, graph: np.save(path, EDGES)),
        ("named.npy", lambda path, graph: np.save(path, np.rec.fromrecords([(7, *e) for e in EDGES], names="id,u,v"))),
        ("columns.npy", lambda path, graph: np.save(path, np.transpose(EDGES))),
        ("a.npz", lambda path, graph: sparse.save_npz(path, nx.to_scipy_sparse_array(graph))),
        ("a.mtx", lambda path, graph: io.mmwrite(path, nx.to_scipy_sparse_array(graph))),
        ("unsigned.mtx", lambda path, graph: io.mmwrite(path, nx.to_scipy_sparse_array(graph, dtype=np.uint64))),
        ("a.adjlist", lambda path, graph: nx.write_adjlist(graph, path)),
        ("a.txt.gz", lambda path, graph: nx.write_edgelist(graph, path)),
    ],
)
def test_written_by_libraries(tmp_path, name, write):
    write(tmp_path / name, nx.Graph(map(tuple, EDGES)))
    graph = read_graph(tmp_path / name)
    assert (graph.edges.tolist(), graph.notes) == (EDGES, [])


@pytest.mark.parametrize("form", ["title", "labelled matrix"])
def test_workbook(workbook, form):
    rows = [[int(c) if c.isdigit() else c for c in line.split(",")] for line in NAMED[form].splitlines()]
    graph = read_graph(workbook(Network=rows))
    assert (graph.names, graph.edges.tolist()) == (NAMES, EDGES)


def test_gml_follows_ids_and_keeps_names_apart(save):
    nodes = 'node [ id 10 label "A" ] node [ id 9 label "A" ] node [ id 2 label "A_9" ] node [ id 3 ]'
    edges = "edge [ source 10 target 2 weight 3 ] edge [ source 2 target 10 ] edge [ source 9 target 9 ]"
    graph = read_graph(save(f"graph [ directed 1 {edges} {nodes} ]", "a.gml"))
    assert (graph.names, graph.edges.tolist()) == (["A_9", "3", "A_9_2", "A_10"], [[0, 3]])
    for said in ("share a label", "directions", "weights", "1 self-loop", "1 repeated"):
        assert any(said in note for note in graph.notes)


def test_drawing_from_yed(save):
    assert read_graph(save(YED, "a.graphml")).names == ["Pump", "n1"]


def test_declared_encoding(save):
    text = '<?xml version="1.0" encoding="cp1250"?><graphml><graph><node id="Łódź"/></graph></graphml>'
    assert read_graph(save(text.encode("cp1250"))).names == ["Łódź"]


def test_networkx_graph_follows_the_same_rules():
    graph = nx.MultiDiGraph([(10, 2), (2, 10), (9, 9), (9, 2.0)])
    graph.nodes[9]["label"] = "hub"
    found = from_networkx(graph)
    assert (found.names, found.edges.tolist()) == (["2", "hub", "10"], [[0, 1], [0, 2]])
    assert len(found.notes) == 3
    assert from_networkx(nx.grid_2d_graph(1, 2)).names == ["(0, 0)", "(0, 1)"]


@pytest.mark.parametrize(
    ("text", "key", "edge_counts"),
    [
        ("1 2 3\n2 3 1\n3 1 2\n", "format", {"edges": 3, "adjacency": 3}),
        ("0 1 2 3\n1 2\n", "format", {"edges": 2, "adjlist": 4}),
        ("1.1 1.2\n1.2 1.10\n1.10 2\n", "format", {"edges": 3}),
        ("here,there\n" + LIST, "header", {True: 4, False: 5}),
        ("4 3\n0 1\n1 2\n2 3\n", "header", {True: 3, False: 4}),
        ("a>b\nb>c\n", "delimiter", {">": 2}),
    ],
)
def test_ambiguity_names_the_network_key(save, text, key, edge_counts):
    path = save(text)
    with pytest.raises(InputError, match=f"--set network.read.{key}="):
        read_graph(path)
    for value, count in edge_counts.items():
        assert len(read_graph(path, ReadOptions(**{key: value})).edges) == count


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "no nodes"),
        ("source,target\n", "no nodes"),
        ("a,b\nb,\nc,a\n", "line 2: 'b' is not an edge"),
        ("New York Bonn\nBonn Oslo\nOslo Rome\n", "line 1: .* more than two names"),
        ("a,b\nb,#REF!\n", "line 2: '#REF!'"),
        ("target,weight\na,1\nb,2\n", "column 'weight'"),
        (MATRIX[:-8], "must be square"),
        (MATRIX[:-3], "line 4: .* 3 entries, not 4"),
        ("," + HEADER + LABELLED.replace("Oslo", "Olso"), "line 1: .*'Oslo', 'Olso'"),
        ("," + HEADER + LABELLED.replace("Zürich,0,1", "Zürich,0,n/a"), "line 2: 'n/a'"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", "line 3: an edge ends at '2'"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", "line 3: two nodes have the id"),
        ("graph [\nnode [ id 1\n", "line 2: this '\\[' is never closed"),
        ('graph [\nnode [ label "a" ] ]', "line 2: this node has no 'id'"),
        ("graph [ " + "a [ " * 200, "nested more than 100"),
        ("<graphml>\n<graph>\n</graphml>", "line 3: the XML is broken"),
        ("<graphml>" + "<a>" * 200, "nested more than 100"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ('{"nodes": [],\n"edges": [}', "line 2: the JSON is broken"),
        ('{"nodes": ' + "[" * 5000, "nested more than 100"),
        ('{"a": ["b"]}', "not a node-link graph"),
        (CASE.replace("40 20", "50 20"), "line 12: an edge ends at '50'"),
        (CASE.replace("mpc.branch", "mpc.lines"), "no 'mpc.branch"),
        ("p edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("graph G {\na -- b\n}\n", "Graphviz"),
        ("%%MatrixMarket matrix coordinate pattern general\n2000000 2000000 0\n", "limit of 1,000,000 agents"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_graph(save, text, message):
    with pytest.raises(InputError, match=f"network.*{message}"):
        read_graph(save(text, "network"))


@pytest.mark.parametrize("slip", ["BONN", "Bonn.", "Ｂｏｎｎ"])
def test_a_node_typed_in_two_ways_gets_a_note(save, slip):
    assert not read_graph(save(LIST)).notes
    graph = read_graph(save(f"{LIST}Oslo,{slip}\n"))
    assert len(graph.names) == 5 and f"different nodes: 'Bonn', '{slip}'" in graph.notes[0]


@pytest.mark.parametrize(
    ("head", "delimiter", "foot", "is_plain"),
    [
        ("", " ", "", True),
        ("My links\nto;from\n", ";", "\n", True),
        ("# SNAP\n# FromNodeId\tToNodeId\n", "\t", "7\t7", True),
        ("source,target\n", ",", "007,1\n", False),
        ("", ",", "1,NA\n", False),
        ("a,weight\n", ",", "", False),
        ("400 1200\n", " ", "", False),
    ],
)
def test_a_long_list_of_numbers_reads_as_it_does_row_by_row(tmp_path, monkeypatch, head, delimiter, foot, is_plain):
    def outcome():
        try:
            return vars(read_graph(tmp_path / "links.txt"))
        except InputError as error:
            return str(error)

    pairs = 3 * (np.random.default_rng(0).permutation(2400).reshape(-1, 2) % 400)
    (tmp_path / "links.txt").write_text(head + "".join(f"{i}{delimiter}{j}\n" for i, j in pairs) + foot)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "read_numbered_edges", lambda source, text: None)
        expected = outcome()
    if is_plain:
        monkeypatch.delattr(reading, "split_rows")
    np.testing.assert_equal(outcome(), expected)
