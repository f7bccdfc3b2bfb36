"""`auto` on flat stretches and kinks, from a far start, and where a tuned scheme fails."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from dffp_mpi import Agent, solve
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


class Jolted:
    """Two agents with affine operators, whose resolvents are wrong for a while. It records what they are asked."""

    def __init__(self, matrix, jolt, gradient=False):
        self.matrices, self.offsets = np.array([matrix, 2 * matrix]), np.array([[1.0, -2.0], [3.0, 1.0]])
        self.solution = np.linalg.solve(3 * matrix, self.offsets.sum(axis=0))
        self.jolt, self.gradient, self.y, self.z, self.steps = jolt, gradient, ([], []), ([], []), np.zeros(2)

    def __call__(self, index, count):
        def operator(y):
            self.y[index].append(y.copy())
            return self.matrices[index] @ y - self.offsets[index]

        def resolvent(z, step):
            self.z[index].append((len(self.y[index]), z.copy()))
            self.steps[index] = step
            return z + self.jolt(len(self.y[index]))

        return Agent(2, operator, np.linalg.norm(self.matrices[index], 2), resolvent, gradient=self.gradient)

    def run(self, rounds):
        return solve(self, "path", 2, tol=0, rounds=rounds, sample_every=rounds, parameters={"metric": "none"})


ROTATION, BOWL = np.array([[0.02, 1.0], [-1.0, 0.02]]), np.diag([1.0, 0.003])


def growing(calls):
    return 1e-9 * (-1.04) ** calls * (calls < 600)


def test_repeated_failures_end_in_the_plain_round_whose_energy_falls():
    """The energy is the V of the manual. Between two agents A has the eigenvalues 0 and 1, so v adds nothing."""
    problem = Jolted(ROTATION, growing)
    assert scheme_of(problem.run(1100)) == "plain splitting"
    alphas = problem.steps
    s, calls = alphas[1] * np.linalg.norm(problem.matrices[1], 2), range(700, 1000)
    assert s < 1 / 6

    def inner(a, b):
        return np.einsum("i,kij,kij->k", 1 / alphas, a, b)

    y = np.array([[problem.y[i][k] for i in range(2)] for k in calls]) - problem.solution
    z = np.array([[dict(problem.z[i])[k] for i in range(2)] for k in calls]) - problem.solution
    rise, move = alphas[:, None] * np.einsum("iab,kib->kia", problem.matrices, y), np.diff(z, axis=0)
    energy = inner(z[2:], z[2:]) + 2 * inner(rise[1:-1], move[1:])
    energy += 6 * s * inner(move[1:], move[1:]) + s * inner(move[:-1], move[:-1])
    assert energy.min() > 0 and (np.diff(energy) <= -(1 - 6 * s) * inner(move[2:], move[2:])).all()


@pytest.mark.parametrize(
    ("matrix", "gradient", "jolt", "safe"),
    [
        (BOWL, True, lambda calls: 1e-12 * (-1.15) ** calls if calls < 330 else 0.0, "averaged"),
        (ROTATION, False, lambda calls: 1e-3 * np.sin(calls**2) if calls < 3000 else 0.0, "plain"),
    ],
    ids=["setbacks", "standing still"],
)
def test_a_tuned_option_that_fails_gives_way_to_one_with_a_theorem(matrix, gradient, jolt, safe):
    assert safe not in scheme_of(Jolted(matrix, lambda calls: 0.0, gradient).run(3000))
    problem = Jolted(matrix, jolt, gradient)
    result = problem.run(10_000)
    assert scheme_of(result) == f"{safe} splitting"
    np.testing.assert_allclose(result.local, [problem.solution] * 2, atol=1e-6)


@pytest.mark.parametrize("links", [None, {"latency": 1}, {"loss": 0.1, "on_loss": "stale"}])
@pytest.mark.parametrize(
    ("kind", "keys"), [("matrix-game", {"size": 5}), ("affine", {"family": "gradient"}), ("vpp", {"periods": 3})]
)
def test_the_answer_stays_put_long_after_convergence(kind, keys, links):
    history = solve(kind, agents=5, keys=keys, links=links, tol=0, rounds=6000, sample_every=50).history
    assert history["residual"][history["round"] > 1500].max() < 1e-10
