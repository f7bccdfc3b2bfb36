"""Power flow on a rank an area: what is sent, and that the ranks change nothing."""

import numpy as np
import pytest
from launching import ROOT
from test_privacy import numbers_on_the_wire

from dffp_mpi import solve

pytestmark = pytest.mark.mpi(min_size=4)
KEYS = {"case": str(ROOT / "problems/power_flow/grid.m")}


def test_no_cost_or_load_is_sent_while_areas_agree(comm, monkeypatch):
    from dffp_mpi.models.base import Details
    from dffp_mpi.models.opf.model import PowerFlow

    secrets, details = [], PowerFlow.details

    def keep_secrets(model, *_):
        """In place of the root's gathering of the results."""
        (area,) = model._areas
        outputs, (power, price, _, level) = model._dispatches()[0].outputs, area.units
        own = area.buses.load / power, (area.offers.linear - level) / price, outputs / power, area.offers.costs(outputs)
        secrets.extend(np.concatenate([*own, outputs, area.buses.load, area.offers.linear]))
        return Details()

    monkeypatch.setattr(PowerFlow, "details", keep_secrets)
    wire, result = numbers_on_the_wire(comm, problem="opf", keys=KEYS)
    telling = [secret for secret in secrets if secret % 1]  # a whole number may equal a count of bytes
    assert result.status == "converged" and not np.isin(telling, wire).any()
    monkeypatch.setattr(PowerFlow, "details", details)
    wire, _ = numbers_on_the_wire(comm, problem="opf", keys=KEYS)
    assert comm.rank == 0 or np.isin(telling, wire).any(), "the watch must see the outputs that the root gathers"


@pytest.mark.parametrize("links", [None, {"loss": 0.2, "on_loss": "stale"}])
def test_the_ranks_change_no_bit(comm, links):
    from mpi4py import MPI

    spread, alone = (solve("opf", keys=KEYS | {"areas": "bus"}, links=links, comm=on) for on in (comm, MPI.COMM_SELF))
    assert (spread.status, spread.rounds) == ("converged", alone.rounds)
    np.testing.assert_array_equal(spread.x, alone.x)
