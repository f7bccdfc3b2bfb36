"""From a compare file or a problem, and the flags, to the cells. No code of the user's runs here."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import chdir
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import msgspec

from dffp_mpi.compare.cell import Cell, RowKey
from dffp_mpi.compare.keys import MOST_CELLS, CompareKeys
from dffp_mpi.compare.sweep import settings_of
from dffp_mpi.compare.variants import Variant, choose_variants
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.problems.overrides import dotted_keys, override_key
from dffp_mpi.files.problems.schema import check_keys
from dffp_mpi.files.problems.toml_file import read_toml
from dffp_mpi.models.registry import KINDS
from dffp_mpi.network.choice import is_topology
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem import check_problem, load_graph
from dffp_mpi.run.problem_file import read_problem


@dataclass
class Study:
    """`cells` are in the order of the table."""

    keys: CompareKeys
    cells: list[Cell]
    printed: Path | None
    notes: list[str]


def plan_study(source: str, flags: Mapping[str, Any], *, quick: bool, ranks: int, fallback_agents: int) -> Study:
    """`flags` replace the file's keys. A cell gets `ranks` ranks, or one an agent if that is fewer."""
    in_file, folder = _read_keys(source, quick)
    overrides: dict[str, Any] = {}
    for dotted, value in (*in_file.set.items(), *flags.get("set", {}).items()):
        override_key(overrides, dotted, value)
    given = {name: value for name, value in flags.items() if name != "printed"} | {"set": overrides}
    given["sweep"] = dict(dotted_keys(in_file.sweep)) | flags.get("sweep", {})
    checked = check_keys(CompareKeys, given | {"problem": source})
    keys = msgspec.structs.replace(in_file, **{name: getattr(checked, name) for name in given})

    is_kind = keys.problem in KINDS
    problem = keys.problem if is_kind or not (folder / keys.problem).exists() else _absolute(folder / keys.problem)
    settings = {name: getattr(keys, name) for name in ("rounds", "tol", "reference", "sample_every")}
    base = Job(problem=problem, keys=keys.set, fallback_agents=fallback_agents, command="dffp compare", **settings)
    base.check()
    graphs = _locate_graphs(keys.graphs, Path() if "graphs" in flags else folder)
    variants = choose_variants(in_file.methods, flags.get("methods"), folder)
    notes: list[str] = []
    printed = _printed_file(in_file, keys, flags, folder, notes)
    with chdir(folder):
        cells = _all_cells(base, keys, graphs, variants, ranks, notes)
    return Study(keys, cells, printed, notes)


def _read_keys(source: str, quick: bool) -> tuple[CompareKeys, Path]:
    """The keys, and the folder where their paths begin."""
    path = Path(source)
    found = {} if source in KINDS or not path.exists() else read_toml(path)
    is_compare_file = bool(found) and "kind" not in found
    try:
        if is_compare_file and "problem" not in found:
            raise InputError("A compare file needs the key 'problem', and a problem file the key 'kind'. Add one.")
        keys = check_keys(CompareKeys, found if is_compare_file else {"problem": source})
        quick_keys = check_keys(CompareKeys, found | keys.quick, "quick.") if keys.quick else None
        if quick and not quick_keys:
            raise InputError("There is no table [quick] for --quick to use. Drop the flag.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return quick_keys if quick and quick_keys else keys, path.parent if is_compare_file else Path()


def _absolute(path: Path) -> str:
    return str(path.absolute())


def _locate_graphs(graphs: list[str] | None, folder: Path) -> Sequence[str | None]:
    """None stands for the problem's own graph."""
    if graphs is None:
        return [None]
    return [name if is_topology(name) or not (folder / name).exists() else _absolute(folder / name) for name in graphs]


def _printed_file(
    in_file: CompareKeys, keys: CompareKeys, flags: Mapping[str, Any], folder: Path, notes: list[str]
) -> Path | None:
    if "printed" in flags:
        return Path(flags["printed"])
    if in_file.printed.file is None:
        return None
    if (keys.rounds, keys.tol) != (in_file.rounds, in_file.tol) or flags.get("set") or keys.sweep:
        notes.append("The printed figures are for the file's own settings, so they are left out. See --printed.")
        return None
    return folder / in_file.printed.file


def _all_cells(
    base: Job, keys: CompareKeys, graphs: Sequence[str | None], variants: list[Variant], ranks: int, notes: list[str]
) -> list[Cell]:
    seeds: Sequence[int | None] = range(keys.seeds) if isinstance(keys.seeds, int) else keys.seeds or [None]
    _refuse_repeats("seeds", seeds)
    _refuse_repeats("agents", keys.agents or [])
    networks = _networks(base, graphs, keys.agents, notes)
    settings = settings_of(keys.sweep)
    if (count := len(networks) * len(settings) * len(variants) * len(seeds)) > MOST_CELLS:
        raise InputError(f"This comparison has {count:,} cells. Split it into parts of at most {MOST_CELLS:,}.")
    first = replace(base, keys=base.keys | next(iter(settings.values())))
    seeded = {seed: seed_keys(first, seed) for seed in seeds}
    shared = {name: getattr(base, name) for name in ("problem", "rounds", "tol", "reference", "sample_every")}
    cells = []
    for (graph, title, agents), setting, variant, seed in product(networks, settings, variants, seeds):
        own = {f"method.{name}": value for name, value in variant.parameters.items()} | seeded[seed] | settings[setting]
        job = shared | {"keys": base.keys | own, "graph": graph, "agents": agents, "method": variant.name}
        cells.append(Cell(RowKey(title, agents, variant.label, setting), seed, job, min(ranks, agents), os.getcwd()))
    return cells


def seed_keys(base: Job, seed: int | None) -> dict[str, Any]:
    """The keys that make all of a run's draws follow from `seed`."""
    if seed is None:
        return {}
    keys = read_problem(base)
    has_seed = "seed" in check_problem(keys, base).kind.Keys.__struct_fields__
    return dict.fromkeys(["network.seed", *["seed"] * has_seed, *["links.seed"] * ("links" in keys)], seed)


def _networks(
    base: Job, graphs: Sequence[str | None], sizes: list[int] | None, notes: list[str]
) -> list[tuple[str | None, str, int]]:
    """Each graph with its title and size. Sizes are for topologies: a file has its own."""
    jobs = [replace(base, graph=graph) for graph in graphs]
    problems = [check_problem(read_problem(job), job) for job in jobs]
    sources = [str(problem.graph) for problem in problems]
    _refuse_repeats("graphs", sources)
    names = Counter(Path(source).name for source in sources)
    if sizes and not any(is_topology(problem.graph) for problem in problems):
        notes.append("A graph file has its own number of agents, so the sizes that were given are not used.")
    networks = []
    for job, problem, source in zip(jobs, problems, sources, strict=True):
        title = Path(source).name if names[Path(source).name] == 1 or job.graph is None else os.path.relpath(source)
        for size in sizes if sizes and is_topology(problem.graph) else [None]:
            networks.append((job.graph, title, load_graph(problem, replace(job, agents=size))[0].size))
    return networks


def _refuse_repeats(key: str, values: Sequence[Any]) -> None:
    for value in (value for value, count in Counter(values).items() if count > 1):
        raise InputError(f"{key} has {quote(str(value))} twice. Drop one.")
