"""Whole runs under `[links]`."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from families import boxed_gradient

from dffp_mpi import Agent, InputError, solve
from dffp_mpi.results.load_run import load_run

PAPERS = ["ni-dffp", "nd-dffp", "ni-dffp2", "nd-dffp2", "ni-dfb", "nd-dfrb", "pg-extra", "nids"]
CITIES = nx.Graph([("Berlin", "St. Pölten"), ("St. Pölten", "Pole")])
for city, lon, lat in (("Berlin", 0, 0), ("St. Pölten", 90, 0), ("Pole", 7, 90)):
    CITIES.nodes[city].update(lon=lon, lat=lat)


def wide(index, count):
    centre = np.random.default_rng(index).normal(size=37)
    return Agent(37, lambda x: (index + 1) * (x - centre), index + 1, lambda x, step: x.clip(-1, 1), gradient=True)


def run(links, graph="cycle", rounds=10, method="nids", **options):
    agents = 4 if isinstance(graph, str) else None
    return solve(boxed_gradient, graph, agents, method=method, links=links, tol=0, rounds=rounds, **options)


@pytest.mark.parametrize("method", PAPERS)
def test_resending_gives_the_same_bits_later(method):
    links = {"latency": 1, "jitter": 1, "loss": 0.3, "burst": 3, "outages": [{"agent": 1, "from": 5, "to": 9}]}
    keys = {"method": method, "tol": 0, "rounds": 40, "agents": 7, "graph": "erdos-renyi"}
    perfect, lossy = (solve(wide, links=table, **keys) for table in (None, links))
    np.testing.assert_array_equal(lossy.local, perfect.local)
    told, resent = lossy.summary, lossy.summary["resent_messages"]
    assert told["messages"] == perfect.summary["messages"] + resent > perfect.summary["messages"]
    assert told["bytes"] == told["messages"] * 8 * told["dim"] == lossy.history["bytes"][-1]
    assert lossy.history["simulated_seconds"][[0, -1]].tolist() == [0, told["seconds"]["simulated"]]
    assert lossy.metrics == perfect.metrics and "simulated_seconds" not in perfect.history


@pytest.mark.skipif("DFFP_DATA" not in os.environ, reason="needs DFFP_DATA")
def test_a_round_on_germany50_with_a_tenth_lost():
    graph, links = Path(os.environ["DFFP_DATA"]) / "germany50.gml", {"latency": 1, "timeout": 1, "loss": 0.1}
    result = solve("matrix-game", graph, method="nd-dfrb", links=links, tol=0, rounds=1000, reference=False)
    assert result.summary["seconds"]["simulated"] / 1000 == pytest.approx(1.91, rel=0.03)


def test_distance_is_the_great_circle_and_the_places_are_stored(tmp_path):
    result = run({"latency": "distance"}, CITIES, out=tmp_path)
    assert result.summary["seconds"]["simulated"] == pytest.approx(10 * 10_007.5 / 200_000, rel=1e-4)
    stored = load_run(tmp_path).summary
    assert stored.network.geographic and stored.network.places == [(0, 0), (90, 0), (7, 90)]
    assert stored.links.waited_for_edges and stored.links.settings["latency"] == "distance"


ROWS = [["Berlin", "St. Pölten", 3.0], ["pole", "St. Pölten", 1.0], ["St. Pölten", "Berlin", 5.0]]
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "Latency (s)"])


@pytest.mark.parametrize(
    "table",
    [
        ROWS,
        np.array([[0, 1, 3], [2, 1, 1], [1, 0, 5]]),
        {(one, other): value for one, other, value in ROWS},
        FRAME,
        FRAME.to_csv(header=False, index=False),
        FRAME.assign(loss=0.5).to_csv(),
        FRAME.iloc[:, ::-1].to_csv(index=False).replace("ö", "o\u0308"),
        "delay,to,from\n3,1,0\n1,1,2\n5,0,1\n",
        "latency,one,other\n3,0,1\n1,2,1\n5,1,0\n",
    ],
)
def test_a_table_has_a_row_an_edge_or_a_row_a_direction(table, tmp_path):
    if isinstance(table, str):
        (tmp_path / "links.csv").write_text(table)
        table = tmp_path / "links.csv"
    assert run({"latency": table}, CITIES).summary["seconds"]["simulated"] == 5 * (3 + 5)


@pytest.mark.parametrize("table", [[0, 2, 0], {"St. Pölten": 2}, [["St. Pölten", 2]], pd.Series({"St. Pölten": 2})])
def test_compute_is_by_agent(table):
    summary = run({"compute": table}, CITIES).summary
    assert (summary["seconds"]["simulated"], summary["links"]["waited_for_agents"]) == (20, [0, 20, 0])
    assert any("no row for 2 of the 3 agents" in note for note in summary["notes"]) == (len(table) == 1)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"latancy": 1}, "'links.latancy' is unknown. Did you mean 'latency'"),
        ({"latency": -1}, "links.latency = -1 is not valid. Give a number of seconds"),
        ({"latency": float("nan")}, "links.latency is NaN"),
        ({"latency": 10**400}, "is not valid"),
        ({"latency": "10ms"}, "links.latency = '10ms' is not valid. Give a number of seconds"),
        ({"loss": "5%"}, "such as 0.05 for 5%"),
        ({"loss": "loss.csv"}, "neither a number nor a file"),
        ({"latency": "distanse"}, "Did you mean 'distance'"),
        ({"latency": "distance"}, "needs longitudes and latitudes"),
        ({"latency": True}, "links.latency = True is not valid"),
        ({"latency": []}, "an empty table"),
        ({"latency": [1, 2, 3, 4]}, "row 1: it has 1 column. Give one number, or a table with a row a link"),
        ({"latency": [[0, 2, 1]]}, "row 1: the graph has no link from '0' to '2'"),
        ({"latency": [[0, 4, 1]]}, "row 1: there is no agent '4'"),
        ({"latency": [[0, 1, 1], [0, 1, 2]]}, "row 2: the link from '0' to '1' has an earlier row"),
        ({"loss": [[0, 1, 5]]}, "row 1: links.loss = 5 is not valid"),
        ({"loss": 1}, "A dead link is an outage"),
        ({"loss": 0.8, "burst": 2}, "Give at least 4,"),
        ({"compute": [1, 2]}, "2 values for 4 agents"),
        ({"bandwidth": 0}, "leave it out for no limit"),
        ({"bits": 7.5}, "a whole number from 1 to 64"),
        ({"keep": 0}, "above 0 and at most 1"),
        ({"on_loss": "drop"}, "give one of 'resend', 'skip', 'stale'"),
        ({"seed": -1}, "links.seed = -1"),
        ({"outages": "soon"}, "Give a list of"),
        ({"outages": [{"agent": 1, "form": 2}]}, "Did you mean 'from'"),
        ({"outages": [{"link": 1, "to": 2}]}, "one link by its two agents"),
        ({"outages": [{"link": [[0], 1], "to": 2}]}, "there is no agent"),
        ({"outages": [{"agent": 1, "from": 3, "to": 2}]}, "0 ≤ from ≤ to"),
        ({"outages": [{"agent": 1, "from": 3}]}, "resend for ever"),
    ],
)
def test_a_bad_setting_is_named(links, message):
    with pytest.raises(InputError, match=message):
        run(links)


@pytest.mark.parametrize(("before", "after"), [({"loss": 0.1}, {"loss": 0.2}), ({}, None), (None, {})])
def test_a_resume_needs_the_same_links(before, after, tmp_path):
    run(before, out=tmp_path, checkpoint_every=10)
    with pytest.raises(InputError, match="is of another link model"):
        run(after, rounds=20, out=tmp_path, resume=True)


def test_one_agent_only_computes():
    links = {"compute": 2, "latency": 1, "loss": 0.1, "bits": 8, "on_loss": "stale"}
    assert run(links, nx.empty_graph(1)).summary["seconds"]["simulated"] == 20
