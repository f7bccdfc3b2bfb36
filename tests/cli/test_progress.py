"""The progress line, through mpiexec."""

import os
import pty
import re

import pytest
from launching import DFFP, TIME_LIMIT, dffp, started

SLOW_AGENT = """
import time
from dffp_mpi import Agent

def make_agent(index, count):
    return Agent(1, lambda x: time.sleep(0.005) or x - index, 1.0)
"""
RUN = "run", "python", "--set", "agent=slow.py:make_agent", "--agents", 2, "--tol", 0, "--rounds", 300
LINE = r"round \d+  residual \d\.\d\de[-+]\d\d  about \d+ s left"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_AGENT)
    return tmp_path


def test_a_log_gets_plain_lines(folder):
    done = dffp(*RUN, ranks=2, cwd=folder)
    lines = re.findall(f"^{LINE}$", done.stderr, re.MULTILINE)
    assert lines and len(set(lines)) == len(lines) and "\x1b" not in done.stderr
    assert "left" not in done.stdout and "results in" in done.stdout


def test_a_terminal_gets_one_line_that_is_rewritten(folder):
    screen, terminal = pty.openpty()
    with started([*DFFP, *RUN, "--ranks", 2], cwd=folder, stderr=terminal) as process:
        process.communicate(timeout=TIME_LIMIT)
    os.set_blocking(screen, False)
    shown = os.read(screen, 2**16).decode()
    os.close(terminal)
    os.close(screen)
    assert process.returncode == 0 and re.search(rf"\r\x1b\[K{LINE}\r\x1b\[K", shown)
