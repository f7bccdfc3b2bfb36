"""The worked example on germany50: its commands run, and its figures are what they give."""

import csv
import os
import re
import sys
from pathlib import Path

import pytest
from launching import ROOT, launch, summary


@pytest.mark.long
def test_the_commands_give_the_pages_figures(data, tmp_path):
    page = (ROOT / "docs/guides/experiment.md").read_text()
    env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "DFFP_DATA": str(data)}
    for code in re.findall(r"^```bash\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        code = code.replace("dffp compare", "dffp compare --no-plots").replace("--seeds 3", "--seeds 1")
        done = launch(["bash", "-euo", "pipefail", "-c", code], cwd=tmp_path, env=env)
        assert done.returncode == 0, code + done.stderr
    for name, column in (("methods", "method"), ("bits", "setting")):
        for row in csv.DictReader((tmp_path / "results" / name / "table.csv").read_text().splitlines()):
            (line,) = re.findall(rf"^\| `?{row[column].removeprefix('bits=')}`? \|.*", page, re.MULTILINE)
            assert float(row["simulated_seconds_mean"]) == pytest.approx(float(line.split("|")[-2]), rel=0.15), line
    assert summary(tmp_path / "results/backbone")["metrics"]["optimality_gap"] < 1e-8
