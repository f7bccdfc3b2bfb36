"""`solve(ranks=)`, which starts its own ranks."""

import importlib.util
import io
import os
import signal
import sys
import threading
from contextlib import redirect_stdout, suppress
from types import SimpleNamespace

import networkx as nx
import numpy as np
import psutil
import pytest
from launching import TIME_LIMIT, script, started, summary

import dffp_mpi
from dffp_mpi import Agent, AgentError, InputError, operators, solve

ENDLESS = """
import os, sys, time
import psutil
from dffp_mpi import Agent, solve

def make_agent(index, count):
    return Agent(1, lambda x: x - index, 1.0)

def callback(round, x, metrics):
    if round == 5:
        print("running", flush=True)

try:
    solve(make_agent, agents=2, ranks=2, method="ni-dffp", tol=0, rounds=10**12, sample_every=5, callback=callback,
          out=sys.argv[1] or None)
except (KeyboardInterrupt, RuntimeError) as error:
    print(repr(error), psutil.Process().children(recursive=True), solve(make_agent).status)
"""


def shifted(index, count):
    return Agent(1, lambda x: x - index, 1.0)


def test_ranks_give_the_result_of_one_process():
    targets, seen = np.arange(10.0).reshape(5, 2), []

    def make_agent(index, count):
        print(f"é {index} {os.getpid()}")
        return dffp_mpi.Agent(2, lambda x: x - targets[index], 1.0, operators.box(0, 9))

    settings = {"graph": nx.path_graph([3, 0, 4, 1, 2]), "method": "ni-dffp", "tol": 0, "rounds": 40}
    handler = signal.getsignal(signal.SIGINT)
    with redirect_stdout(io.StringIO()) as printed:
        result = solve(make_agent, ranks=2, callback=lambda round, x, metrics: seen.append(round), **settings)
    alone = solve(make_agent, **settings)
    np.testing.assert_array_equal(result.local, alone.local)
    assert result.local_agents == [0, 1, 2, 3, 4] and result.summary["ranks"] == 2
    assert seen and seen == result.history["round"].tolist()[-len(seen) :]
    letters, agents, builders = zip(*map(str.split, printed.getvalue().splitlines()), strict=True)
    assert set(letters) == {"é"} and sorted(agents) == list("01234") and len(set(builders) - {str(os.getpid())}) == 2
    assert result.warm_state.agents.tolist() == [0, 1, 2, 3, 4]
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("settings", "kind", "words"),
    [
        ({"ranks": 2.0}, TypeError, "ranks is 2.0"),
        ({"ranks": True}, TypeError, "ranks is True"),
        ({"ranks": 0}, InputError, "ranks is 0"),
        ({"ranks": 10**7}, InputError, "from 1 to"),
        ({"ranks": 3, "agents": 2}, InputError, r"more ranks \(3\) than agents \(2\)"),
        ({"ranks": 3, "graph": nx.path_graph(2)}, InputError, "more ranks"),
        ({"ranks": 2, "comm": SimpleNamespace(Get_rank=int)}, InputError, "conflict"),
    ],
)
def test_wrong_ranks_are_refused(settings, kind, words):
    with pytest.raises(kind, match=words):
        solve(shifted, **settings)


def test_what_cannot_be_sent_is_named():
    plant = SimpleNamespace(size=2, meters=[None, threading.Lock()])

    def read(depth):
        return read(depth - 1) if depth else plant.size

    with pytest.raises(InputError, match=r"problem cannot be sent .* of read → plant → meters → \[1\]: .*lock"):
        solve(lambda index, count: shifted(read(1), count), ranks=2)


@pytest.mark.long
def test_ranks_take_what_a_notebook_holds(tmp_path):
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant" / "__init__.py").touch()
    (tmp_path / "plant" / "costs.py").write_text("def gradient(x, target):\n    return x - target\n")
    source = """
        from functools import cache, cached_property, lru_cache
        import cvxpy as cp
        import plant.costs
        from dffp_mpi import Agent, solve

        @lru_cache(maxsize=8)
        def fibonacci(n):
            return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

        class Site:
            @cached_property
            def load(self):
                return self.doubled(50)

            @cache
            def doubled(self, value):
                return 2 * value

        site, v, solved = Site(), cp.Variable(), []
        for solver in ("CLARABEL", "OSQP", "SCS"):
            solved.append(cp.Problem(cp.Minimize(cp.square(v - 1)), [v >= 3]))
            solved[-1].solve(solver)

        def make_agent(index, count):
            assert fibonacci.cache_info().maxsize == 8 and all(round(one.value) == 4 for one in solved)
            target = fibonacci(10) + site.load + solved[0].solve("CLARABEL") + index
            return Agent(1, lambda x: plant.costs.gradient(x, target), 1.0)

        print(round(solve(make_agent, agents=3, ranks=2).x[0], 3))
    """
    assert script(tmp_path, source).stdout == "160.0\n"


@pytest.mark.long
def test_a_ranks_exception_comes_back_from_a_module_that_ranks_cannot_import(tmp_path, monkeypatch):
    (tmp_path / "hidden.py").write_text(
        "from dffp_mpi import Agent\ndef make_agent(index, count):\n"
        "    return Agent(1, lambda x: x * (1 / (index - 3)) ** 2, 1.0)\n"
    )
    spec = importlib.util.spec_from_file_location("hidden", tmp_path / "hidden.py")
    monkeypatch.setitem(sys.modules, "hidden", hidden := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(hidden)
    with pytest.raises(AgentError, match=r"agent 3 .*ZeroDivisionError") as caught:
        solve(hidden.make_agent, agents=4, ranks=2)
    assert "on rank 1" in str(caught.value.__cause__) and "1 / (index - 3)" in str(caught.value.__cause__)


@pytest.mark.long
def test_a_callback_stops_the_ranks_or_fails_them_from_any_thread():
    results = []
    settings = {"ranks": 2, "callback": lambda round, x, metrics: round >= 10, "sample_every": 5}
    thread = threading.Thread(target=lambda: results.append(solve(shifted, **settings)))
    thread.start()
    thread.join(TIME_LIMIT)
    assert (results[0].status, results[0].rounds, len(results[0].local)) == ("stopped", 10, 10)
    with pytest.raises(AgentError, match="KeyError") as caught:
        solve(shifted, ranks=2, callback=lambda round, x, metrics: metrics["no such"])
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.long
def test_a_script_mixes_its_own_modules_ranks_and_mpi4py_in_any_order(tmp_path):
    (tmp_path / "beside.py").write_text("def target(index):\n    return 2.0 * index\n")
    source = """
        import os
        import beside
        from dffp_mpi import Agent, solve

        def run(**ranks):
            result = solve(lambda i, count: Agent(1, lambda x: x - beside.target(i), 1.0), agents=4, **ranks)
            print(result.summary["ranks"], round(result.x[0], 5))

        os.chdir("/")
        run(ranks=2)
        run()
        from mpi4py import MPI
        print(MPI.COMM_WORLD.Get_size())
        run(ranks=2)
        run(ranks=1)
    """
    assert script(tmp_path, source).stdout.splitlines() == ["2 3.0", "1 3.0", "1", "2 3.0", "1 3.0"]


@pytest.mark.long
def test_under_a_launcher_ranks_must_be_its_number(tmp_path):
    source = """
        import pytest
        from dffp_mpi import Agent, InputError, solve

        def make_agent(index, count):
            return Agent(1, lambda x: x - index, 1.0)

        with pytest.raises(InputError, match="the launcher started 2"):
            solve(make_agent, ranks=3)
        assert len(solve(make_agent, agents=4, ranks=2).local) == 2
    """
    script(tmp_path, source, ranks=2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("victim", "number", "out", "words"),
    [
        ("caller", signal.SIGINT, "", "KeyboardInterrupt() [] converged"),
        ("caller", signal.SIGINT, "out", "Go on from the checkpoint with resume.') [] converged"),
        ("caller", signal.SIGKILL, "", ""),
        ("rank", signal.SIGKILL, "", "A rank was killed or crashed"),
    ],
)
def test_nothing_is_left_behind(tmp_path, victim, number, out, words):
    (scratch := tmp_path / "scratch").mkdir()
    with started([sys.executable, "-c", ENDLESS, out], cwd=tmp_path, env={"TMPDIR": str(scratch)}) as caller:
        assert caller.stdout.readline() == "running\n"
        family = psutil.Process(caller.pid).children(recursive=True)
        ranks = [process for process in family if process.cmdline()[0] == sys.executable]
        assert len(ranks) == 2
        (caller if victim == "caller" else ranks[1]).send_signal(number)
        assert words in caller.communicate(timeout=TIME_LIMIT)[0]
    left = []
    for process in psutil.wait_procs(family, timeout=5)[1]:
        with suppress(psutil.Error):
            left += [process] * (process.status() != psutil.STATUS_ZOMBIE)
            process.kill()
    assert not left and not list(scratch.glob("dffp-*"))
    assert not out or summary(tmp_path / out)["status"] == "interrupted"
