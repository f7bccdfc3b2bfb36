"""What the report says of each ending and each kind of problem."""

import os
import shlex
import signal
from contextlib import suppress

import numpy as np
import pytest
from launching import ROOT, solution, summary
from reporting import chapter_of, edit_summary, pulled_to_index, small_run

from dffp_mpi import Agent, AgentError, InputError
from dffp_mpi.cli.main import build_parser
from dffp_mpi.report.repeat import repeat_call, repeat_command
from dffp_mpi.report.solutions import solution_section
from dffp_mpi.report.verdict import judge
from dffp_mpi.results.load_run import load_run

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def after_a_while(event):
    def make_agent(index, count):
        calls = iter(range(10**9))

        def operator(x):
            if index == 1 and next(calls) == 200:
                event()
            return x - index

        return Agent(dim=1, operator=operator, lipschitz=1.0)

    return make_agent


ENDINGS = {
    "failed": ("no", "No solution", {"problem": after_a_while(lambda: 1 / 0), "tol": 0, "rounds": 500}),
    "interrupted": (
        "doubtful",
        "Solution so far",
        {"problem": after_a_while(lambda: os.kill(os.getpid(), signal.SIGINT)), "tol": 0, "rounds": 10**6},
    ),
    "diverged": ("no", "No solution", {"problem": lambda i, n: Agent(1, lambda x: 1 - x, 1.0), "method": "nd-dfrb"}),
    "round_limit": ("doubtful", "Starting point", {"rounds": 0}),
    "completed": ("doubtful", "Checks", {"rounds": 1, "tol": 0}),
    "converged": ("yes", "Solution", {"problem": lambda i, n: Agent(1, lambda x: x, 1.0), "agents": 1}),
}


def draw(plots):
    for plot in plots:
        plot.figure.draw_without_rendering()


@pytest.mark.parametrize("status", ENDINGS)
def test_every_ending_has_a_report(status, tmp_path):
    trust, title, options = ENDINGS[status]
    with suppress(AgentError, KeyboardInterrupt):
        small_run(tmp_path, **options)
    assert summary(tmp_path)["status"] == status
    chapter = chapter_of(tmp_path)
    assert (chapter.verdict.trust, chapter.sections[0].title) == (trust, title)
    assert summary(tmp_path)["message"] in chapter.verdict.reasons
    draw(chapter.plots)


@pytest.mark.parametrize(
    ("changes", "trust"),
    [
        ({"warnings": ["agent 1 is not monotone"]}, "doubtful"),
        ({"metrics": {"residual": 1e-2}}, "doubtful"),
        ({"reference": {"unique": True}}, "doubtful"),
        ({"reference": {"unique": False}}, "yes"),
    ],
)
def test_converging_alone_earns_no_trust(changes, trust, tmp_path):
    run = load_run(small_run(tmp_path))
    run.summary.metrics["optimality_gap"] = 0.3 if "reference" in changes else None
    for key, value in changes.items():
        setattr(run.summary, key, value)
    assert judge(run).trust == trust


def test_a_games_strategies_go_to_the_right_players(tmp_path):
    (tmp_path / "payoff.csv").write_text("3,0,9\n0,1,9\n")
    folder = small_run(tmp_path / "run", "matrix-game", keys={"payoff": tmp_path / "payoff.csv"})
    section = solution_section(load_run(folder))
    assert float(section.facts["Value"]) == pytest.approx(0.75)
    assert (section.facts["Rows played"], section.facts["Columns played"]) == ("2 of 2", "2 of 3")
    rows, columns = ([bar.get_height() for bar in axes.patches] for axes in section.plots[0].figure.axes)
    assert rows + columns == pytest.approx([0.25, 0.75, 0.25, 0.75, 0], abs=1e-6)
    edit_summary(folder, game={"rows": 2})
    with pytest.raises(InputError, match="damaged"):
        solution_section(load_run(folder))


def test_coefficients_keep_the_names_of_their_columns(tmp_path):
    features = np.random.default_rng(0).normal(size=(12, 2))
    table = np.column_stack([features, features @ [1, -2] + 50])
    np.savetxt(tmp_path / "data.csv", table, delimiter=",", header="=cost,$a^$,y", comments="")
    keys = {"data": tmp_path / "data.csv", "intercept": True}
    section = solution_section(load_run(small_run(tmp_path / "run", "least-squares", keys=keys)))
    listed = {name: float(value) for name, value, _ in section.tables[0].rows}
    assert listed == pytest.approx({"=cost": 1, "$a^$": -2, "intercept": 50}, rel=1e-4)
    assert [bar.get_width() for bar in section.plots[0].figure.axes[0].patches] == pytest.approx([-2, 1], rel=1e-4)
    draw(section.plots)


def test_standardized_coefficients_come_in_the_files_units_too(tmp_path):
    (tmp_path / "line.csv").write_text("year,price\n2000,5\n2010,25\n2020,45\n2030,65\n")
    keys = {"data": tmp_path / "line.csv", "intercept": True, "standardize": True}
    section = solution_section(load_run(small_run(tmp_path / "run", "least-squares", keys=keys)))
    listed = {name: float(value) for name, value in section.tables[0].rows}
    assert listed == pytest.approx({"year": 2, "intercept": -3995}, rel=1e-4) and section.facts["R²"] == "1.0000"


def test_the_last_iterate_of_an_infeasible_run_is_not_called_a_solution(tmp_path):
    (tmp_path / "apart.csv").write_text("a,label\n-2,0\n-1,0\n1,1\n2,1\n")
    chapter = chapter_of(small_run(tmp_path / "run", "logistic", keys={"data": tmp_path / "apart.csv"}))
    assert (chapter.verdict.trust, chapter.sections[0].title) == ("no", "Last iterate, which is no solution")


@pytest.mark.parametrize("batteries", [2, 7])
def test_a_power_plants_load_is_its_demand_and_its_batteries(batteries, tmp_path):
    folder = small_run(tmp_path, "vpp", agents=batteries, keys={"periods": 4}, rounds=50, reference=False)
    section = solution_section(load_run(folder))
    grid, schedules = (plot.figure.axes[0] for plot in section.plots)
    lines = {line.get_label(): line.get_ydata()[:-1] for line in grid.lines}
    net = (
        schedules.images[0].get_array() if schedules.images else [line.get_ydata()[:-1] for line in schedules.lines[:2]]
    )
    np.testing.assert_allclose(net, np.subtract(*np.split(solution(folder), 2, axis=1)))
    np.testing.assert_allclose(lines["with batteries"], lines["without batteries"] + np.sum(net, axis=0))
    draw(section.plots)
    edit_summary(folder, vpp=summary(folder)["vpp"] | {"capacity": None})
    assert len(solution_section(load_run(folder)).plots[0].figure.axes[0].lines) == len(lines) - 1


def test_the_cost_is_the_summarys(tmp_path):
    chapter = chapter_of(small_run(tmp_path, method="nd-dfrb", rounds=100, tol=0))
    (cost,) = (section for section in chapter.sections if section.title == "Communication cost")
    assert cost.facts["Messages"] == str(summary(tmp_path)["messages"])
    assert "6 messages of 16 B" in cost.text


@pytest.mark.parametrize(
    "options",
    [
        {"graph": "star", "agents": 4, "method": "ni-dffp", "parameters": {"r": 3.3}, "start": [1.0, 2.0]},
        {"problem": ROOT / "problems/duel/game.toml", "keys": {"seed": 7}, "mixing": "metropolis"},
    ],
)
def test_the_call_repeats_a_run_from_python(options, tmp_path):
    folder = small_run(tmp_path, rounds=30, tol=0, **options)
    names = {"pulled_to_index": pulled_to_index}
    exec(repeat_call(load_run(folder).summary), names)
    np.testing.assert_array_equal(names["result"].local, solution(folder))


def test_the_command_repeats_a_resumed_run_from_its_start(tmp_path, monkeypatch):
    from dffp_mpi.cli.run import execute

    def run(words):
        arguments = build_parser(["run"]).parse_args(words)
        arguments.words = words
        execute(arguments)

    monkeypatch.chdir(tmp_path)
    words = shlex.split("run matrix-game --set size=3 --ranks 1 --tol 0 --checkpoint-every 10 --out 'a b' --rounds")
    run([*words, "20"])
    run([*words, "40", "--resume"])
    assert "resumed at round 20" in chapter_of("a b").sections[-1].text
    run(shlex.split(repeat_command(load_run("a b")))[1:])
    np.testing.assert_array_equal(solution(next(tmp_path.glob("results/*"))), solution(tmp_path / "a b"))


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [(["a"], "dffp run vpp --agents 3 --ranks 3"), (["a", "b"], "mpiexec -n 3 dffp run vpp --agents 3")],
)
def test_the_command_states_what_mpiexec_had_settled(hosts, expected, tmp_path):
    network = summary(small_run(tmp_path, rounds=0))["network"] | {"hosts": hosts}
    edit_summary(tmp_path, command="dffp run vpp --out=r --overwrite", ranks=3, network=network)
    assert repeat_command(load_run(tmp_path)) == expected
