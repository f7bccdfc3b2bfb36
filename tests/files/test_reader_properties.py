"""What is written is read back exactly, and damage of any kind ends in an InputError or a valid result."""

import io
import json
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from dffp_mpi.errors import InputError
from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.graphs.reading import from_networkx, read_graph
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table

finite = st.floats(allow_nan=False, allow_infinity=False)
matrices = arrays(np.float64, st.tuples(st.integers(1, 70), st.integers(2, 4)), elements=finite)
names = st.text("abé<&=\"' ,;#", min_size=1, max_size=5).map(lambda name: " ".join(f"n{name}".split()))


def saved(write, value):
    stream = io.BytesIO()
    write(stream, value)
    return stream.getvalue()


SAMPLES = [
    b'Title\ntime;a;"b"\n00:00;1,5;2\n00:30;3;4\n',
    b"a,b\n" + b"1.5,2\n" * 60,
    b"+1 1:0.5 3:2\n-1 2:1\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n",
    b'NFG 1 R "" { "a" "b" } { { "u" } { "l" "r" } } { { "" 1, -1 } } 1 0\n',
    b"source target\na b {}\nb c {}\n",
    b",a,b\na,0,1\nb,1,0\n",
    b'graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 ] ]',
    b'<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
    b'{"nodes": [{"id": 0}, {"id": 1}], "edges": [{"source": 0, "target": 1}]}',
    b"mpc.bus = [1 3; 2 1];\nmpc.branch = [1 2 0 0 0 0 0 0 0 0 1];\n",
    saved(np.save, np.eye(2)),
    saved(np.savez, np.eye(2)),
    saved(sparse.save_npz, sparse.csr_array(np.eye(2))),
]
insertions = st.sampled_from([b"", b"\n", b"\xff", b"e9", *(bytes([c]) for c in b'019,;. \t"#:-[]{}<a')])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@given(
    matrices,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_table_is_read_back_exactly(path, matrix, marks, encoding, line_end, header):
    delimiter, decimal = marks
    rows = [[repr(value).replace(".", decimal) for value in row] for row in matrix.tolist()]
    rows = [list("wxyz"[: matrix.shape[1]])] * header + rows
    path.write_bytes(line_end.join(map(delimiter.join, rows)).encode(encoding))
    try:
        table = read_table(path)
    except InputError as error:
        assert "read.decimal" in str(error)
        table = read_table(path, ReadOptions(decimal=decimal))
    assert np.array_equal(table.values, matrix)


@given(matrices)
def test_libsvm_is_read_back_exactly(path, matrix):
    pairs = ([f"{j}:{value!r}" for j, value in enumerate(row[:-1], 1)] for row in matrix.tolist())
    path.write_text("\n".join(" ".join([repr(y), *x]) for y, x in zip(matrix[:, -1].tolist(), pairs, strict=True)))
    assert np.array_equal(read_table(path).dense(), matrix)


@given(st.lists(st.tuples(names, names), min_size=1, max_size=8))
def test_graph_formats_agree(path, edges):
    graph = nx.MultiGraph(edges)
    expected = from_networkx(graph)
    rows = (",".join('"' + name.replace('"', '""') + '"' for name in edge) for edge in edges)
    for text in (
        "\n".join(nx.generate_gml(graph)),
        "\n".join(nx.generate_graphml(graph)),
        json.dumps(nx.node_link_data(graph, edges="edges")),
        "\n".join(["source,target", *rows]),
    ):
        path.write_bytes(text.encode())
        found = read_graph(path)
        assert (found.names, found.edges.tolist()) == (expected.names, expected.edges.tolist())


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 3), insertions), min_size=1, max_size=3))
def test_damage_never_crashes_a_reader(path, sample, edits):
    for place, removed, inserted in edits:
        start = place % len(sample)
        sample = sample[:start] + inserted + sample[start + removed :]
    path.write_bytes(sample)
    with suppress(InputError):
        values = read_payoff(path).values
        assert np.isfinite(values.data if sparse.issparse(values) else values).all()
    with suppress(InputError):
        graph = read_graph(path)
        assert len(set(graph.names)) == len(graph.names)
        assert all(0 <= i < j < len(graph.names) for i, j in graph.edges)
