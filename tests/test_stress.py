"""A seeded slice of the stress benchmark."""

import sys

from launching import ROOT, launch


def test_no_verdict_of_a_slice_is_untrue():
    done = launch([sys.executable, "-m", "benchmarks.stress", "--seeds", "0:2", "--rounds", "2000"], cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
