"""These tests run on every rank. tests/transport/test_ranks.py starts them under mpiexec, with a time limit."""

import sys
import time

import pytest


def pytest_ignore_collect(config):
    return not config.getoption("--with-mpi") or None


def pytest_exception_interact(report):
    """End all ranks at the first failure: those that did not fail would wait for this one in their next collective."""
    from mpi4py import MPI

    failure = f"rank {MPI.COMM_WORLD.rank} failed {report.nodeid}\n{report.longreprtext}\n{report.capstdout}"
    print(failure, file=sys.__stderr__, flush=True)
    time.sleep(0.5)  # an abort drops what the launcher has not yet passed on
    MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """One folder for all ranks."""
    return comm.bcast(tmp_path)
