"""Callbacks, the user's reference, the agents' settings, and arguments of other types."""

import dataclasses
import inspect
from typing import NamedTuple

import numpy as np
import pytest
from launching import dffp, script

from dffp_mpi import Agent, AgentError, InputError, Method, solve


def make_agent(index, count):
    return Agent(2, lambda x: x - index, 1.0, gradient=True)


def test_a_callback_sees_every_sample():
    seen = []
    result = solve(make_agent, agents=5, callback=lambda *sample: seen.append(sample) or ["a plot's handle"])
    assert result.status == "converged"
    assert [round for round, _, _ in seen] == result.history["round"].tolist()
    assert (seen[-1][1].tolist(), seen[-1][2]) == (result.x.tolist(), result.metrics)


def test_a_callback_stops_every_rank(tmp_path):
    source = """
        from dffp_mpi import solve

        def enough(round, x, metrics):
            return metrics["residual"] < 1e-3

        result = solve("matrix-game", agents=6, keys={"size": 8}, callback=enough, sample_every=5, out="run")
        assert result.status == "stopped" and result.history["residual"][-2] >= 1e-3 > result.metrics["residual"]
    """
    script(tmp_path, source, ranks=3)
    dffp("report", tmp_path / "run")
    assert "a callback stopped the run" in (tmp_path / "run/report.html").read_text()


def test_a_callback_that_fails_is_named():
    with pytest.raises(AgentError, match="callback failed in round 25: ZeroDivisionError"):
        solve(make_agent, callback=lambda round, x, metrics: round and 1 / 0)


@pytest.mark.parametrize("reference", [[2, 2], np.full(2, 2.0), lambda: (2, 2)])
def test_the_users_reference_scores_a_run(reference):
    result = solve(make_agent, agents=5, reference=reference)
    assert result.history["optimality_gap"][0] == 1 and result.metrics["optimality_gap"] < 1e-7


@pytest.mark.parametrize("kind, keys", [("matrix-game", {"size": 4}), ("vpp", {})])
def test_a_wrong_reference_is_reported_and_steers_nothing(kind, keys):
    plain = solve(kind, agents=4, keys=keys, reference=False)
    scored = solve(kind, agents=4, keys=keys, reference=2 * plain.x)
    assert scored.x.tolist() == plain.x.tolist() and scored.metrics["optimality_gap"] == pytest.approx(0.5)
    assert "reference disagrees" in scored.message


@pytest.mark.parametrize("reference, cause", [([1, 2, 3], "3 numbers, but x has 2"), (lambda x: x, "no arguments")])
def test_an_unusable_reference(reference, cause):
    with pytest.raises(InputError, match=cause):
        solve(make_agent, reference=reference)


def test_agents_get_the_settings_that_they_name(tmp_path):
    def make(index, count, seed, targets, scale=1.0):
        return Agent(1, lambda x: x - scale * targets[index] - seed, 1.0)

    given = {"targets": np.array([1.0, 3.0]), "scale": 10, "scael": 0}
    result = solve(make, agents=2, arguments=given, keys={"seed": 7}, out=tmp_path, checkpoint_every=1000)
    assert result.x == pytest.approx([27])
    assert "no parameter 'scael'" in result.summary["notes"][0]
    assert result.summary["problem"]["arguments"] == {"scale": 10, "scael": 0}, "data stay out of the summary"
    with pytest.raises(InputError, match="needs 'targets'"):
        solve(make)


def test_a_function_keeps_its_own_default_seed():
    assert solve(lambda index, count, seed=5: Agent(1, lambda x: x - seed, 1.0)).x == pytest.approx([5])


class Plain:
    step = 0.25


@dataclasses.dataclass
class Data:
    step: float = 0.25


class Tuple(NamedTuple):
    step: float = 0.25


class Made:
    def __init__(self, step=0.25):
        self.step = step


@pytest.mark.parametrize("schema", [Plain, Data, Tuple, Made])
def test_any_class_serves_as_parameters(schema):
    class Push(Method):
        Parameters = schema

        def send(self, message):
            message[:] = self.x

        def receive(self, mixed):
            self.argument += self.parameters.step
            self.resolve()

    moved = [solve(make_agent, method=Push, parameters=given, rounds=2, tol=0).x[0] for given in ({}, {"step": 2})]
    assert moved == [0.5, 4]
    with pytest.raises(InputError, match=r"method\.stp' is unknown"):
        solve(make_agent, method=Push, parameters={"stp": 2})


FLAGS = {"overwrite", "resume", "progress"}  # anything is true or false


@pytest.mark.parametrize("name", sorted(inspect.signature(solve).parameters.keys() - FLAGS))
def test_a_wrong_type_names_its_argument(name):
    with pytest.raises(TypeError, match=f"^{name} is"):
        solve(**{"problem": make_agent, name: object()})
