"""Runs that lossy or noisy links stall end soon, and say why."""

import pytest

from dffp_mpi import Agent, solve


def make_agent(index, count):
    return Agent(2, lambda x: (index + 1) * x - [10 * index, 5], index + 1, gradient=True)


def run(method, rounds=20_000, **links):
    return solve(make_agent, "cycle", 4, method=method, links=links, rounds=rounds)


@pytest.mark.parametrize("on_loss", ["stale", "skip"])
@pytest.mark.parametrize("method", ["nids", "pg-extra", "ni-dffp2"])
def test_a_wrong_point_is_told_as_one(method, on_loss):
    result = run(method, loss=0.2, on_loss=on_loss)
    assert abs(result.x - [6, 2]).max() > 1e-3
    assert result.status == "stalled" and result.rounds < 5000
    assert "probably wrong" in result.message and 'on_loss = "resend"' in result.message


def test_noise_ends_a_run_that_it_keeps_from_its_tolerance():
    result = run("nids", noise=1e-3)
    assert result.status == "stalled" and result.rounds < 5000 and "links.noise limits" in result.message
    assert run("nids", noise=1e-13).status == "converged"


def test_links_that_change_nothing_are_not_blamed():
    assert "links" not in run("nids", rounds=5, loss=0.3, latency=1, bits=16).message
    assert run("nids", loss=0, on_loss="stale").status == "converged"
    assert "links" not in solve(make_agent, agents=1, method="nids", links={"latency": 1}, rounds=1, tol=1e-300).message


def test_one_way_links_bear_stale_coded_messages_but_no_skipped_ones():
    ring, keys = [(0, 1), (1, 2), (2, 3), (3, 0)], {"network.directed": True}
    stale, skip = (
        solve(make_agent, ring, keys=keys, links={"loss": 0.2, "on_loss": on_loss, "bits": 8}, rounds=5000)
        for on_loss in ("stale", "skip")
    )
    assert stale.status == "converged" and stale.x == pytest.approx([6, 2])
    assert skip.status != "converged" and 'on_loss = "resend" or "stale"' in skip.message
