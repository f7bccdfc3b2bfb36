"""With collect=False no private number leaves its rank, on the wire or in a file."""

import re
import zipfile

import numpy as np
import pytest
from launching import ROOT
from test_privacy import numbers_on_the_wire

from dffp_mpi import Agent, InputError, load, operators, solve
from dffp_mpi.report.solutions import solution_section
from dffp_mpi.results.load_run import load_run

pytestmark = pytest.mark.mpi(min_size=4)


def with_private(index, count):
    random = np.random.default_rng(index)
    rows, targets = random.normal(size=(6, 4)), random.normal(size=6)
    return Agent(4, lambda x: rows.T @ (rows @ x - targets), gradient=True, private=2)


def trader(index, count):
    """Its term in the balance is its private variable itself. Only some agents hold each name."""
    import cvxpy as cp

    u, random = cp.Variable(2, name="u"), np.random.default_rng(index)
    own = cp.Problem(cp.Minimize(cp.sum_squares(u - random.normal(size=2))), [u <= 2 + random.random()])
    return operators.from_cvxpy(own, coupled={"balance": u[0], f"zone {min(index, 3) // 3 * (index > 3)}": u[1]})


def own_table(name, column):
    def secrets(result, folder, rank):
        with open(folder / f"rank-{rank}" / name) as file:
            return np.atleast_1d(np.genfromtxt(file, delimiter=",", names=True)[column])

    return secrets


PROBLEMS = {
    "python": ({"problem": with_private}, lambda result, _, rank: result.private[rank]),
    "cvxpy": ({"problem": trader}, lambda result, _, rank: result.variables[rank]["u"]),
    "vpp": ({"problem": "vpp", "keys": {"periods": 6}}, own_table("batteries.csv", "discharge")),
    "opf": ({"problem": ROOT / "problems/power_flow/problem.toml"}, own_table("generators.csv", "output")),
}


def numbers_in(path):
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            data = b"".join(map(archive.read, archive.namelist()))
        return np.concatenate([np.frombuffer(data, count=(len(data) - k) // 8, offset=k) for k in range(8)])
    return np.array(re.findall(r"\d+\.\d+(?:e-?\d+)?", path.read_text()), dtype=float)


def holds(numbers, secrets):
    """Up to a sign and a power of 2, by which units differ."""
    digits = [np.frexp(np.abs(own[np.isfinite(own)]))[0] for own in (numbers, secrets)]
    return np.isin(digits[1], digits[0]).any()


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_call_and_no_file_of_another_rank_has_a_private_number(comm, shared_path, name):
    pytest.importorskip("cvxpy")
    settings, own_secrets = PROBLEMS[name]
    settings = settings | {"agents": comm.size, "checkpoint_every": 40}
    wire, result = numbers_on_the_wire(comm, **settings, collect=False, out=shared_path / "apart")
    secrets = own_secrets(result, shared_path / "apart", comm.rank)
    secrets = secrets[np.abs(secrets - secrets.round(4)) > 1e-9]  # a bound could be anyone's
    assert result.status == "converged" and comm.allreduce(secrets.size) >= 2 and not holds(wire, secrets)
    assert set(result.private) | set(result.variables) <= {comm.rank}
    files = {path: numbers_in(path) for path in (shared_path / "apart").rglob("*.*")}
    assert {path.parent.name for path, numbers in files.items() if holds(numbers, secrets)} <= {f"rank-{comm.rank}"}

    wire, whole = numbers_on_the_wire(comm, **settings, out=shared_path / "whole")
    assert result.objective == pytest.approx(whole.objective) and result.x.size == whole.x.size
    if name in ("python", "cvxpy"):
        assert comm.rank == 0 or holds(wire, own_secrets(whole, None, comm.rank)), (
            "the watch must see what is collected"
        )
        stored = load(shared_path / "apart")
        np.testing.assert_allclose(own_secrets(stored, None, comm.rank), own_secrets(whole, None, comm.rank), atol=1e-5)
    assert "4 of 4" in solution_section(load_run(shared_path / "apart")).facts.values()


def test_it_resumes_and_starts_warm_from_each_ranks_own_folder(comm, shared_path):
    settings = {"agents": comm.size, "collect": False, "out": shared_path}
    solve(with_private, rounds=30, checkpoint_every=30, **settings)
    result = solve(with_private, resume=True, **settings)
    assert result.status == "converged" and result.summary["resumed_from"] == 30
    assert solve(with_private, agents=comm.size, collect=False, start=shared_path).rounds <= result.rounds / 4
    comm.Barrier()
    if comm.rank == 0:
        (shared_path / "rank-2").rename(shared_path / "elsewhere")
    comm.Barrier()
    assert sorted(load(shared_path).private) == [0, 1, 3]
    with pytest.raises(InputError, match="lacks this rank's part"):
        solve(with_private, resume=True, **settings)


def test_a_private_entry_far_from_its_solution_is_not_converged(comm):
    def nearly_flat(index, count):
        slopes = np.array([1.0, 1e-10 if index == 2 else 1.0])
        return Agent(2, lambda x: slopes * (x - 1 - index), 1.0, lambda x, step: x, gradient=True, private=1)

    result = solve(nearly_flat, agents=comm.size, collect=False, rounds=300, method="nids")
    assert result.status == "round_limit" and "private entry 0 of agent 2" in result.message
