"""The solution in the terms of its kind of problem."""

import numpy as np

from dffp_mpi.report.parts import Section
from dffp_mpi.report.solutions.game import game_section
from dffp_mpi.report.solutions.learning import learning_section
from dffp_mpi.report.solutions.names import names_section
from dffp_mpi.report.solutions.opf import opf_section
from dffp_mpi.report.solutions.program import program_section
from dffp_mpi.report.solutions.vector import vector_section
from dffp_mpi.report.solutions.vpp import vpp_section
from dffp_mpi.results.layout import SOLUTION
from dffp_mpi.results.load_run import Run

# Any other kind is shown by its names, or else as a vector.
_SECTIONS = {
    "matrix-game": game_section,
    "least-squares": learning_section,
    "logistic": learning_section,
    "opf": opf_section,
    "program": program_section,
    "vpp": vpp_section,
}
_LARGEST_DRAWN = 1e150


def solution_section(run: Run) -> Section:
    status = run.summary.status
    if run.solution is None:
        return Section("No solution", "The agents stopped at different rounds, so their points were not kept.")
    if status == "diverged" or not (np.abs(run.solution.values) < _LARGEST_DRAWN).all():
        return Section("No solution", f"The last iterate has grown out of bounds. It is in {SOLUTION}.")
    has_names = "shared" in run.content or "cvxpy" in run.content
    is_apart = "parts" in run.content  # a grid's or a plant's own results then lie with its ranks
    kind = "" if is_apart and run.summary.kind in ("opf", "vpp") else run.summary.kind
    section = _SECTIONS.get(kind, names_section if has_names else vector_section)(run, run.solution)
    if is_apart:
        here = f"{len(run.parts()):,} of {run.summary.ranks:,}"
        section.facts["Ranks whose private results are here, in the folders rank-K"] = here
    if status == "infeasible":
        section.title = "Last iterate, which is no solution"
    elif not run.summary.rounds:
        section.title = "Starting point"
    elif status not in ("converged", "completed"):
        section.title = "Solution so far"
    return section
