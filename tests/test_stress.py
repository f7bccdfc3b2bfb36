"""A seeded slice of the stress benchmark."""

import sys

import pytest
from launching import ROOT, launch

# The benchmark, with one setting of every run changed.
SABOTAGED = """
import sys, dffp_mpi
from benchmarks.stress import __main__, trial

def solve(*arguments, **settings):
    return dffp_mpi.solve(*arguments, **settings | {change})

trial.solve = solve
sys.exit(__main__.main())
"""


def test_a_slice_has_no_untrue_verdict_and_solves_enough():
    done = launch([sys.executable, "-m", "benchmarks.stress", "--seeds", "0:2", "--rounds", "2000"], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
@pytest.mark.parametrize("seeds", ["0:2", "9000:9020"])
@pytest.mark.parametrize(("change", "said"), [({"rounds": 1}, "too few   matrix-game"), ({"rounds": -1}, "\nraised ")])
def test_the_benchmark_fails_if_runs_raise_or_do_not_converge(change, said, seeds):
    done = launch([sys.executable, "-c", SABOTAGED.format(change=change), "matrix-game", "--seeds", seeds], cwd=ROOT)
    assert done.returncode == 1 and said in done.stdout, done.stdout + done.stderr


@pytest.mark.long
def test_long_steps_and_offsets_that_swell_the_round_off_excuse_no_error():
    cases = ["python-linear-program:24", "python-linear-program:32", "python-equations:21", "python-basis-pursuit:21"]
    cases += ["python-cournot:329", "python-composite:7", "links:67", "links:160"]
    done = launch([sys.executable, "-m", "benchmarks.stress", *cases], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("affine-ball:1803", "nd-dffp"),  # a small ball far away
        ("python-lasso:2217", "ni-dfb"),  # a flat stretch behind a kink
        ("python-linear-program:2230", "ni-dffp2"),  # limits at a thin angle
        ("python-linear-program:2734", "ni-dffp2"),  # a step far longer than the polyhedron
    ],
)
def test_a_slow_method_gets_no_untrue_verdict(case, method):
    words = [case, "--method", method, "--rounds", "1500"]
    done = launch([sys.executable, "-m", "benchmarks.stress", *words], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        "unsolvable-exponential:7017",  # new scales magnify old multipliers
        "unsolvable-exponential:7020",  # a slope is 1e-50 of another entry's noise
        "python-skew-game:7",  # an offset looks like a unit
        "python-power-flow:7034",  # one entry's offset could loosen a projection in the others
        "python-shared-limits:10069",  # a limit that is just met looks missed by a last digit
        "python-total-variation:10012",  # momentum blows up at a bend, and recovers
        "python-basis-pursuit:11038",  # the search for a proof leaps to where round-off hides every slope
        "python-equations:12040",  # equations in uneven units lose digits before a full metric is applied
        "python-equations:12178",  # sets at a thin angle meet a little further on
    ],
)
def test_draws_that_could_get_an_untrue_verdict(case):
    done = launch([sys.executable, "-m", "benchmarks.stress", case], cwd=ROOT, timeout=300)
    assert done.returncode == 0 and "wrong " not in done.stdout, done.stdout + done.stderr
