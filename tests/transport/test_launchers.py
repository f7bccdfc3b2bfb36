"""Who is a rank, where ranks start, and how many cores there are. tests/cluster has a real Slurm."""

import os
import sys

import pytest
from launching import DFFP, dffp, launch, mpiexec, summary

from dffp_mpi import Agent, solve
from dffp_mpi.transport.environment import usable_cores

SMALL = "matrix-game", "--set", "size=3", "--tol", "1e-2"
SHELL = {"SLURM_PTY_PORT": "40001", "SLURM_PROCID": "0", "SLURM_STEP_ID": "0"}


@pytest.mark.parametrize(
    "variables",
    [
        SHELL | {"SLURM_STEP_NUM_TASKS": "4"},
        SHELL | {"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"},
        SHELL | {"SLURM_STEP_NUM_TASKS": "1", "PMI_RANK": "0", "PMI_SIZE": "1"},
    ],
)
def test_an_interactive_shell_is_no_rank(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert solve(lambda index, count: Agent(1), rounds=1).summary["agents"] == 10


@pytest.mark.parametrize(
    "variables",
    [
        {"PALS_RANKID": "1", "PALS_LOCAL_RANKID": "1"},
        {"ALPS_APP_PE": "1"},
        SHELL | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1", "SLURM_LOCALID": "0"},
    ],
    ids=["PALS", "ALPS", "srun inside a shell"],
)
def test_a_rank_that_cannot_reach_the_others_does_not_run_alone(tmp_path, variables):
    mpiexec(1)
    assert "each is rank 0 of 1" in dffp("run", *SMALL, cwd=tmp_path, env=variables, code=2).stderr


def test_local_ranks_stay_here_inside_an_allocation(tmp_path):
    mpiexec(1)
    for name in ("srun", "ssh"):
        (tmp_path / name).write_text("#!/bin/sh\necho the ranks would have left >&2\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    allocation = {"SLURM_JOBID": "7", "SLURM_JOB_NUM_NODES": "2", "SLURM_NNODES": "2", "SLURM_STEP_NUM_TASKS": "2"}
    allocation |= {"SLURM_NODELIST": "127.0.0.2,127.0.0.3", "SLURM_TASKS_PER_NODE": "1(x2)"}
    env = SHELL | allocation | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = dffp("check", "--ranks", 2, env=env, timeout=60)
    assert "2 ranks on 1 host" in done.stdout and "To use the 2 nodes" in done.stderr


PARENT = """
import os, subprocess, sys
{imports}
if os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK")) == "1":
    subprocess.run({command!r}, check=True, close_fds={close_fds})
"""


@pytest.mark.parametrize(
    ("imports", "close_fds", "words", "shown"),
    [
        ("", False, ["check", "--ranks", "1"], "has rank 0 on"),
        ("import mpi4py.MPI", True, ["run", *SMALL, "--ranks", "1"], "converged"),
        ("import mpi4py.MPI", False, ["check", "--ranks", "2"], "2 ranks on 1 host"),
    ],
)
def test_a_rank_can_start_a_run_of_its_own(tmp_path, imports, close_fds, words, shown):
    source = PARENT.format(imports=imports, command=[*DFFP, *words], close_fds=close_fds)
    done = launch([*mpiexec(2), sys.executable, "-c", source], cwd=tmp_path, timeout=60)
    assert done.returncode == 0 and shown in done.stdout, done.stderr
    assert all(summary(folder)["agents"] == 10 for folder in tmp_path.glob("results/*"))


def test_an_mpiexec_inside_a_shell_starts_ranks_and_they_are_not_one():
    shell = SHELL | {"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
    assert "the launcher started 2" in dffp("check", "--ranks", 1, ranks=2, env=shell, code=2).stderr


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/task", {"job/cpu.max": "300000 100000", "job/task/cpu.max": "max 100000"}, 3),
        ("0::/seen/from/outside", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("3:cpuset:/\n2:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "250000\n"}, 2),
        ("2:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "-1\n"}, 8),
    ],
)
def test_cores_are_counted_by_affinity_and_quota(tmp_path, monkeypatch, membership, files, cores):
    for name, text in (files | {"own": membership, "cpu,cpuacct/a/cpu.cfs_period_us": "100000\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("dffp_mpi.files.limits.CGROUP_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr("dffp_mpi.files.limits.CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    assert usable_cores() == cores
