"""A small sound file in each format, with the readers that take it."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pyarrow
from pyarrow import parquet
from scipy import sparse
from scipy.io import savemat

from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.options import DETECT
from dffp_mpi.files.problems.overrides import override_key, parse_override
from dffp_mpi.files.programs.mps import read_program
from dffp_mpi.files.programs.smps import extensive_form
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.reading import read_table
from dffp_mpi.files.tables.records import read_records
from dffp_mpi.launch.hostfile import read_hostfile
from dffp_mpi.models.opf.reading import read_grid
from dffp_mpi.results.checkpoint_file import Damaged, read_checkpoint
from dffp_mpi.results.summary_file import read_summary
from dffp_mpi.results.table_file import read_stored_table
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem import check_problem
from dffp_mpi.run.problem_file import read_problem

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/release/format-1/affine"


def graph(path):
    found = read_graph(path)
    assert len(set(found.names)) == len(found.names)
    assert all(0 <= i < j < len(found.names) for i, j in found.edges.tolist())
    assert found.places is None or found.places.points.shape == (len(found.names), 2)


def payoff(path):
    values = read_payoff(path).values
    assert np.isfinite(values.data if sparse.issparse(values) else values).all()


def raw_table(path):
    read_table(path, raw=True)


def case(path):
    read_grid(read_case(path))


def program(path):
    written = read_program(Source(path, DETECT))
    assert written.A.shape == (len(written.rows), len(written.columns)) and np.isfinite(written.A.data).all()


def stage_file(which):
    def read(path):
        files = {name: path.with_name(f"sound.{name}") for name in SMPS}
        for name, sound in files.items():
            sound.write_text(SMPS[name])
        core, *others = (Source(file, DETECT) for file in (files | {which: path}).values())
        extensive_form(read_program(core), core, *others)

    return read


def records(path):
    list(read_records(Source(path, DETECT, section=None), ["graph", "agents"], ["nids"]))


def problem(path):
    job = Job(problem=path)
    check_problem(read_problem(job), job)


def override(path):
    override_key({}, *parse_override(path.read_text(errors="surrogateescape")))


def solution(path):
    read_stored_table(path, "agent")


def checkpoint(path):
    with suppress(Damaged):  # a run then goes back to an earlier one
        read_checkpoint(path)


def saved(write, *values, **options):
    stream = io.BytesIO()
    write(stream, *values, **options)
    return stream.getvalue()


def workbook(stream):
    book = openpyxl.Workbook()
    for row in (["from", "to"], [1, 2], [2, 3.0]):
        book.active.append(row)
    book.save(stream)


def zipped(stream, content):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), content)


NETWORK = nx.path_graph(["Bonn", "New York", "Ulm"])
nx.set_node_attributes(NETWORK, {"Bonn": {"lon": 7.1, "lat": 50.7}, "Ulm": {"x": 1.0, "y": 2.0}})
RING = 1 - np.eye(3)
CASE = {"baseMVA": 100, "bus": [[1, 3], [2, 1]], "branch": [[1, 2, *[0] * 8, 1]]}
CASE["bus_name"] = np.array(["a", "b"], dtype=object)
SMPS = {
    "cor": "NAME n\nROWS\n N cost\n L most\n L stock\n E demand\nCOLUMNS\n buy cost 1 most 1\n buy stock -1\n"
    " sell cost -3 stock 1\n sell demand 1\nRHS\n rhs most 99 demand 1\nBOUNDS\n UP b buy 50\nENDATA\n",
    "tim": "TIME n\nPERIODS\n buy most one\n sell stock two\nENDATA\n",
    "sto": "STOCH n\nINDEP DISCRETE\n rhs demand 10 two 0.5\n rhs demand 20 two 0.5\nBLOCKS DISCRETE\n BL b two 1\n"
    " sell cost -2\nENDATA\n",
}
TABLE = (read_table, raw_table, payoff, graph)

SAMPLES = {
    "csv": (TABLE, "a,b\n" + "1.5,2\n" * 60),
    "csv with a title": (TABLE, 'Title\ntime;a;"b"\n00:00;1,5;2\n00:30;3;4 # late\n'),
    "csv with labels": (TABLE, "Price,10,20\n#1 Pizza,2,-1\nMid,1e3,50%\n"),
    "csv in utf-16": (TABLE, "é\tb\n1\t2\n3\t4\n".encode("utf-16")),
    "libsvm": (TABLE, "+1 1:0.5 3:2\n-1 2:1\n"),
    "sparse mtx": (TABLE, "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n"),
    "dense mtx": (TABLE, "%%MatrixMarket matrix array integer general\n2 2\n0\n1\n1\n0\n"),
    "npy": (TABLE, saved(np.save, RING)),
    "npz": (TABLE, saved(np.savez, RING)),
    "sparse npz": (TABLE, saved(sparse.save_npz, sparse.csr_array(RING))),
    "xlsx": (TABLE, saved(workbook)),
    "parquet": (TABLE, saved(lambda to: parquet.write_table(pyarrow.table({"u": ["a", "b"], "v": [1, 2]}), to))),
    "mat": (TABLE, saved(savemat, {"A": RING, "title": "ring"})),
    "sparse mat": (TABLE, saved(savemat, {"Problem": {"A": sparse.csc_array(RING)}})),
    "gzip": (TABLE, gzip.compress(b"1,2\n2,3\n", mtime=0)),
    "bzip2": (TABLE, bz2.compress(b"1,2\n2,3\n")),
    "xz": (TABLE, lzma.compress(b"1,2\n2,3\n", preset=0)),
    "zip": (TABLE, saved(zipped, "1,2\n2,3\n")),
    "records": ([records], "# printed\ngraph,agents,nids\ncycle,10,1e-3\n"),
    "nfg of payoffs": ([payoff], 'NFG 1 R "t" { "a" "b" } { 2 1 }\n1/2 -1/2 3 -3\n'),
    "nfg of outcomes": ([payoff], 'NFG 1 R "" { "a" "b" } { { "u" } { "l" "r" } } "" { { "" 1, -1 } } 1 0\n'),
    "edges": ([graph], "# source target\n#1 b {}\nb \"c d\" {'weight': 2}\n"),
    "weighted edges": ([graph], "from,to,km\n1,2,0.5\n2,3,7\n#\n3,1,1\n"),
    "matrix": ([graph], "Links\n,a,b\na,0,1\nb,x,\n"),
    "gml": ([graph], "\n".join(nx.generate_gml(NETWORK))),
    "graphml": ([graph], "\n".join(nx.generate_graphml(NETWORK))),
    "gexf": ([graph], "\n".join(nx.generate_gexf(NETWORK))),
    "json": ([graph], json.dumps(nx.node_link_data(NETWORK, edges="edges"))),
    "pajek": ([graph], '*Vertices 2\n1 "a b" 0.1 0.2\n2 c box\n*Arcs\n1 2 3\n*Edgeslist\n1 2\n*Matrix\n0 1\n1 0\n'),
    "sndlib": ([graph], "?SNDlib native format\nNODES (\n a ( 1 2 )\n b\n)\nLINKS (\n L ( a b ) 0 ( )\n)\n"),
    "sndlib xml": (
        [graph],
        '<network><networkStructure><nodes><node id="a"><coordinates><x>1</x><y>2</y></coordinates></node></nodes>'
        "<links><link><source>a</source><target>a</target></link></links></networkStructure></network>",
    ),
    "case": (
        [graph, case],
        "function mpc = c\n%{\n%}\nmpc.baseMVA = 1;\nmpc.bus = [1 3; 2 ...\n 1];\nmpc.bus_name = {'a'; 'b'};\n"
        "mpc.branch = [1 2 0 0 0 0 0 0 0 0 1]; % one\nmpc.branch(:, [BR_R BR_X]) = 0;\n",
    ),
    "case with code": ([graph, case], (ROOT / "tests/models/grids/with_code.m").read_bytes()),
    "case in mat": ([graph, case], saved(savemat, {"mpc": CASE})),
    "case in packed mat": ([graph, case], saved(savemat, {"mpc": CASE}, do_compression=True)),
    "qps": ([program], SMPS["cor"].replace("BOUNDS", "RANGES\n r most 6\nQUADOBJ\n buy buy 2\nBOUNDS")),
    "lp": ([program], (ROOT / "problems/program/workshops.lp").read_bytes()),
    **{f"smps {which}": ([stage_file(which)], text) for which, text in SMPS.items()},
    "plant": ([problem], (ROOT / "problems/plant/plant.toml").read_bytes()),
    "game": ([problem], 'kind = "matrix-game"\nagents = 3\n[method]\nname = "nids"\n[network]\nplacement = [0, 1]\n'),
    "override": ([override], 'network.read={format = "edges", sheet = [1.5, true]}'),
    "hostfile": ([read_hostfile], "# hosts\nnode0:2\nnode1 slots=1 max_slots=2\n"),
    "summary": ([read_summary], (STORED / "summary.json").read_bytes()),
    "solution": ([solution], (STORED / "solution.csv").read_bytes()),
    "checkpoint": ([checkpoint], next(STORED.glob("checkpoint-*")).read_bytes()),
}
