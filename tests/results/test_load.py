"""`load` gives back what `solve` returned."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from launching import history, solution

from dffp_mpi import Agent, AgentError, InputError, load, operators, solve
from dffp_mpi.results.layout import WARM_STATE

STORED = sorted(Path(__file__).parent.parent.glob("release/format-*/*"))


def test_a_run_comes_back_whole(tmp_path):
    def make_agent(index, count):
        return Agent(2 + index % 3, lambda x: x - index - np.arange(x.size), 1.0, private=index % 3)

    graph = nx.path_graph(["none", "=1+1", ' a,"b" ', "none too", "-3"])
    result, loaded = solve(make_agent, graph, out=tmp_path), load(tmp_path)
    for name in ("status", "message", "rounds", "metrics", "history", "local", "local_agents", "summary", "private"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_allclose(loaded.x, [2, 3], rtol=1e-6)
    np.testing.assert_allclose(loaded.private[2], [4, 5], rtol=1e-6)


def test_a_result_never_lies_beside_an_older_state(tmp_path, monkeypatch):
    first = solve("affine", rounds=1, out=tmp_path)

    def fill_the_disk(*arguments, **named):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", fill_the_disk)
    with pytest.raises(AgentError, match="No space"):
        solve("affine", rounds=2, out=tmp_path, overwrite=True)
    assert load(tmp_path).rounds == 1
    np.testing.assert_equal(load(tmp_path).warm_state.by_agent["x"], first.local)


@pytest.mark.parametrize("form", ["price", "lifted"])
def test_a_plant_has_its_x(tmp_path, form):
    result = solve("vpp", agents=3, keys={"periods": 3, "form": form}, reference=False, rounds=2000, out=tmp_path)
    np.testing.assert_allclose(load(tmp_path).x, result.x, atol=1e-12)
    (tmp_path / WARM_STATE).unlink()  # as in a folder of the first release
    x = load(tmp_path).x
    known = np.isfinite(x)
    assert known.mean() == (1 if form == "price" else 0.5)
    np.testing.assert_allclose(x[known], result.x[known], atol=1e-6)


def test_cvxpy_values_come_back_by_name(tmp_path):
    cp = pytest.importorskip("cvxpy")

    def make_agent(index, count):
        table, level = cp.Variable((2, 1 + index), name="=table"), cp.Variable(name="level")
        wanted = np.arange(table.size).reshape(table.shape)
        own = cp.Problem(cp.Minimize(cp.sum_squares(table - wanted) + cp.square(level - 3)))
        return operators.from_cvxpy(own, coupled={"sum": level <= 1})

    result, loaded = solve(make_agent, agents=2, out=tmp_path), load(tmp_path)
    for name in ("variables", "prices", "objective"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_allclose(loaded.x, result.x)
    np.testing.assert_allclose(loaded.variables[1]["=table"], [[0, 1], [2, 3]], atol=1e-6)
    (tmp_path / "variables.csv").write_text("agent,name,entry,value\n")
    with pytest.raises(InputError, match="has 0 rows"):
        load(tmp_path)


def test_power_flow_has_its_flows_and_cost(tmp_path, data):
    result = solve("opf", keys={"case": str(data / "pglib_opf_case14_ieee.m"), "areas": 3}, out=tmp_path)
    np.testing.assert_allclose(load(tmp_path).x, result.x, atol=1e-4)
    assert load(tmp_path).objective == result.objective


def test_a_failed_run_has_its_history(tmp_path):
    calls = iter(range(200))
    with pytest.raises(AgentError):
        solve(lambda i, n: Agent(1, lambda x: x - i + 0 * next(calls), 1.0), agents=2, method="ni-dffp", out=tmp_path)
    failed = load(tmp_path)
    assert (failed.status, failed.x.size, failed.history["round"][0]) == ("failed", 0, 0)
    assert "failed" in repr(failed) and "StopIteration" in failed._repr_html_()


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_folders_of_every_release_open(folder):
    result = load(folder)
    np.testing.assert_array_equal(result.local, solution(folder))
    np.testing.assert_equal(result.history, history(folder))
    entries = result.summary["dim"]
    if result.summary["kind"] == "opf":  # its x has the tie lines' flows
        entries = np.genfromtxt(folder / "lines.csv", delimiter=",", names=True)["tie"].sum()
    assert result.x.shape == (entries,) and result.status in result._repr_html_()
