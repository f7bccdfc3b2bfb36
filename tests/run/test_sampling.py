"""Sampled and noisy operators, the draws, the counts of a method's calls, and what goes into the history."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from families import ALL_METHODS

from dffp_mpi import Agent, InputError, Method, Solver, load, operators, solve, solve_central
from dffp_mpi.methods.draws import Draws

AGENTS, DIM, RANDOM = 4, 3, np.random.default_rng(0)
SAMPLING = ["dsgd", "gt-saga", "proxskip", "vr-forward"]


def rows_of(index):
    random = np.random.default_rng(index)
    return random.normal(size=(5 + 2 * index, DIM)), random.normal(size=5 + 2 * index)


def fitting(index, count, calls=None):
    (A, b), calls = rows_of(index), Counter() if calls is None else calls

    def operator(x):
        calls.update(operator=1, terms=len(b))
        return A.T @ (A @ x - b) / len(b)

    def sampled(x, picks):
        calls.update(terms=len(picks))
        return A[picks].T @ (A[picks] @ x - b[picks]) / len(picks)

    def resolvent(x, step):
        calls.update(resolvent=1)
        return x / (1 + 0.1 * step)

    steepest = np.linalg.norm(A, 2) ** 2 / len(b)
    return Agent(DIM, operator, steepest, resolvent, gradient=True, terms=len(b), sampled=sampled)


def batch_for(method):
    return {"batch": 6} if method in SAMPLING else None


@pytest.mark.parametrize("method", ALL_METHODS)
def test_counts_equal_those_of_the_agents_and_do_not_depend_on_the_samples(method):
    def counted(rounds, sample_every=10**6):
        calls = Counter()
        settings = {"tol": 0, "rounds": rounds, "sample_every": sample_every, "parameters": batch_for(method)}
        seen = []
        result = solve(
            lambda i, n: fitting(i, n, calls),
            agents=AGENTS,
            method=method,
            callback=lambda *_: seen.append(+calls),
            **settings,
        )
        return result, seen[-1]

    # Set-up, and the samples at the start and the end, take the same calls in both runs.
    (short, seen_short), (long, seen_long) = counted(10), counted(70)
    for name, count in long.summary["calls"].items():
        assert count - short.summary["calls"][name] == seen_long[name] - seen_short[name]
    often = counted(70, 3)[0]
    assert often.summary["calls"] == long.summary["calls"] == counted(70, None)[0].summary["calls"]
    assert [often.history[name][-1] for name in ("operator_calls", "terms")] == [
        long.summary["calls"][name] for name in ("operator", "terms")
    ]


@pytest.mark.parametrize("constant", [False, True])
def test_counts_include_the_calls_of_exact_solves_and_of_a_revised_scaling(constant):
    def counted(rounds):
        calls, seen = [], []

        def make_agent(i, count):
            def operator(x):
                calls.append(i)
                return np.ones(2) if constant else 1e-3 * np.tanh(x) + [x[1] + i, 1e-3 * (x[1] - 9) - x[0]]

            return Agent(2, operator, resolvent=operators.box(-9 - i, 9), private=int(not constant))

        def callback(round, x, metrics):
            seen.append(len(calls))

        result = solve(make_agent, agents=3, tol=0, rounds=rounds, sample_every=10**6, callback=callback)
        return result.summary["calls"]["operator"], seen[-1]

    ours, theirs = np.subtract(counted(120), counted(40))
    assert ours == theirs and (ours == 3 * 80) == constant


def test_counts_have_a_closed_form():
    settings, terms = {"agents": AGENTS, "tol": 0, "rounds": 10}, 5 + 7 + 9 + 11
    assert solve(fitting, method="nids", **settings).summary["calls"] == {
        "operator": 44,
        "resolvent": 44,
        "terms": 11 * terms,
    }
    saga = solve(fitting, method="gt-saga", parameters={"batch": 6}, **settings)
    assert saga.summary["calls"] == {"operator": 0, "resolvent": 44, "terms": terms + 10 * (5 + 6 + 6 + 6)}


@pytest.mark.parametrize("method", [*SAMPLING, "auto"])
def test_a_resumed_run_repeats_the_draws_and_the_counts(method, tmp_path):
    settings = {"agents": AGENTS, "method": method, "parameters": batch_for(method), "tol": 0}
    whole = solve(fitting, rounds=45, **settings)
    solve(fitting, rounds=16, out=tmp_path, checkpoint_every=100, **settings)
    resumed = solve(fitting, rounds=45, out=tmp_path, resume=True, **settings)
    assert np.array_equal(resumed.local, whole.local) and resumed.summary["calls"] == whole.summary["calls"]
    for name in ("round", "terms", "operator_calls"):
        assert np.array_equal(load(tmp_path).history[name], whole.history[name])


@pytest.mark.parametrize("method", SAMPLING[1::2])
def test_ranks_change_neither_the_draws_nor_the_counts(method, tmp_path):
    settings = {"agents": AGENTS, "method": method, "parameters": batch_for(method), "tol": 0}
    whole = solve(fitting, rounds=30, **settings)
    solve(fitting, rounds=20, out=tmp_path, checkpoint_every=10, ranks=2, stall_limit=60, **settings)
    resumed = solve(fitting, rounds=30, out=tmp_path, resume=True, **settings)
    assert np.array_equal(resumed.local, whole.local) and resumed.summary["calls"] == whole.summary["calls"]


def test_picks_are_distinct_and_even_and_an_agents_own():
    terms, seen = np.array([7, 3, 0, 7]), np.zeros((7, 7))
    draws, alone = Draws(1, np.arange(4), terms), Draws(1, np.array([1]), terms[1:2])
    for round in range(2000):
        draws.clock = alone.clock = lambda round=round: round
        picks = draws.picks(4)
        assert len(set(picks[0])) == 4 and sorted(picks[1]) == [-1, 0, 1, 2] and (picks[2] == -1).all()
        assert np.array_equal(alone.picks(4)[0], picks[1, :3])
        seen[np.ix_(picks[0], picks[3])] += 1 / 2000
    assert seen == pytest.approx((4 / 7) ** 2, abs=0.04)
    normal = draws.normal(5000)
    assert np.cov(normal) == pytest.approx(np.eye(4), abs=0.08) and abs(normal.mean()) < 0.03


class Recorder(Method):
    seen = None

    def send(self, message):
        picks = self.random.picks(3)
        type(self).seen.append((picks, self.sample(self.x, picks), self.agents.term_lipschitz()))

    def receive(self, mixed):
        pass


@pytest.mark.parametrize("sparse", [False, True])
def test_a_learning_kinds_terms_are_its_rows(sparse, tmp_path, monkeypatch):
    monkeypatch.setattr(Recorder, "seen", [])
    random, path = np.random.default_rng(0), tmp_path / ("rows.libsvm" if sparse else "rows.npy")
    A, b, x = scipy.sparse.random(11, 20, 0.3, random_state=0).toarray(), random.normal(size=11), random.normal(size=20)
    A[0] += 1
    if sparse:
        path.write_text(
            "".join(
                f"{t} " + " ".join(f"{j + 1}:{v}" for j, v in enumerate(row) if v) + "\n"
                for row, t in zip(A, b, strict=True)
            )
        )
    else:
        np.save(path, np.column_stack([A, b]))
    solve(
        "least-squares",
        agents=4,
        keys={"data": str(path), "standardize": True},
        method=Recorder,
        start=x,
        rounds=1,
        tol=0,
    )
    A, ((picks, values, constants),) = (A - A.mean(axis=0)) / A.std(axis=0), Recorder.seen
    for i in range(4):
        rows, targets, own = A[i::4], b[i::4], picks[i][picks[i] >= 0]
        assert values[i] == pytest.approx(len(rows) / 11 * rows[own].T @ (rows[own] @ x - targets[own]) / own.size)
        assert constants[i] == pytest.approx(len(rows) / 11 * np.square(rows).sum(axis=1).max())


def test_each_seed_and_each_solve_of_a_solver_has_its_own_draws(monkeypatch):
    monkeypatch.setattr(Recorder, "seen", [])
    with Solver(fitting, agents=AGENTS, method=Recorder, rounds=1, tol=0) as solver:
        solver.solve(), solver.solve()
    for seed in (0, 1):
        solve(fitting, agents=AGENTS, method=Recorder, rounds=1, tol=0, keys={"seed": seed})
    first, second, again, other = (picks.tolist() for picks, *_ in Recorder.seen)
    assert first == again and second != first != other


@pytest.mark.parametrize("picks", [np.full((AGENTS, 1), 5), np.zeros((AGENTS, 1)), [0, 1]])
def test_wrong_picks_are_refused(picks):
    class Wrong(Recorder):
        def send(self, message):
            self.sample(self.x, picks)

    with pytest.raises(InputError, match=r"self\.random\.picks"):
        solve(fitting, agents=AGENTS, method=Wrong)


@pytest.mark.parametrize("method", ["auto", "vr-forward"])
def test_terms_alone_with_names_and_private_entries(method):
    def make_agent(i, count):
        targets = np.arange(6.0).reshape(3, 2) + i
        return Agent(
            2, terms=3, sampled=lambda x, picks: x - targets[picks].mean(axis=0), shares={"ab"[i // 2]: 1}, private=1
        )

    result = solve(make_agent, agents=4, method=method, tol=1e-9)
    assert result.status == "converged" and [*result.x, *result.private[3]] == pytest.approx([2.5, 4.5, 6.0])


def minibatch(index, count, noisy=True):
    (A, b), random = rows_of(index), np.random.default_rng(index)

    def gradient(x):
        picks = random.integers(len(b), size=2)
        return A[picks].T @ (A[picks] @ x - b[picks]) / 2

    return Agent(DIM, gradient, gradient=True, noisy=noisy)


def test_a_noisy_operator_keeps_its_step_and_comes_near(tmp_path):
    hessians, pulls = zip(*((A.T @ A / len(b), A.T @ b / len(b)) for A, b in map(rows_of, range(AGENTS))), strict=True)
    settings = {"agents": AGENTS, "method": "dsgd", "out": tmp_path, "checkpoint_every": 1000}
    solve(minibatch, rounds=10, **settings)
    result = solve(minibatch, rounds=2000, resume=True, **settings)
    assert 0.1 < result.summary["parameters"]["alpha"] * max(np.linalg.norm(own, 2) for own in hessians) < 0.5
    assert result.x == pytest.approx(np.linalg.solve(sum(hessians), sum(pulls)), abs=0.08)
    assert result.status == "round_limit" and "noisy" in result.message and not result.summary["warnings"]


@pytest.mark.parametrize("method", ["auto", "nids", "central"])
def test_no_run_with_a_noisy_agent_converges(method):
    def make_agent(i, count):
        return Agent(2, lambda x: x - 1, resolvent=operators.box(-5, 5), gradient=True, noisy=i == 0)

    if method == "central":
        result = solve_central(make_agent(0, 1), tol=0.1, rounds=300)
    else:
        result = solve(make_agent, agents=3, method=method, tol=0.1, rounds=300)
    assert result.status == "round_limit" and "noisy" in result.message and result.x == pytest.approx(1, abs=0.1)


def test_two_values_at_the_start_make_the_operator_noisy():
    result = solve(lambda i, n: minibatch(i, n, noisy=False), agents=AGENTS, method="dgd", rounds=200)
    assert sum("noisy=True" in warning for warning in result.summary["warnings"]) == AGENTS
    assert result.status == "round_limit" and result.summary["parameters"]["alpha"] > 1e-3


def test_two_values_later_on_are_a_warning():
    random = np.random.default_rng(0)
    result = solve(
        lambda i, n: Agent(2, lambda x: x * random.uniform(0.5, 1.5) - i - 1), agents=2, method="ni-dffp", rounds=200
    )
    assert sum("noisy=True" in warning for warning in result.summary["warnings"]) == 2


def term(x, picks):
    return x - np.mean(picks)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"terms": 3}, "only one of terms and sampled"),
        ({"sampled": term}, "only one of terms and sampled"),
        ({"terms": 0, "sampled": term}, "terms is 0"),
        ({"terms": 2.5, "sampled": term}, "terms is 2.5"),
        ({"terms": 3, "sampled": np.eye(2)}, "Give a function of x and picks"),
        ({"terms": 3, "sampled": term, "noisy": True}, "without terms"),
        ({"operator": abs, "noisy": 0.1}, "Give True or False"),
        ({"terms": 3, "sampled": lambda x, picks: len(picks) * term(x, picks)}, "Is it their sum"),
        ({"terms": 3, "sampled": term, "operator": lambda x: 3 * x - 3}, "not the mean of all the terms"),
        ({"terms": 3, "sampled": lambda x, picks: x + RANDOM.normal()}, "noisy=True"),
        ({"operator": lambda x: RANDOM.normal(size=2), "noisy": True}, "Give lipschitz"),
    ],
)
def test_a_wrong_declaration_is_named(given, message):
    with pytest.raises(InputError, match=message):
        solve(lambda i, n: Agent(2, **given), agents=2)


def test_a_callbacks_dictionary_goes_into_the_history(tmp_path):
    def callback(round, x, metrics):
        return {"norm, squared": x @ x, "residual": -1.0, "terms": 0, "label": "text"} | (
            {"late": round} if round > 9 else {}
        )

    result = solve(fitting, agents=AGENTS, callback=callback, out=tmp_path)
    for history in (result.history, load(tmp_path).history):
        assert history["norm, squared"][[0, -1]] == pytest.approx([0, result.x @ result.x]) and "label" not in history
        assert np.array_equal(history["late"], np.where(history["round"] > 9, history["round"], np.nan), equal_nan=True)
        assert history["residual"].min() > 0 and history["terms"][-1] > 0
    assert result.status == "converged"


def test_a_short_run_has_a_curve_from_round_0():
    result = solve(fitting, agents=AGENTS, method="nids", rounds=20, tol=0)
    assert result.history["round"].tolist() == [*range(9), 10, 12, 14, 16, 20]
    assert np.array_equal(
        result.local, solve(fitting, agents=AGENTS, method="nids", rounds=20, tol=0, sample_every=25).local
    )
    stopped = solve(fitting, agents=AGENTS, reference=np.ones(DIM), callback=lambda round, x, metrics: round == 4)
    assert stopped.history["round"].tolist() == [0, 1, 2, 4] and "after 4 rounds" in stopped.message
