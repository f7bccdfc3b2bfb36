"""A seeded slice of the stress benchmark."""

import sys

import pytest
from launching import ROOT, launch


def test_no_verdict_of_a_slice_is_untrue():
    done = launch([sys.executable, "-m", "benchmarks.stress", "--seeds", "0:2", "--rounds", "2000"], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
def test_long_steps_and_offsets_that_swell_the_round_off_excuse_no_error():
    cases = ["python-linear-program:24", "python-linear-program:32", "python-equations:21", "python-basis-pursuit:21"]
    cases += ["python-cournot:329", "python-composite:7", "links:67"]
    done = launch([sys.executable, "-m", "benchmarks.stress", *cases], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
def test_a_sublinear_method_is_held_to_the_size_of_a_small_ball_far_away():
    words = ["affine-ball:1803", "--method", "nd-dffp", "--rounds", "1500"]
    done = launch([sys.executable, "-m", "benchmarks.stress", *words], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
