"""`dffp check`, and the traps of a launch that `dffp run` refuses too."""

import os
import shutil
import sys

import pytest
from launching import DFFP, ROOT, dffp, launch, mpiexec, summary

from dffp_mpi import InputError
from dffp_mpi.launch.hostfile import fill_slots, read_hostfile
from dffp_mpi.transport.environment import THREAD_VARIABLES, usable_cores
from dffp_mpi.transport.installation import Installation, find_installation, is_open_mpi_launcher

SMALL = "matrix-game", "--set", "size=3"


@pytest.fixture(autouse=True)
def _skip_without_mpi():
    mpiexec(1)


def test_sound_input_is_described_and_nothing_is_written(tmp_path):
    (tmp_path / "towns.txt").write_text("Ada Bree\nBree Cork\n")
    flags = "--graph", "towns.txt", "--ranks", 2, "--set", "network.placement=[0, 1, 0]"
    shown = dffp("check", *SMALL, *flags, cwd=tmp_path).stdout
    assert f"its launcher is {find_installation().mpiexec}" in shown
    assert "3 agents of dim 6" in shown and "agents 0, 2 ('Ada', 'Cork')" in shown
    assert "towns.txt: an edge list with no header; 3 nodes, 2 edges" in shown
    assert os.listdir(tmp_path) == ["towns.txt"]


def test_bad_input_is_refused_as_by_a_run(tmp_path):
    (tmp_path / "apart.txt").write_text("a b\nc d\n")
    refusal = dffp("check", *SMALL, "--graph", "apart.txt", "--ranks", 1, cwd=tmp_path, code=2).stderr
    assert "apart.txt is disconnected" in refusal
    assert "Name a problem file" in dffp("check", "--graph", "apart.txt", code=2).stderr


def test_a_missing_library_has_a_cure(tmp_path):
    broken = {"MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    assert "[mpich]" in dffp("check", env=broken, code=2).stderr
    assert "warning  No MPI library" in dffp("check", "--ranks", 1, env=broken).stdout


@pytest.mark.skipif(not shutil.which("taskset") or usable_cores() < 2, reason="needs taskset and two cores")
def test_too_few_slots_and_too_many_threads_have_cures():
    two_cores = ["taskset", "--cpu-list", ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))]
    threads = dict.fromkeys(THREAD_VARIABLES, "") | {"OMP_NUM_THREADS": "2"}
    done = launch([*two_cores, *DFFP, "check", "--ranks", 3], env=threads)
    assert done.returncode == 0, done.stderr
    assert "too few slots" in done.stdout and "Start at most 2" in done.stdout
    assert "6 BLAS threads on 2 cores. Unset OMP_NUM_THREADS" in done.stdout


@pytest.fixture
def other_mpiexec():
    """A launcher of the MPI that mpi4py does not load."""
    wanted = not find_installation().is_open_mpi
    path = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    for name in ("mpiexec.openmpi", "mpiexec.hydra", "mpiexec"):
        if (found := shutil.which(name, path=path)) and is_open_mpi_launcher(found) is wanted:
            return Installation("Open MPI" if wanted else "MPICH", "", found)
    pytest.skip("install both MPICH and Open MPI (Debian: apt-get install openmpi-bin) to mix them up")


def test_the_mpiexec_of_another_mpi_is_refused(tmp_path, other_mpiexec):
    done = launch([*other_mpiexec.command(2), *DFFP, "run", *SMALL], cwd=tmp_path)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert done.stderr.count("error:") == done.stderr.count("this mpiexec is from another MPI") == 1
    assert not os.listdir(tmp_path)


def test_the_mpiexec_of_another_mpi_on_the_path_is_named_and_avoided(tmp_path, other_mpiexec):
    (tmp_path / "mpiexec").write_text(f'#!/bin/sh\nexec {other_mpiexec.mpiexec} "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    shown = dffp("check", "--ranks", 2, env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}).stdout
    assert f"({tmp_path}/mpiexec) is from another MPI" in shown and "2 ranks on 1 host reach each other" in shown


ANOTHER_VERSION = "import dffp_mpi.version as v; v.VERSION = '0.0.1'; import dffp_mpi.__main__"


@pytest.mark.parametrize(
    ("second", "named"),
    [
        ([sys.executable, "-c", ANOTHER_VERSION, "run", *SMALL], "disagree on the version"),
        ([*DFFP, "run", *SMALL, "--rounds", "many"], "rank 1 on host"),
    ],
)
def test_ranks_that_were_started_differently_are_refused(tmp_path, second, named):
    done = launch([*mpiexec(1), *DFFP, "run", *SMALL, ":", "-n", 1, *second], cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("error:") == done.stderr.count(named) == 1, done.stderr


def test_the_script_for_one_machine(tmp_path):
    path = {"PATH": f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"}
    done = launch([ROOT / "launch/local.sh", 3, *SMALL, "--tol", 1e-2, "--out", tmp_path], env=path)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path)["agents"] == summary(tmp_path)["ranks"] == 3


def test_both_forms_of_hostfile_are_read(tmp_path):
    for name in ("hosts.mpich", "hosts.openmpi"):
        assert read_hostfile(ROOT / "launch" / name) == {"node0": 2, "node1": 1, "node2": 1}
    (tmp_path / "hosts").write_text("b\r\na slots=2 max_slots=4 # big\r\nb\r\n")
    assert list(fill_slots(read_hostfile(tmp_path / "hosts"), 3).items()) == [("b", 2), ("a", 1)]


@pytest.mark.parametrize("text", ["", "# none", "a:0", "a:x", "-v", "a b"])
def test_a_bad_hostfile_is_refused(tmp_path, text):
    (tmp_path / "hosts").write_text(text)
    with pytest.raises(InputError, match="hosts"):
        read_hostfile(tmp_path / "hosts")


def test_a_hostfile_with_too_few_slots_is_refused(tmp_path):
    (tmp_path / "hosts").write_text("localhost:2")
    assert "too few slots (2)" in dffp("run", *SMALL, "--hostfile", "hosts", "--ranks", 3, cwd=tmp_path, code=2).stderr
