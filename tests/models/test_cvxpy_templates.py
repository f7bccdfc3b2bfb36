"""Agents that share a compilation get the very programs that CVXPY gives each of them alone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from dffp_mpi import InputError, operators, solve
from dffp_mpi.conic.cvxpy.agent import keeping_parameters

AGENTS = 7  # the last is the odd one out


def model(i, cost=lambda x, i, r: r.random(3) @ x, limit=lambda x, i, r: x <= r.random(3), **attributes):
    random, x = np.random.default_rng(i), cp.Variable(3, name=f"x{i}", **attributes)
    return cp.Problem(cp.Minimize(cost(x, i, random)), [limit(x, i, random)]), [], {f"sum {i % 2}": x <= 1}


def last(odd, usual):
    return lambda i: odd if i == AGENTS - 1 else usual


def with_cost(cost):
    return lambda i: model(i, cost=cost)


def with_limit(limit):
    return lambda i: model(i, limit=limit)


SHARED = {
    "prices and bounds": model,
    "no difference": lambda i: model(0),
    "parameters": with_limit(lambda x, i, r: x <= cp.Parameter(3, value=r.random(3))),
    "targets": with_cost(lambda x, i, r: cp.sum_squares(x - r.random(3))),
    "a matrix": with_limit(lambda x, i, r: r.random((2, 3)) @ x <= 1),
    "a ball": with_limit(lambda x, i, r: cp.norm(x - r.random(3)) <= cp.exp(r.random())),
}
TRAPS = {
    "a late difference": with_limit(lambda x, i, r: x <= last(2.0, 1.0)(i)),
    "a sign": with_cost(lambda x, i, r: last(0.0, 1 + r.random())(i) * cp.norm(x)),
    "a zero in a matrix": with_limit(lambda x, i, r: np.array([1, 2, last(0, r.random())(i)]) @ x <= 1),
    "an infinite bound": with_limit(lambda x, i, r: x <= np.array([1, 2, last(np.inf, r.random())(i)])),
    "a huge bound": with_limit(lambda x, i, r: x <= np.array([1, 2, last(1e200, r.random())(i)])),
    "a sparse matrix": with_limit(lambda x, i, r: sparse.eye_array(3, k=last(1, 0)(i), format="csc") @ x <= 1),
    "an index": with_limit(lambda x, i, r: x[last(1, 0)(i)] <= r.random()),
    "a list of indices": with_limit(lambda x, i, r: x[[2, last(1, 0)(i)]] <= r.random()),
    "a relation": with_limit(lambda x, i, r: last(x == 1, x <= 1)(i)),
    "an exponent": with_cost(lambda x, i, r: cp.sum(cp.power(x, last(4, 2)(i)))),
    "a threshold": with_cost(lambda x, i, r: cp.sum(cp.huber(x, cp.Parameter(nonneg=True, value=last(2, 1)(i))))),
    "an attribute": lambda i: model(i, nonneg=last(True, False)(i)),
    "a variable's bounds": lambda i: model(i, bounds=[last(-2, -1)(i), 5]),
    "a role": lambda i: (own := model(i)[0], [], {"sum": last(own.variables()[0], own.variables()[0] <= 0)(i)}),
    "equal atoms": with_cost(lambda x, i, r: cp.norm(x - 1) + cp.norm(x - last(1, 2 + r.random())(i))),
    "a product of data": with_limit(lambda x, i, r: r.random() * (x - r.random(3)) <= 1),
    "round-off": with_limit(lambda x, i, r: 0.3 * (0.7 * (x + last(r.random(3), i + 1 + np.zeros(3))(i)) + 0.1) <= 1),
    "a quadratic form": with_cost(lambda x, i, r: cp.quad_form(x, np.eye(3) + r.random())),
}


def numbers(agent):
    program = agent.program
    matrices = [(one.indptr, one.indices, one.data) for one in (program.A, program.P, agent.readout)]
    ports = [(port.name, port.columns) for port in agent.ports]
    return [matrices, program.q, program.b, program.offset, program.cones, ports, agent.shapes]


@pytest.mark.parametrize("name", SHARED | TRAPS)
def test_each_agent_gets_the_program_of_its_own_compilation(name):
    make = (SHARED | TRAPS)[name]
    with keeping_parameters(False):
        together = [operators.from_cvxpy(*make(i)) for i in range(AGENTS)]
    np.testing.assert_equal(numbers(together[-1]), numbers(operators.from_cvxpy(*make(AGENTS - 1))))
    if name in SHARED and name != "a matrix":
        assert together[-1].program.A is together[-2].program.A


def test_bad_data_of_a_late_agent_are_refused_by_its_name():
    make = with_limit(lambda x, i, r: x == np.array([1, 2, last(np.inf, r.random())(i)]))
    with pytest.raises(InputError, match=r"(?i)agent 6.*infinity"):
        solve(lambda i, _: operators.from_cvxpy(*make(i)), "complete", AGENTS)
