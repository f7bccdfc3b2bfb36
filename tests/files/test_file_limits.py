import gzip

import numpy as np
import pytest
from launching import DFFP, launch

from dffp_mpi.errors import InputError
from dffp_mpi.files import limits
from dffp_mpi.files.hints import nearest
from dffp_mpi.files.tables.reading import read_table
from dffp_mpi.files.text.decoding import read_text


def test_memory():
    limits.require_memory(1000, "A vector")
    with pytest.raises(InputError, match="A matrix needs 1024 TiB"):
        limits.require_memory(2**50, "A matrix")


@pytest.mark.parametrize(
    ("membership", "limit_file"),
    [("0::/job/step", "job/memory.max"), ("3:cpu:/\n4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_limit_of_the_enclosing_job(tmp_path, save, monkeypatch, membership, limit_file):
    limit = tmp_path / limit_file
    (limit.parent / "step").mkdir(parents=True)
    (limit.parent / "step" / limit.name).write_text("max\n")
    limit.write_text("4096\n")
    monkeypatch.setattr(limits, "CGROUP_MEMBERSHIP", save(membership))
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    assert limits.memory_bytes.__wrapped__() == 4096


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit(flag):
    words = ["run", "matrix-game", "--agents", "10", "--set", "size=8000", "--ranks", "1"]
    done = launch(["bash", "-c", f'ulimit {flag} 3000000 && exec "$@"', "-", *DFFP, *words])
    assert done.returncode == 2 and "10 payoff matrices" in done.stderr and "raise ulimit" in done.stderr, done.stderr


def test_file_size(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="more than the limit of 10 bytes"):
        read_table(save("1,2\n" * 3))


def test_unpacked_size(tmp_path, save, workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2000)
    np.savez_compressed(tmp_path / "a.npz", np.zeros(1000))
    for path in (save(gzip.compress(b"0\n" * 2000)), tmp_path / "a.npz", workbook(Sheet=[[1]])):
        with pytest.raises(InputError, match="unpacks to more than"):
            read_table(path)


def test_sparse_table_too_large_to_be_dense(save):
    table = read_table(save("%%MatrixMarket matrix coordinate real general\n1000000 90000000 0\n"))
    with pytest.raises(InputError, match="as a dense"):
        table.dense()


def test_text_has_no_options_to_name(save):
    assert read_text(save("a = 'é'\r\n".encode("utf-16"))) == "a = 'é'\n"
    with pytest.raises(InputError, match=r"Save the file as UTF-8\.$"):
        read_text(save(b"\x00\x01\x02\x00\x00\x03"))


def test_nearest():
    assert nearest("Charge-Mx", ["charge_max", "level_min"]) == " Did you mean 'charge_max'?"
    assert nearest("colour", ["charge_max"]) == ""
