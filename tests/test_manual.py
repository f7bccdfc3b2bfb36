"""Run the manual's examples, and follow its links."""

import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, launch, script, solution, summary

PAGES = {str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(page):
    return [
        (language, code) for language, code in BLOCK.findall(PAGES[page].read_text()) if language in ("sh", "python")
    ]


@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(examples, PAGES)))
def test_examples_run(page, tmp_path):
    for folder in ("problems", "launch"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in examples(page):
        command = ["bash", "-euo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = launch(command, cwd=tmp_path, env=path)
        assert done.returncode == 0, code + done.stdout + done.stderr


def test_the_readmes_script_prints_what_it_says_on_ranks(tmp_path):
    (source,) = (code for language, code in examples("README.md") if language == "python")
    printed = script(tmp_path, source, ranks=4).stdout
    assert printed.count("converged") == 1 and summary(tmp_path / "results/market")["ranks"] == 4
    promised = np.array(re.search(r"# converged \[(.*)\]", source)[1].split(), dtype=float)
    np.testing.assert_allclose(promised, np.linalg.solve([[4, 6], [-6, 4]], [6, -4]), rtol=1e-7)
    np.testing.assert_allclose(solution(tmp_path / "results/market"), [promised] * 4, rtol=1e-6)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", PAGES[page].read_text())):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
