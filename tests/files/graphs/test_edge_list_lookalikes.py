"""Rows that could be taken in two ways are read in the right one, or the user is told the key that decides."""

import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.options import ReadOptions

LINES = "L1,1,2,0.1,0.3\nL2,2,3,0.2,0.4\nL3,3,4,0.1,0.2\nL4,4,5,0.3,0.5\n"


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("line,from,to,r,x\n" + LINES, "1-2|2-3|3-4|4-5"),
        ("a,1,5\nb,1,6\nc,1,7\nd,1,8\n", "a-1|1-b|1-c|1-d"),
        ("# u v w\n0 1 5\n2 0 5\n1 2 0\n", "0-1|0-2|1-2"),
        ("source,a,sink\n0,3,0\n0,0,2\n0,0,0\n", "source-a|a-sink"),
        ("from,to\n0,1\n1,0\n", "0-1"),
        ("a,b\n0,1\n1,2\n", "0-1|1-2"),
        ("from,to,w\n0,1,5\n1,0,5\n1,2,0\n", "0-1|1-2"),
        ("Hub,Site 1\nHub,Site 2\nHub,Site 3\n", "Hub-Site 1|Hub-Site 2|Hub-Site 3"),
        ('"Site 1",Site 2,3\n"Site 2",Site 3,4\n', "Site 1-Site 2|Site 2-Site 3"),
        ("Site 1,2\nSite 1,3\n", "Site 1-2|Site 1-3"),
        ("#1 Pizza,Hub\nHub,Deli\nDeli,#1 Pizza\n", "#1 Pizza-Hub|#1 Pizza-Deli|Hub-Deli"),
        ("#1 Pizza,Hub\nHub,Deli\n", "#1 Pizza-Hub|Hub-Deli"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a-b|b-c"),
        ("from to\na b 1\nb c 5\nc a 1\n", "a-b|a-c|b-c"),
        ("#a,b\nb,c\nc,a\n", "b-c|c-a"),
        ("1 2\n2 3\n#\n1 3\n", "1-2|1-3|2-3"),
    ],
)
def test_read(save, text, edges):
    graph = read_graph(save(text))
    assert "|".join(f"{graph.names[i]}-{graph.names[j]}" for i, j in graph.edges) == edges


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("line,from,to,r,x\n" + LINES + "Total,10,14,0.7,1.4\n", "line 6: 'Total' is a summary"),
        ("from,to,km\n-,-,km\n1,2,5\n2,3,7\n", "line 2: '-' is a gap"),
        ("about 0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n", "line 1: 'about 0' is no number"),
        (",a,b,c\n,-,-,-\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "same names"),
        (LINES, "format=adjacency"),
        ("L1,1,2\nL2,2,3\nL3,3,4\nL4,4,5\n", "'from' and 'to'"),
        ("1,1,2\n2,2,3\n3,3,4\n4,4,1\n", "'from' and 'to'"),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "format=adjlist"),
        ("hub,a,b\na,c\nb,c\n", "format=adjlist"),
        ("from,km\nUlm,3\nBonn,7.25\nUlm,9\n", "line 3: '7.25' is more like a weight"),
        ("Hub Site 1\nHub Site 2\n", "Quote names"),
        ("a b 1,5\nb c 2,5\n", "delimiter=space"),
        ("1 Alpha\n2 Beta\n3 Gamma\n#\n1 2\n2 3\n3 1\n", "TGF"),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", "METIS"),
        *((text, "other format") for text in ("1 -> 2\n2 -> 3\n", "1: 2\n2: 3\n", "(1, 2)\n(2, 3)\n", "[[0,1],[1,2]]")),
    ],
)
def test_refused(save, text, cure):
    with pytest.raises(InputError, match=cure):
        read_graph(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "Site 1,Site 2\n0,1\n1,0\n",
        "u,v\n0,2.5\n2.5,0\n",
        "source,sink\n0,1\n0,0\n",
        "Ada,Bree\n0,3\n2,0\n",
        "Ada,Bree\n2,-1\n-1,2\n",
        "n1,n2,n3\n1,1,0\n1,1,1\n0,1,1\n",
    ],
)
def test_a_small_matrix_never_loses_its_names_in_silence(save, text):
    assert "format=adjacency" in read_graph(save(text)).notes[0]
    assert list(read_graph(save(text), ReadOptions(format="adjacency")).names) == text.split("\n")[0].split(",")
