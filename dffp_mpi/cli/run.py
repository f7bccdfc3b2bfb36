"""`dffp run`."""

import argparse
import itertools
import os
import re
import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dffp_mpi.cli.launcher import launch_if_needed
from dffp_mpi.cli.problem_flags import add_problem_flags, default_to_an_agent_a_rank, job_from, whole_number
from dffp_mpi.cli.ranks import work_as_rank
from dffp_mpi.results.layout import SUMMARY
from dffp_mpi.run.job import ROUNDS, STALL_LIMIT, TOL, Job
from dffp_mpi.transport.environment import say
from dffp_mpi.transport.launchers import under_launcher

if TYPE_CHECKING:
    from dffp_mpi.results.result import Result
    from dffp_mpi.transport.world import World

# The flags that are fields of `Job`.
_SETTINGS = "rounds tol reference start out overwrite checkpoint_every resume sample_every stall_limit collect"
_EPILOG = """\
kinds of problem:
  matrix-game    a zero-sum game whose payoff is a sum of matrices
  affine         linear equations, quadratic programs, complementarity
  least-squares  regression, ridge and lasso on rows spread over agents
  logistic       classification, with two classes or more
  vpp            batteries that share a grid limit
  opf            DC optimal power flow from a MATPOWER case
  program        an MPS, QPS, LP or SMPS model, cut into agents
  python         your own agents: operators, CVXPY problems or players

examples:
  dffp run matrix-game --agents 12 --graph grid --set size=20
  dffp run problems/learning/lasso.toml --graph star --out results/lasso
  dffp run opf --set case=problems/power_flow/grid.m
  dffp run python --set agent=problems/svm.py:make_agent --agents 4
  mpiexec -n 4 dffp run vpp --method ni-dffp --rounds 500 --tol 0

exit codes:
  0 an answer, 1 no answer, 2 bad input, 3 not final, 130 interrupted"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.usage = "%(prog)s problem [options]"
    add_problem_flags(parser)
    add = parser.add_argument
    add(
        "--rounds", metavar="K", type=whole_number, default=ROUNDS, help="the most rounds to run (default: %(default)s)"
    )
    add(
        "--tol",
        metavar="T",
        type=float,
        default=TOL,
        help="the relative residual to stop at (default: %(default)s); with 0, all K rounds are run",
    )
    add(
        "--reference",
        action=argparse.BooleanOptionalAction,
        help="score against a central solution, which sends all data to rank 0 (default: for generated problems)",
    )
    add("--start", metavar="DIR", type=Path, help="an earlier run to start warm from, or a file with a point")
    add("--out", metavar="DIR", type=Path, help="a new or empty folder for the results (default: under results/)")
    add("--overwrite", action="store_true", help="replace earlier results in DIR, unless this run fails")
    add("--checkpoint-every", metavar="K", type=whole_number, help="keep a checkpoint in DIR every K rounds")
    add("--resume", action="store_true", help="go on from the newest whole checkpoint in DIR")
    add("--sample-every", metavar="K", type=whole_number, help="take the metrics every K rounds (default: ever rarer)")
    add(
        "--stall-limit",
        metavar="SECONDS",
        type=float,
        default=STALL_LIMIT,
        help="abort when a neighbour is silent for this long (default: %(default)s)",
    )
    add(
        "--no-collect", dest="collect", action="store_false", help="keep private variables on their rank, in DIR/rank-K"
    )
    add("--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    settings = {name: getattr(arguments, name) for name in _SETTINGS.split()}
    job = replace(job_from(arguments), progress=not arguments.quiet, **settings)
    if not job.resume:
        job.out = job.out or _new_folder(job)
    job.check()
    if not under_launcher() and (code := launch_if_needed(arguments, job)) is not None:
        return code
    return work_as_rank(lambda world: _run_together(job, world), arguments, job.stall_limit)


def _new_folder(job: Job) -> Path:
    stem = re.sub(r"[^\w-]", "_", Path(job.problem).stem) + time.strftime("-%Y%m%d-%H%M%S")
    # The process id keeps apart runs that start within one second.
    names = (f"{stem}-{os.getpid()}" + f"-{number}" * bool(number) for number in itertools.count())
    return next(Path("results", name) for name in names if not Path("results", name).exists())


def _run_together(job: Job, world: "World") -> int:
    from dffp_mpi.results.result import EXIT_CODES
    from dffp_mpi.run.session import Session

    default_to_an_agent_a_rank(job, world.size)
    result = Session(job, world).solve()
    if world.is_root:
        _print_result(result, job)
    return EXIT_CODES[result.status]


def _print_result(result: "Result", job: Job) -> None:
    """The answer, whether to trust it, and where the files are."""
    summary, verdict = result.summary, f"{result.status}: {result.message}"
    lines = [verdict, *summary["answer"]]
    if result.status in ("diverged", "infeasible"):
        lines = []
    if result.status not in ("converged", "completed"):
        say(verdict)
        lines = lines[1:]
    gap = result.metrics.get("optimality_gap")
    if lines and gap is not None and summary["reference"].get("unique", True):
        lines.append(f"optimality gap {gap:.2e} against the central solution")
    if summary["warnings"]:
        lines.append(f"{len(summary['warnings'])} warning(s) about the agents: see {SUMMARY} before you trust this")
    seconds, sent = summary["seconds"], summary["bytes"]
    size = f"{sent / 1e6:,.1f} MB" if sent >= 1e6 else f"{sent / 1e3:,.1f} kB"
    lines.append(f"{summary['messages']:,} messages, {size}, {seconds['iterate']:.2f} s")
    if "simulated" in seconds:
        lines[-1] += f"; on the simulated links {seconds['simulated']:.4g} s, with {summary['lost_messages']:,} lost"
    folder = shlex.quote(summary.get("written_to", str(job.out)))
    print("\n".join([*lines, f"results in {folder}; for plots: dffp report {folder}"]), flush=True)
