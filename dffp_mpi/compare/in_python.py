"""The Python entry to a comparison. Each run is a call of `solve`, so it takes whatever `solve` takes."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dffp_mpi.compare.cell import Cell, Outcome, RowKey
from dffp_mpi.compare.comparison import Comparison
from dffp_mpi.compare.keys import CompareKeys
from dffp_mpi.compare.progress import Progress
from dffp_mpi.compare.rows import Row
from dffp_mpi.compare.running import outcome_of, outcome_of_error
from dffp_mpi.compare.study import seed_keys
from dffp_mpi.compare.variants import Variant, choose_variants
from dffp_mpi.errors import AgentError, InputError, WrongType
from dffp_mpi.files.problems.schema import check_keys
from dffp_mpi.methods.base import Method
from dffp_mpi.operators.agent import Agent
from dffp_mpi.results.result import Result
from dffp_mpi.run.job import Job
from dffp_mpi.run.solve import solve
from dffp_mpi.transport.environment import display
from dffp_mpi.transport.launchers import launched_rank

_ONLY_FOR_SOLVE = {
    "method": "Give methods, a list.",
    "parameters": 'Put them in an entry of methods, such as {"name": "ni-dffp", "r": 4}.',
    "out": "For files, use the command dffp compare.",
}


def compare(
    problem: Callable[..., Agent] | str | os.PathLike[str],
    graph: Any = None,
    agents: int | None = None,
    *,
    methods: Sequence[str | type[Method] | Mapping[str, Any]] | None = None,
    seeds: int | Iterable[int] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Comparison:
    """Run several methods on one problem, one after the other.

    Args:
        problem: as for `solve`, and so are `graph` and `agents`.
        methods: by default all that are built in. Each is a name, a subclass of `Method`, or a dictionary with
            parameters and a label, such as {"name": "ni-dffp", "r": 4, "label": "r=4"}.
        seeds: how many, counted from 0, or which. A seed draws the problem, the graph and the links' faults, and
            `make_agent` gets it if it has a parameter `seed`.
        progress: count the runs on stderr. By default only in a notebook.
        **settings: further arguments of `solve`, such as `tol`, `rounds`, `links`, `reference` and `ranks`.

    Raises:
        InputError: for bad input. A method that does not fit the problem is only listed as refused.
        AgentError: if every run fails.
    """
    for name in (name for name in _ONLY_FOR_SOLVE if name in settings):
        raise WrongType(f"compare takes no {name}. {_ONLY_FOR_SOLVE[name]}")
    variants, chosen = _variants(methods), _seeds(seeds)
    keys = dict(settings.pop("keys", None) or {})
    base = Job(problem=Path(problem) if isinstance(problem, os.PathLike) else problem, keys=keys)
    if settings.get("links") is not None:
        base.keys = {"links.seed": 0} | keys
    shown = (display() == "notebook" if progress is None else progress) and launched_rank() == 0
    tally = Progress(len(variants) * len(chosen), 0, shown=shown)
    outcomes: dict[str, dict[int | None, Outcome]] = {variant.label: {} for variant in variants}
    results: dict[str, list[Result]] = {variant.label: [] for variant in variants}
    errors: list[Exception] = []
    for seed in chosen:
        own: dict[str, Any] = settings | {"keys": keys | seed_keys(base, seed), "progress": False}
        for variant in variants:
            try:
                result = solve(problem, graph, agents, method=variant.name, parameters=variant.parameters, **own)
            except (InputError, AgentError) as error:
                if (outcome := outcome_of_error(error)).bad_input:
                    raise
                errors.append(error)
            else:
                outcome = outcome_of(result)
                results[variant.label].append(result)
            outcomes[variant.label][seed] = outcome
            tally.count(Cell(_row_key(results, variant.label), seed, {}, 1, ""), outcome)
    tally.clear()
    if not any(results.values()):
        raise next((error for error in errors if isinstance(error, AgentError)), errors[0])
    return Comparison([Row(_row_key(results, label), found) for label, found in outcomes.items()], results)


def _variants(methods: Any) -> list[Variant]:
    if methods is None:
        return choose_variants(None, None, Path())
    if isinstance(methods, str | Mapping) or not isinstance(methods, Iterable):
        raise WrongType(f'methods is {methods!r:.60}. Give a list, such as ["auto", "nids"].')
    if not (entries := [dict(entry) if isinstance(entry, Mapping) else entry for entry in methods]):
        raise InputError("methods is empty. Name one, or leave it out.")
    return choose_variants(entries, None, Path())


def _seeds(seeds: Any) -> Sequence[int | None]:
    if seeds is None:
        return [None]
    given = list(seeds) if isinstance(seeds, Iterable) else [seeds]
    if not all(isinstance(seed, numbers.Integral) and not isinstance(seed, bool) for seed in given):
        raise WrongType(f"seeds is {seeds!r:.60}. Give how many, or a list of whole numbers.")
    plain = list(dict.fromkeys(map(int, given))) if isinstance(seeds, Iterable) else int(seeds)
    check_keys(CompareKeys, {"problem": "", "seeds": plain})
    return range(plain) if isinstance(plain, int) else plain


def _row_key(results: Mapping[str, list[Result]], label: str) -> RowKey:
    """All runs have the same network, so any result can name it."""
    for result in (result for found in results.values() for result in found):
        return RowKey(Path(result.summary["network"]["graph"]).name, result.summary["agents"], label)
    return RowKey("a graph", 0, label)
