"""`auto` on flat stretches and kinks, from a far start, and where a tuned scheme fails."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from dffp_mpi import Agent, solve
from dffp_mpi.methods.auto import anchored_review, momentum_review
from dffp_mpi.methods.auto.scheme import Steering
from dffp_mpi.operators import box, half_space


def scheme_of(result):
    return result.summary["parameters"]["scheme"]


@pytest.mark.parametrize("declared", [1.0, None])
def test_a_flat_stretch_a_million_long_is_crossed(declared):
    centers = 1e6 + np.array([[0.0, 0], [0.5, 5], [1, 5.5]])
    make_agent = lambda index, count: Agent(2, lambda x: (x - centers[index]).clip(-1, 1), declared, gradient=True)  # noqa: E731
    result = solve(make_agent, agents=3, rounds=3000, tol=1e-12)
    assert result.status != "diverged"
    np.testing.assert_allclose(result.x - 1e6, [0.5, 4.75], atol=1e-5)


def denoising(signal, weight):
    jumps = np.diff(np.eye(signal.size), axis=0)

    def make_agent(index, count):
        own, jump = np.eye(count + 1)[index] + (index == 0) * np.eye(count + 1)[-1], jumps[index]

        def shrink(x, step):
            return x - np.clip(jump @ x / 2, -step * weight, step * weight) * jump

        return Agent(signal.size, lambda x: own * (x - signal), 1.0, shrink, gradient=True)

    return make_agent, signal - jumps.T @ lsq_linear(jumps.T, signal, (-weight, weight), method="bvls").x


def test_kinks_go_to_averaged_splitting_and_a_resumed_run_follows(tmp_path):
    make_agent, solution = denoising(np.repeat([0.0, 3, 1], 4) + np.random.default_rng(0).normal(size=12), 3.0)
    result = solve(make_agent, "path", 11, rounds=1500)
    assert result.status == "converged" and scheme_of(result) == "averaged splitting"
    np.testing.assert_allclose(result.x, solution, atol=1e-6)
    for rounds in (50, 250, 300):
        resumed = solve(
            make_agent, "path", 11, tol=0, rounds=rounds, resume=rounds > 50, out=tmp_path, checkpoint_every=999
        )
    assert scheme_of(resumed) == "averaged splitting"
    np.testing.assert_array_equal(resumed.local, solve(make_agent, "path", 11, tol=0, rounds=300).local)


@pytest.mark.parametrize("gradient", [True, False])
def test_the_multipliers_of_a_far_start_are_dropped(gradient):
    far = 1e8
    sets = [box(far - 1, far + 1), half_space([-1, -1], -2 * far + 1), half_space([1, -2], 3 - far), None]
    make_agent = lambda index, count: Agent(2, lambda x: x - far - [0.5, 2], 1.0, sets[index], gradient=gradient)  # noqa: E731
    np.testing.assert_allclose(solve(make_agent, agents=4, tol=0, rounds=1000).local - far, [[0.5, 1]] * 4, atol=1e-5)


@pytest.mark.parametrize(
    ("gradient", "review", "safe"), [(True, momentum_review, "averaged"), (False, anchored_review, "plain")]
)
def test_a_failure_goes_back_to_the_best_points_and_on_with_a_theorem(monkeypatch, gradient, review, safe):
    seen, judge = [], review.Review.judge

    def spoiled(own, sums, rounds, *age):
        action = judge(own, sums, rounds, *age)
        own.finding = "failed" if rounds > 100 else ""
        return action

    def make_agent(index, count):
        def operator(x):
            seen.append(x[0])
            thrown = index == 0 and 100 < len(seen) / 3 < 115
            return [1, 0.1] * (x - index) + 1e3 * thrown

        return Agent(2, operator, 1e-3 + 1, gradient=gradient)

    monkeypatch.setattr(review.Review, "judge", spoiled)
    monkeypatch.setattr("dffp_mpi.operators.watch.SecantWatch.observe", lambda *_: None)
    result = solve(make_agent, agents=3, tol=0, rounds=1500, sample_every=1500)
    assert scheme_of(result) == f"{safe} splitting"
    np.testing.assert_allclose(result.local, 1, atol=1e-6)
    assert np.abs(seen[3 * 100 : 3 * 120]).max() > 100 and np.abs(seen[3 * 135 :]).max() < 10


def test_standing_still_is_a_failure_and_a_drift_is_none():
    findings = []
    for drifting, decay in ((False, 1.0), (True, 1.0), (False, 0.99)):
        steering = Steering()
        for rounds in range(100, 5000, 100):
            steering.note_progress(decay ** (rounds / 100), rounds, drifting)
        findings.append(steering.finding)
    assert findings == ["failed", "", ""]
