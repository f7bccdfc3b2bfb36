"""Small runs to report on, and ways to look at their reports."""

import json
import os
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from launching import launch

from dffp_mpi import Agent, solve
from dffp_mpi.cli.main import build_parser
from dffp_mpi.report.contents import chapters
from dffp_mpi.results.load_run import load_run


def pulled_to_index(index, count):
    """The solution is (m, −m), where m is the mean of the agents' numbers."""
    return Agent(dim=2, operator=lambda x: x - np.array([index, -index]), lipschitz=1.0)


def small_run(folder, problem=pulled_to_index, **options):
    solve(problem, **{"agents": None if "graph" in options else 3, "out": folder} | options)
    return folder


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def chapter_of(folder):
    (chapter,) = chapters([load_run(folder)])
    return chapter


def report(*words):
    """The command in this process, which spares importing Matplotlib again."""
    from dffp_mpi.cli.report import execute

    return execute(build_parser(["report"]).parse_args(["report", *map(str, words)]))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]


def in_chromium(page, scratch):
    """The page as the browser built it, what it logged, and a picture of it."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("install Chromium (Debian: apt-get install chromium) to open the report in a browser")
    picture = scratch / "screenshot.png"
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync disable-dev-shm-usage enable-logging=stderr dump-dom window-size=1000,2600"
    flags += " no-sandbox" * (os.geteuid() == 0)  # Chromium refuses root otherwise
    files = [f"--user-data-dir={scratch / 'profile'}", f"--screenshot={picture}", page.as_uri()]
    done = launch([browser, *(f"--{flag}" for flag in flags.split()), *files], encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return Page(done.stdout), done.stderr, picture
