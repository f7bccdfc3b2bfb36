"""Real MPI ranks: the pytest-mpi suite, and the main job through the command."""

import shutil
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from launching import ROOT, dffp, history, launch, mpiexec, script, solution, summary

from dffp_mpi import solve

PYTEST_ON_RANKS = [sys.executable, "-m", "pytest", "--with-mpi", "-q", "-p", "no:cacheprovider"]


# Each rank has a report of its own, because mpiexec may interleave their output within a word.
WITH_A_REPORT = 'exec "$@" --junitxml="$0/${OMPI_COMM_WORLD_RANK:-$PMI_RANK}.xml"'


@pytest.mark.long
def test_the_suite_that_runs_on_every_rank(tmp_path):
    command = [*mpiexec(4), "sh", "-c", WITH_A_REPORT, tmp_path, *PYTEST_ON_RANKS, "tests/mpi"]
    done = launch(command, cwd=ROOT, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    reports = [ElementTree.parse(tmp_path / f"{rank}.xml").find("testsuite").attrib for rank in range(4)]
    assert {report[count] for report in reports for count in ("failures", "errors", "skipped")} == {"0"}, done.stdout
    assert len({report["tests"] for report in reports}) == 1 and int(reports[0]["tests"]) > 0, done.stdout


ONE_RANK_FAILS = {
    "in a test": "def test_it(comm):\n    assert comm.rank != 1, 'only here'\n    comm.Barrier()\n",
    "on import": "from mpi4py.MPI import COMM_WORLD as comm\nassert comm.rank != 1, 'only here'\ncomm.Barrier()\n",
}


@pytest.mark.parametrize("where", ONE_RANK_FAILS)
def test_that_suite_ends_at_once_when_one_rank_fails(tmp_path, where):
    shutil.copy(ROOT / "tests/mpi/conftest.py", tmp_path)
    (tmp_path / "test_uneven.py").write_text(ONE_RANK_FAILS[where])
    done = launch([*mpiexec(2), *PYTEST_ON_RANKS, "test_uneven.py"], cwd=tmp_path, timeout=60)
    assert done.returncode != 0
    assert "rank 1 failed test_uneven.py" in done.stderr and "only here" in done.stderr


def test_the_papers_game_on_a_rank_an_agent(tmp_path):
    done = dffp("run", "matrix-game", "--graph", "cycle", "--out", tmp_path, ranks=10)
    found = summary(tmp_path)
    assert (found["status"], found["agents"], found["ranks"]) == ("converged", 10, 10)
    assert found["metrics"]["optimality_gap"] < 1e-6
    assert abs(found["value"] - found["reference"]["value"]) < 1e-6
    assert found["messages"] == 20 * (found["rounds"] + found["setup_exchanges"])
    assert found["wire_bytes"] == found["bytes"] == 200 * 8 * found["messages"]
    assert history(tmp_path)["round"][[0, -1]].tolist() == [0, found["rounds"]]
    np.testing.assert_allclose(solution(tmp_path).reshape(10, 2, 100).sum(axis=2), 1)
    assert done.stdout.count("converged") == 1


def test_kuhn_poker_over_abilene(tmp_path, data):
    """The long run is in one process, and a short one shows that a rank an agent takes the same steps."""
    graph, payoff = data / "Abilene.gml", data / "kuhn.csv"
    long, short = (
        solve("matrix-game", graph, keys={"payoff": payoff}, method="ni-dffp", rounds=rounds, tol=0)
        for rounds in (60_000, 500)
    )
    assert abs(long.summary["value"] + 1 / 18) < 1e-5 and long.summary["duality_gap"] < 1e-3
    flags = "--graph", graph, "--method", "ni-dffp", "--rounds", 500, "--tol", 0, "--reference"
    done = dffp("run", "matrix-game", "--set", f"payoff={payoff}", *flags, "--out", tmp_path, ranks=11)
    np.testing.assert_allclose(solution(tmp_path), short.local, rtol=0, atol=1e-10)
    assert done.stderr.count("not unique") == 1
    assert "New York" in (tmp_path / "solution.csv").read_text()


def test_the_command_starts_its_own_ranks(tmp_path):
    dffp("run", ROOT / "problems/own_operator/market.toml", "--ranks", 3, cwd=tmp_path)
    (folder,) = (tmp_path / "results").iterdir()
    assert (summary(folder)["ranks"], summary(folder)["agents"]) == (3, 5)


def test_one_process_needs_no_mpi_library(tmp_path):
    broken = {"MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    dffp("run", "matrix-game", "--set", "size=3", "--ranks", 1, cwd=tmp_path, env=broken)
    refusal = dffp("run", "matrix-game", "--ranks", 2, cwd=tmp_path, env=broken, code=2)
    assert "[mpich]" in refusal.stderr
    source = """
        import sys
        from dffp_mpi import Agent, solve
        result = solve(lambda index, count: Agent(1, lambda x: x - index))
        assert abs(result.x[0] - 4.5) < 1e-6 and "mpi4py" not in sys.modules
    """
    script(tmp_path, source, env=broken)


def test_only_the_root_imports_the_heavy_libraries_and_blas_has_one_thread(tmp_path):
    source = """
        import sys
        from threadpoolctl import threadpool_info
        from dffp_mpi import Agent, solve

        if solve("matrix-game", agents=80, keys={"size": 3}, rounds=5).local_agents[0]:
            assert not {"numba", "scipy", "networkx", "cvxopt", "matplotlib"} & set(sys.modules)

        def make_agent(index, count):
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
            return Agent(1)

        solve(make_agent)
    """
    solve_once = "run", "matrix-game", "--set", "size=3", "--rounds", 5, "--tol", 0
    dffp(*solve_once, ranks=2, cwd=tmp_path)  # compiling does import SciPy
    unset = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "")
    script(tmp_path, source, ranks=2, env=unset)
