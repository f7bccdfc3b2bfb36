import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pytest
from launching import dffp, summary

from dffp_mpi.errors import InputError
from dffp_mpi.files import limits
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.readings import Reading, as_lines, recording
from dffp_mpi.files.tables.reading import read_table


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.mtx"))
    return stream.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"in/": "", "in/a.adjlist": content, "__MACOSX/in/._a.adjlist": "\0"}),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_packed_file(save, suffix, monkeypatch):
    packed = PACKERS[suffix](b"0 1 2\n1 2 3\n")
    assert read_table(save(packed)).values.tolist() == [[0, 1, 2], [1, 2, 3]]
    # The inner suffix says that these are neighbours.
    assert len(read_graph(save(packed, f"a.adjlist.{suffix}")).edges) == 4
    for damaged in (packed[:-9], packed[:14] + bytes(len(packed))):
        with pytest.raises(InputError, match=r"not a whole|neither text"):
            read_table(save(damaged))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(save(PACKERS[suffix](b"0\n" * 2000)))


def test_zip_of_several_files(save):
    array = io.BytesIO()
    np.save(array, [[7.0]])
    path = save(zipped({"a.csv": "1,2\n", "b.npy": array.getvalue()}))
    with pytest.raises(InputError, match=r"'a.csv', 'b.npy'. Choose one with --set read.sheet="):
        read_table(path)
    assert read_table(path, ReadOptions(sheet="b.npy")).values.tolist() == [[7]]


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a", b"\xd0\xcf\x11\xe0\xa1\xb1", "xls.*soffice"),
        ("a", zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}, zipfile.ZIP_STORED), "ods"),
        ("a", b"\x89HDF\r\n\x1a\n", "HDF5.*h5py"),
        ("a", b"MATLAB 7.3 MAT-file", "'-v7'"),
        *(("a", pickle.dumps([1, 2], protocol), "pickle") for protocol in (2, 3, 4, 5)),
        ("a", tarred(), "tar archive"),
        ("a", zipped({"a": "1 2"}, zipfile.ZIP_BZIP2), "unusual way"),
        ("a", gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1 2")))), "3 times"),
        ("a.tgf", "1 a\n2 b\n#\n1 2\n", "TGF.*edge list"),
        ("a", "// made by hand\nstrict digraph\n{\na -> b\n}\n".encode("utf-16"), "DOT.*read_dot"),
        ("a", "c a comment\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("a", nx.to_graph6_bytes(nx.path_graph(3)), "graph6"),
        ("a", "DL n=2\nformat=edgelist1\ndata:\n1 2\n", "UCINET"),
        ("a", "nodedef>name VARCHAR,label VARCHAR\na,b\nedgedef>node1,node2\na,a\n", "GDF"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_foreign_format_is_named(save, name, content, said):
    with pytest.raises(InputError, match=said):
        read_graph(save(content, name))


def test_files_read_alike_share_a_line():
    readings = [Reading(f"site{i}.csv", "CSV", 10 + i % 3) for i in range(2000)] * 2 + [Reading("odd.csv", "npy", 1)]
    assert as_lines(readings) == ["odd.csv: npy; 1 row", "site0.csv and 1,999 more: CSV; 10 to 12 rows"]


def test_a_reading_names_the_packing(save):
    path = save(gzip.compress(b"from,to\na,b\nb,c\n"))
    with recording() as readings:
        read_graph(path)
    assert as_lines(readings) == [f"{path}: gzip, an edge list from 'from' to 'to'; 3 nodes, 2 edges"]


def test_a_run_says_what_each_rank_read(tmp_path, save):
    save("a b\n", "pair.txt")
    save('NFG 1 R "" { "" "" } { 1 2 } 1 -1 2 -2', "a.nfg")
    save(bz2.compress(b'NFG 1 R "" { "" "" } { 1 2 } 3 -3 1 -1'), "b.nfg")
    words = "run matrix-game --graph pair.txt --set payoff={name}.nfg --out out --rounds 1 --tol 0"
    done = dffp(*words.split(), ranks=2, cwd=tmp_path)
    lines = [
        "a.nfg: a Gambit game of 1 × 2 strategies",
        "b.nfg: bzip2, a Gambit game of 1 × 2 strategies",
        "pair.txt: an edge list with no header; 2 nodes, 1 edge",
    ]
    assert summary(tmp_path / "out")["read"] == lines
    assert all(done.stderr.count(f"read: {line}\n") == 1 for line in lines)
