"""Run the manual's examples, compare what they print with what it shows, follow its links, and count its words.

A page's sh and python blocks run in order in one folder. A block with a title is first saved under that name. A text
block right after one is what it prints, with ... for what varies.
"""

import doctest
import functools
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from launching import ROOT, dffp, launch, script

from dffp_mpi.links.keys import LinkKeys
from dffp_mpi.models.registry import KINDS

PAGES = {str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?', re.MULTILINE | re.DOTALL)
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def examples(page):
    blocks = BLOCK.findall(PAGES[page].read_text())
    return [(language, code) for language, _, code, _ in blocks if language in ("sh", "python")]


def assert_shown(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"shown:\n{shown}\nprinted:\n{printed}"


def run_in(folder, command):
    done = launch(command, cwd=folder, env=PATH)
    assert done.returncode == 0, command[-1] + done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    for folder in ("problems", "launch"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


@pytest.fixture(scope="module")
def filled():
    """A page as the site has it. That fails for a key which has no meaning."""
    fill = runpy.run_path(ROOT / "docs/site/reference.py")["filled"]
    return functools.cache(lambda path: fill(path.read_text()))


@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(examples, PAGES)))
def test_examples_print_what_is_shown(page, clone):
    for language, title, code, shown in BLOCK.findall(PAGES[page].read_text()):
        if title:
            (clone / title).write_text(code)
        if command := {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}.get(language):
            assert_shown(shown or "...", run_in(clone, [*command, code]))


def test_the_readmes_program_prints_the_same_on_ranks(tmp_path):
    pytest.importorskip("cvxpy")
    ((_, _, code, shown),) = (block for block in BLOCK.findall(PAGES["README.md"].read_text()) if block[0] == "python")
    assert_shown(shown, script(tmp_path, code, ranks=2).stdout)


def test_the_help_lists_every_kind():
    listed = dffp("run", "--help").stdout.partition("kinds of problem:")[2].partition("\n\n")[0]
    assert {line.split()[0] for line in listed.strip().splitlines()} == set(KINDS)


@pytest.mark.long
def test_the_helps_examples_run(clone):
    commands = dffp("run", "--help").stdout.partition("examples:")[2].partition("\n\n")[0].strip().splitlines()
    assert commands
    for command in commands:
        assert "results in" in run_in(clone, ["bash", "-c", command])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page, filled):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", filled(PAGES[page]))):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", filled(target), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_key_of_the_links_is_described(filled):
    page = filled(PAGES["docs/reference/links.md"])
    assert [key for key in LinkKeys.__struct_fields__ if f"`{key}`" not in page] == []


def test_the_gallery_has_every_example():
    found = runpy.run_path(ROOT / "docs/site/gallery.py")["examples"](ROOT / "problems")
    written = {path for pattern in ("*.py", "*.toml") for path in (ROOT / "problems").rglob(pattern)}
    assert {path for example in found for path in example.files} == written


@pytest.mark.parametrize(
    ("pages", "limit"),
    [
        ("README|docs/", 25_000),
        ("README|docs/guides/", 9_000),
        ("docs/explanations/auto", 1_200),
        ("docs/explanations/verdicts", 1_200),
    ],
)
def test_the_manual_stays_short(pages, limit):
    """Words as `wc -w` counts them, code included. What the site generates is not counted."""
    assert 0 < sum(len(path.read_text().split()) for page, path in PAGES.items() if re.match(pages, page)) < limit
