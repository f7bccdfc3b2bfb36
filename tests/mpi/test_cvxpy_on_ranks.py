"""CVXPY agents on several ranks: what crosses the wire, and what comes back."""

from unittest.mock import patch

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import cvxpy as cp
import cvxpy_models as models

from dffp_mpi import operators, solve
from dffp_mpi.transport.mpi import MpiWorld

pytestmark = pytest.mark.mpi(min_size=2)


def test_only_prices_travel_and_the_ranks_change_nothing(comm):
    from mpi4py import MPI

    make_agent, count, buffers, sent = models.maker(models.vehicles), comm.size, [], []
    alone = solve(make_agent, agents=count, comm=MPI.COMM_SELF)

    class Watched(MPI.Intracomm):
        def Send_init(self, buffer, *others):
            buffers.append(buffer)
            return super().Send_init(buffer, *others)

    def exchange(world, meanwhile, plain=MpiWorld.exchange):
        sent.extend(buffer.ravel().copy() for buffer in buffers)
        plain(world, meanwhile)

    with patch.object(MpiWorld, "exchange", exchange):
        result = solve(make_agent, agents=count, comm=Watched(comm))

    assert (result.status, result.rounds) == ("converged", alone.rounds)
    assert list(result.variables) == (list(range(count)) if comm.rank == 0 else [comm.rank])
    charge = result.variables[comm.rank]["charge"]
    np.testing.assert_array_equal(charge, alone.variables[comm.rank]["charge"])

    assert len(sent) >= result.rounds and {message.size for message in sent} == {6}
    own = models.parts_of(models.vehicles, count)[comm.rank][0]
    secrets = np.concatenate([charge, *(np.ravel(constant.value) for constant in own.constants())])
    secrets = secrets[np.abs(secrets - np.rint(secrets)) > 1e-6]  # a whole number could be anyone's
    assert secrets.size >= 7 and np.abs(np.concatenate(sent)[:, None] - secrets).min() > 1e-10


def test_ranks_with_prices_alone_and_with_variables_seek_a_proof_together(comm):
    def make_agent(index, count):
        u = cp.Variable(name="u", bounds=[1, 2])
        shared, coupled = [u] * (index > 1), {"cap": u <= 0} if index < 3 else {}
        return operators.from_cvxpy(
            cp.Problem(cp.Minimize(u)), shared, coupled | {"spare": u <= 9} if not shared else coupled
        )

    assert solve(make_agent, "path", comm.size, stall_limit=20).status == "infeasible"


def on_a_chain(random, index, count):
    """Each shares a variable and a limit with either neighbour, so no rank holds all of x."""
    ends = [cp.Variable(2, name=f"joint {k}") for k in (index, index + 1)]
    cost = sum(cp.sum_squares(end - random.normal(size=2) - 2) for end in ends)
    return cp.Problem(cp.Minimize(cost)), ends, {f"cap {index + k}": end <= 1 for k, end in enumerate(ends)}


@pytest.mark.parametrize("model, graph", [(models.random_model("qp", "both"), "cycle"), (on_a_chain, "sharing")])
def test_a_run_that_is_cut_short_has_the_bound_and_the_limits_of_one_process(comm, model, graph):
    from mpi4py import MPI

    alone, result = (solve(models.maker(model), graph, comm.size, rounds=4, comm=on) for on in (MPI.COMM_SELF, comm))
    for name in ("objective_bound", "coupled_violation"):
        assert result.metrics[name] == pytest.approx(alone.metrics[name], rel=1e-6)
    assert result.summary["answer"][1:3] == alone.summary["answer"][1:3]
    assert result.metrics["objective_bound"] < models.central(models.parts_of(model, comm.size))[0]
