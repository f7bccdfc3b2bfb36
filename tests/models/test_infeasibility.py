"""The check of a separating vector, on boxes, whose feasibility has a closed form."""

import numpy as np
import pytest

from dffp_mpi.models.infeasibility import find_separation
from dffp_mpi.operators.block import Support
from dffp_mpi.operators.layout import Layout
from dffp_mpi.transport.holders import Holders
from dffp_mpi.transport.world import World

AGENTS, ENTRIES = 5, 6
HOLDERS = Holders(World(), Layout.all_shared(ENTRIES, AGENTS), AGENTS)


class Boxes(Support):
    """Two variables, the prices of two equations, and those of two limits."""

    is_price, is_limit = np.arange(ENTRIES) >= 2, np.arange(ENTRIES) >= 4

    def __init__(self, random):
        centres, widths = random.normal(size=(AGENTS, ENTRIES)), random.uniform(1, 3, (AGENTS, ENTRIES))
        widths[:, 2:] /= 4
        self.lower, self.upper = centres - widths, centres + widths
        self.lower[0, :2], self.upper[0, :2] = -np.inf, np.inf  # an agent that only relays the variables
        self.upper[:, 4:] -= 0.3

    def support(self, directions):
        return directions * np.select([directions > 0, directions < 0], [self.upper, self.lower])

    def conflicts(self):
        apart, short = self.lower.max(axis=0) > self.upper.min(axis=0), self.upper.sum(axis=0) < 0
        return np.where(self.is_price, short | (~self.is_limit & (self.lower.sum(axis=0) > 0)), apart)

    def nearest_rows(self):
        """By alternating projections between the boxes and the rows that agree and balance."""
        rows = np.zeros((AGENTS, ENTRIES))
        for _ in range(500):
            mean = rows.mean(axis=0)
            rows = np.where(self.is_price, rows - np.where(self.is_limit, mean.clip(max=0), mean), mean)
            rows = rows.clip(self.lower, self.upper)
        return rows


@pytest.mark.parametrize("seed", range(40))
def test_a_conflict_is_found_and_only_its_entries_are_named(seed):
    boxes = Boxes(np.random.default_rng(seed))
    rows = boxes.nearest_rows()
    found = find_separation(boxes, HOLDERS, rows * ~boxes.is_price, rows * boxes.is_price)
    assert bool(found) == boxes.conflicts().any()
    assert not found or boxes.conflicts()[found.weights != 0].all()


def test_no_iterates_make_a_feasible_problem_infeasible():
    random = np.random.default_rng(0)
    feasible = [boxes for boxes in (Boxes(random) for _ in range(200)) if not boxes.conflicts().any()]
    assert len(feasible) > 20
    for boxes in feasible:
        for size in (1e-9, 1.0, 1e9):
            assert not find_separation(boxes, HOLDERS, *size * random.normal(size=(2, AGENTS, ENTRIES)))
