"""These tests run on every rank. tests/transport/test_ranks.py starts them under mpiexec, with a time limit."""

import pytest


def pytest_ignore_collect(config):
    return not config.getoption("--with-mpi") or None


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """One folder for all ranks."""
    return comm.bcast(tmp_path)
