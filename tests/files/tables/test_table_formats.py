"""Formats other than delimited text, written by the libraries that define them."""

import datetime
import gzip
import subprocess
import sys

import numpy as np
import pytest
from scipy import io, sparse

from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table

MATRIX = np.array([[1.5, 0, -2], [0, 0.25, 4]])
SQUARE = np.array([[1, 2.5, 0], [0, 3, -4], [5, 0, 6]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"

WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a, dtype=">f4")),
    "a.npz": np.savez_compressed,
    "csr.npz": lambda path, a: sparse.save_npz(path, sparse.csr_array(a)),
    "dia.npz": lambda path, a: sparse.save_npz(path, sparse.dia_matrix(a)),
    "dense.mtx": io.mmwrite,
    "sparse.mtx": lambda path, a: io.mmwrite(path, sparse.coo_array(a)),
    "a.txt": np.savetxt,
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_format_is_known_by_its_content(tmp_path, save, name, packed):
    WRITERS[name](tmp_path / name, MATRIX)
    content = (tmp_path / name).read_bytes()
    dense = read_table(save(gzip.compress(content) if packed else content, "unnamed")).dense()
    assert np.array_equal(dense, MATRIX)
    assert dense.dtype == np.float64 and dense.flags.c_contiguous and dense.flags.writeable


@pytest.mark.parametrize("storage", [np.array, sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("symmetric", 1), ("skew-symmetric", -1)])
def test_matrix_market_triangles(tmp_path, storage, symmetry, sign):
    matrix = SQUARE + sign * SQUARE.T
    io.mmwrite(tmp_path / "a.mtx", storage(matrix), symmetry=symmetry)
    assert np.array_equal(read_table(tmp_path / "a.mtx").dense(), matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2 2 2\n1 1 1\n", "line 2: 2 entries are announced, and 1 follow"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3: '1,5'"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3: .* outside"),
        (BANNER + "2 2 1\n1 1\n", "line 3: .* must be 3 numbers"),
        (BANNER + "2 999999999999 0\n", "more than the limit"),
        (BANNER + "99999999999999 2 0\n", "of memory"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "line 1: .* real matrix"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "count twice"),
        ("1 1:1\n-1 2:x\n", "line 2: 'x'"),
        ("1 1:1\n-1 2:0,5\n", "line 2: '0,5'"),
        ("1 1:1\n-1 2:1 3\n", "line 2: '3' is not a pair"),
        ("1 1:1\n\n-1 2:nan\n", "line 3: .* NaN"),
        ("1 1:1\n-1 2:1 1:1 2:3\n", "line 2: index 2 occurs twice"),
        ("1 999999999999:1\n", "more than the limit"),
    ],
)
def test_broken_sparse_file(save, text, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text, "data"))


def test_libsvm_puts_the_label_last(save):
    table = read_table(save("# made by hand\n+1 qid:3 3:-2 1:0.5 # first\n-1\n-1 2:4\n", "data"))
    assert table.ragged and table.values.format == "csr"
    assert table.dense().tolist() == [[0.5, 0, -2, 1], [0, 0, 0, -1], [0, 4, 0, -1]]
    assert table.column(-1).tolist() == [1, -1, -1]
    assert table.where(2).endswith("line 4")


def test_libsvm_counted_from_zero(save):
    with_zero = save("1 0:2 1:3\n", "a")
    assert read_table(with_zero).dense().tolist() == [[2, 3, 1]]
    assert "read.first_index=0" in read_table(with_zero).notes[0]
    assert read_table(save("1 1:3\n", "b"), ReadOptions(first_index=0)).dense().tolist() == [[0, 3, 1]]
    with pytest.raises(InputError, match="line 1: there is an index 0"):
        read_table(with_zero, ReadOptions(first_index=1))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}], dtype=object), "pickled objects"),
        (np.array([1j]), "complex128"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros((0, 2)), "no numbers"),
        (np.array([[1, 2], [3, np.inf]]), "row 2: .* infinite"),
    ],
)
def test_array_that_is_no_table(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.npy")


def test_truncated_array(tmp_path, save):
    np.save(tmp_path / "a.npy", MATRIX)
    with pytest.raises(InputError, match="not a whole npy file"):
        read_table(save((tmp_path / "a.npy").read_bytes()[:-8]))


def test_record_array_keeps_its_names(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(1, 2.5), (3, 4)], dtype=[("a", "i4"), ("b", "f8")]))
    assert read_table(tmp_path / "a.npy").column("b").tolist() == [2.5, 4]


def test_one_of_several_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", A=MATRIX, b=[1, 2])
    with pytest.raises(InputError, match=r"several arrays: 'A', 'b'.*read\.sheet"):
        read_table(tmp_path / "a.npz")
    assert read_table(tmp_path / "a.npz", ReadOptions(sheet="b")).vector().tolist() == [1, 2]


def test_workbook_as_people_lay_it_out(workbook):
    noon = datetime.datetime(2024, 1, 1, 12)
    rows = [["Plant 7"], [], [None, "time", "a", "b"], [None, noon, 1.234, "2,5"], [None, noon, 3, 4]]
    table = read_table(workbook(About=[["Measured by the meter"]], Load=rows))
    assert (table.names, table.values.tolist()) == (["a", "b"], [[1.234, 2.5], [3, 4]])
    assert table.where(1).endswith("row 5")


def test_one_of_several_sheets(workbook):
    path = workbook(Winter=[[1, 2]], Summer=[[3, 4]])
    with pytest.raises(InputError, match=r"several sheets.*read\.sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Summer'"):
        read_table(path, ReadOptions(sheet="sumer"))
    for sheet in ("summer", 1):
        assert read_table(path, ReadOptions(sheet=sheet)).values.tolist() == [[3, 4]]


def test_formula_without_a_result(workbook):
    with pytest.raises(InputError, match="row 1: the formula in B1"):
        read_table(workbook(Sheet=[[1, "=A1*2"], [2, "=A2*2"]]))


def test_clean_files_need_numpy_alone(tmp_path, save):
    np.save(tmp_path / "a.npy", MATRIX)
    script = (
        "import sys; from dffp_mpi.files.games.reading import read_payoff\n"
        "for path in sys.argv[1:]: read_payoff(path)\n"
        "print({'scipy', 'networkx', 'openpyxl', 'charset_normalizer', 'psutil'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.npy", save("a,b\n" + "1,2\n" * 100)]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
