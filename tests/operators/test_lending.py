"""A user's function may do anything with its argument, and return its value in any form."""

import numpy as np
import pytest

from dffp_mpi import Agent
from dffp_mpi.errors import AgentFault
from dffp_mpi.operators.functions import FunctionBlock

POINTS = np.arange(24.0).reshape(4, 3, 2)


def block_of(function):
    agents = [Agent(2, function, 2.0, lambda x, step: function(x))] * 3
    return FunctionBlock(agents, np.zeros(2), ["a", "b", "c"])


def values(block, points):
    out = np.empty((2, *points.shape))
    block.measure(points, out[0])
    block.resolve(points, np.ones(3), out[1])
    return out


@pytest.mark.parametrize("held", [lambda x: x, lambda x: x[::-1], memoryview])
def test_an_argument_that_is_kept_never_changes(held):
    kept = []
    block = block_of(lambda x: kept.append((held(x), list(held(x)))) or 2 * x)
    for points in POINTS:
        values(block, points)
    assert all(list(array) == then for array, then in kept)


@pytest.mark.parametrize(
    "doubled",
    [
        lambda x: np.multiply(x, 2, out=x),
        lambda x, shared=np.empty(2): np.multiply(x, 2, out=shared),  # noqa: B008
        lambda x: (2 * x).tolist(),
        lambda x: (2 * x).astype(np.float32),
        lambda x: np.repeat(2 * x, 2)[::2],
        lambda x: np.broadcast_to(2 * x, 2),
    ],
)
def test_a_value_in_any_form(doubled):
    block, given = block_of(doubled), POINTS.copy()
    assert all((values(block, points) == 2 * points).all() for points in given)
    assert (given == POINTS).all()


@pytest.mark.parametrize("wrong", [np.ones(1), np.ones(3), np.ones((2, 1)), 1.0, None, np.ones(2) * 1j, [1, np.nan]])
def test_a_value_that_goes_wrong_later_names_its_row(wrong):
    block, out = block_of(lambda x: wrong if x[0] == 2 else x), np.empty((3, 2))
    for call in (lambda: block.measure(POINTS[0], out), lambda: block.resolve(POINTS[0], np.ones(3), out)):
        with pytest.raises(AgentFault, match="returned") as caught:
            call()
        assert caught.value.row == 1
