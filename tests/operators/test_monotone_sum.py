"""Only the sum of the agents' operators has to be monotone."""

import numpy as np
import pytest

from dffp_mpi import Agent, solve
from dffp_mpi.operators import box


def test_a_monotone_game_of_rows_that_are_not_gets_no_warning():
    def firm(index, count):
        own = np.eye(count)[index]
        return Agent(count, lambda x: own * (1 + index + x.sum() + x[index] - 20), resolvent=box(0, 10))

    result = solve(firm, agents=4)
    np.testing.assert_allclose(result.x, np.linalg.solve(1 + np.eye(4), 19 - np.arange(4)), rtol=1e-6)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("limits", [None, box(-5, 5)])
def test_a_wrong_sign_that_spoils_the_sum_is_named(limits):
    result = solve(lambda index, count: Agent(2, lambda x: (-5 if index == 1 else 1) * x + 1, None, limits), agents=3)
    (warning,) = result.summary["warnings"]
    assert warning.startswith("agent 1: its operator is not monotone")
