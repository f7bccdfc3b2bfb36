"""`dffp compare` from its flags to its files."""

import csv
import json
import signal
import statistics
import time
from pathlib import Path

import psutil
import pytest
from launching import DFFP, ROOT, TIME_LIMIT, dffp, started

from dffp_mpi import solve
from dffp_mpi.cli.main import main
from dffp_mpi.compare import inputs

SHORT = ["--rounds", "50", "--tol", "0", "--no-plots", "--out", "out"]
GAME = ["matrix-game", "--set", "size=3", "--agents", "4", *SHORT]

TROUBLE = """
import os, signal, time
from pathlib import Path
from dffp_mpi.methods.nd_dfrb import NdDfrb

class Raises(NdDfrb):
    def send(self, message):
        raise RuntimeError("no luck")

class Crashes(NdDfrb):
    def send(self, message):
        os.kill(os.getpid(), signal.SIGKILL)

class Waits(NdDfrb):
    def send(self, message):
        while not Path("go").exists():
            Path("waiting").touch()
            time.sleep(0.02)
        super().send(message)
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trouble.py").write_text(TROUBLE)


@pytest.fixture
def compare(capsys):
    """The command in this process, which spares its imports."""

    def run(*words, code=0):
        handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
        inputs._digest_once.cache_clear()
        try:
            ended = main(["compare", *map(str, words)])
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is not handler:
                    signal.signal(number, handler)
        said = capsys.readouterr()
        assert ended == code, said
        return said

    return run


def records(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def statuses():
    return {row["method"]: row["status"] for row in records("table.csv")}


def wait_until(condition):
    deadline = time.monotonic() + TIME_LIMIT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_table_has_the_mean_and_spread_of_single_runs(compare):
    said = compare(*GAME, "--methods", "ni-dfb,variant=max", "nids", "--graphs", "cycle,star", "--seeds", "3-4")
    rows = records("table.csv")
    assert [(row["graph"], row["method"], row["status"]) for row in rows] == [
        (graph, *ending)
        for graph in ("cycle", "star")
        for ending in (("ni-dfb variant=max", "completed"), ("nids", "refused"))
    ]
    settings = {"method": "ni-dfb", "parameters": {"variant": "max"}, "rounds": 50, "tol": 0}
    runs = [solve("matrix-game", "star", 4, keys={"size": 3, "seed": seed}, **settings) for seed in (3, 4)]
    gaps = [run.metrics["optimality_gap"] for run in runs]
    assert float(rows[2]["optimality_gap_mean"]) == pytest.approx(statistics.mean(gaps))
    assert float(rows[2]["optimality_gap_sd"]) == pytest.approx(statistics.stdev(gaps))
    assert float(rows[2]["bytes_mean"]) == runs[0].summary["bytes"]
    assert f"{statistics.mean(gaps):.2e} ± " in said.out
    assert said.err.count("refused: nids needs") == 1


def test_a_file_has_its_paths_beside_it_and_gives_plots_and_printed_figures(compare):
    Path("study").mkdir()
    Path("study/payoff.csv").write_text("1,-1\n-1,2\n")
    Path("study/links.txt").write_text("a b\nb c\n")
    Path("study/printed.csv").write_text("graph,agents,metric,$a_1^,b\nlinks.txt,3,rounds,60,500\n")
    Path("study/study.toml").write_text("""
        problem = "matrix-game"
        methods = [{name = "ni-dffp", label = "$a_1^"}, {name = "nd-dffp", label = "b"}]
        graphs = ["links.txt"]
        rounds = 60
        tol = 0
        set.payoff = "payoff.csv"
        printed.file = "printed.csv"
    """)
    said = compare("study/study.toml", "--out", "out")
    assert [row["verdict"] for row in records("printed.csv")] == ["agrees", "miss"]
    assert "MISS 6.00e+01 / 5.00e+02" in said.out
    assert Path("out/links_txt-3.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/links_txt-3.pdf").read_bytes().startswith(b"%PDF")

    said = compare("study/study.toml", "--methods", "b", *SHORT)
    assert "left out" in said.err
    assert not [*Path("out").glob("printed.*"), *Path("out").glob("*.png")]


def test_a_cell_is_kept_for_its_own_settings_alone(compare):
    first = [*GAME, "--methods", "ni-dffp"]
    assert "1 cell to run" in compare(*first).err
    (kept,) = Path("out/cells").iterdir()
    assert "0 cells to run, 1 kept" in compare(*GAME, "--methods", "ni-dffp,label=renamed").err
    assert "1 cell to run, 1 kept" in compare(*first, "ni-dffp,r=5").err
    for change in (["--rounds", "51"], ["--set", "size=2"], ["--overwrite"]):
        assert "1 cell to run\n" in compare(*first, *change).err
    for spoiled in (json.dumps(json.loads(kept.read_text()) | {"format_version": 99}), kept.read_text()[:100]):
        kept.write_text(spoiled)
        assert "1 cell to run\n" in compare(*first).err


def test_a_cell_is_run_again_when_a_file_that_the_users_code_reads_has_changed(compare):
    Path("target.txt").write_text("1")
    Path("slopes.py").write_text("SLOPE = 1.0")
    Path("own.toml").write_text('kind = "python"\nagent = "own.py:make"')
    Path("own.py").write_text(
        "from dffp_mpi import Agent\n"
        "def make(index, count):\n"
        "    from slopes import SLOPE\n"
        "    target = float(open('target.txt').read())\n"
        "    return Agent(dim=1, operator=lambda x: SLOPE * x - target, lipschitz=SLOPE)\n"
    )
    words = ["own.toml", "--methods", "nd-dfrb", "--agents", "2", *SHORT]
    compare(*words)
    assert "0 cells to run" in compare(*words).err
    for name, text in {"target.txt": "2", "slopes.py": "SLOPE = 10.0"}.items():
        Path(name).write_text(text)
        assert "1 cell to run" in compare(*words).err


def test_a_failing_or_crashing_cell_does_not_end_the_rest(compare):
    words = [*GAME, "--methods", "trouble.py:Raises", "trouble.py:Crashes", "nd-dfrb"]
    said = compare(*words, code=1)
    assert statuses() == {"Raises": "failed", "Crashes": "failed", "nd-dfrb": "completed"}
    assert "no luck (trouble.py, line 8)" in said.err
    assert "signal 9" in said.err
    assert "2 cells to run, 1 kept" in compare(*words, code=1).err


def test_a_cell_that_fails_now_leaves_the_earlier_tables(compare):
    words = [*GAME, "--methods", "trouble.py:Raises"]
    sound = TROUBLE.replace('raise RuntimeError("no luck")', "super().send(message)")
    for source, code in ((sound, 0), (TROUBLE, 1), (TROUBLE, 1), (sound, 0)):
        Path("trouble.py").write_text(source)
        compare(*words, *["--overwrite"] * code, code=code)
        assert statuses() == {"Raises": "completed"} and Path("out/last-attempt").exists() == bool(code)
    assert len(list(Path("out/cells").iterdir())) == 1


@pytest.mark.parametrize(("stop", "code", "ranks"), [(signal.SIGINT, 130, 2), (signal.SIGKILL, -9, 1)])
def test_a_stop_leaves_no_process_and_keeps_the_finished_cells(compare, stop, code, ranks):
    words = [*GAME, "--methods", "nd-dfrb", "trouble.py:Waits", "--jobs", 1, "--ranks", ranks]
    with started([*DFFP, "compare", *words], env={"TMPDIR": str(Path.cwd())}) as process:
        wait_until(lambda: Path("waiting").exists() or process.poll() is not None)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        _, said = process.communicate(timeout=TIME_LIMIT)
    assert process.returncode == code, said
    assert ("1 finished cell kept" in said) == (stop == signal.SIGINT)
    wait_until(lambda: not any(map(is_alive, children)))
    assert len(list(Path("out/cells").iterdir())) == 1
    if ranks == 1:
        Path("go").touch()
        assert "1 cell to run, 1 kept" in compare(*words).err


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_under_mpiexec_the_ranks_run_each_cell_together():
    done = dffp("compare", *GAME, "--methods", "trouble.py:Raises", "nids", "nd-dfrb", ranks=2, code=1)
    assert statuses() == {"Raises": "failed", "nids": "refused", "nd-dfrb": "completed"}
    assert records("runs.csv")[-1]["ranks"] == "2"
    assert done.stdout.count("results in") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--methods ni-dfp", "Did you mean 'ni-dffp'"),
        ("--methods auto auto", "Two methods are called 'auto'"),
        ("--methods r=3", "Put the method first"),
        ("--methods ni-dffp,rr=3", "ni-dffp rr=3: The key 'method.rr' is unknown"),
        ("--methods auto ni-dfb,step=2", "ni-dfb step=2: method.step = 2 is out of range"),
        ("--methods missing.py:Mine", "does not exist"),
        ("--methods nids", "None of the methods fits"),
        ("--methods auto --metrics residuals", "Did you mean 'residual'"),
        ("--graphs cycle gird", "Did you mean 'grid'"),
        ("--agents 4", "agents has '4' twice"),
        ("--agents many", "not a whole number"),
        ("--seeds 0", "seeds = 0 is not valid"),
        ("--seeds 5-2", "must run upwards"),
        ("--seeds 100000", "Split it"),
        ("--rounds -1", "--rounds is -1"),
        ("--set sise=3", "Did you mean 'size'"),
        ("--jobs 0", "--jobs is 0"),
        ("--quick", "no table [quick]"),
        ("--printed missing.csv", "no such file"),
        ("--out .", "holds no comparison"),
    ],
)
def test_bad_flags_write_nothing(compare, words, cause):
    (line,) = compare(*GAME, *words.split(), code=2).err.splitlines()
    assert cause in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("methods = ['auto']", "needs the key 'problem'"),
        ("problem = 'matrix-game'\nmethod = ['auto']", "Did you mean 'methods'"),
        ("problem = 'matrix-game'\nmethods = []", "methods = [] is not valid"),
        ("problem = 'matrix-game'\nmethods = [{r = 3}]", "has no name"),
        ("problem = 'matrix-game'\nquick.seed = 1", "'quick.seed' is unknown"),
        ("problem = 'matrix-game'\nmethods = ['auto']\nset.payoff = 'lost.csv'", "no such file"),
        ("problem = 'lost.toml'", "neither a problem file"),
    ],
)
def test_bad_files_write_nothing(compare, text, cause):
    Path("study.toml").write_text(text)
    assert cause in compare("study.toml", "--out", "out", code=2).err
    assert not Path("out").exists()


def test_the_papers_study_gives_its_printed_gaps_on_a_small_network(compare):
    methods = ["ni-dffp", "nd-dffp", "ni-dfb-max", "ni-dfb-norm", "nd-dfrb"]
    smallest = ["--quick", "--graphs", "barbell", "--agents", 10, "--seeds", 1, "--methods", *methods]
    compare(ROOT / "problems/paper_study/compare.toml", *smallest, "--no-plots", "--out", "out")
    ratios = {row["method"]: float(row["ratio"]) for row in records("printed.csv") if row["metric"] == "optimality_gap"}
    assert list(ratios) == methods
    assert all(1 / 1.5 < ratio < 1.5 for ratio in ratios.values()), ratios


def test_a_sweep_gives_each_setting_its_row_and_its_simulated_seconds(compare):
    words = [word for word in GAME if word != "--no-plots"]
    compare(*words, "--methods", "nd-dfrb", "--sweep", "links.latency=0.5,2")
    rows = list(csv.DictReader(Path("out/table.csv").read_text().splitlines()))
    assert {row["setting"]: float(row["simulated_seconds_mean"]) for row in rows} == {
        "latency=0.5": 25,
        "latency=2": 100,
    }
    assert {path.stem for path in Path("out").glob("*.png")} == {
        f"cycle-4-{end}" for end in ("sweep", "latency_0_5", "latency_2")
    }


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("links.loss=0,7", "links.loss = 7"),
        ("links.loss", "KEY=A,B"),
        ("links.bits=8,8", "twice"),
        ("agents=3,4", "--agents"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(compare, sweep, message):
    assert message in compare(*GAME, "--methods", "nd-dfrb", "--sweep", sweep, code=2).err
    assert not Path("out").exists()
