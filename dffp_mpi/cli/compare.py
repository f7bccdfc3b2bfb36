"""`dffp compare`."""

import argparse
import re
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dffp_mpi.cli.failure import report_error
from dffp_mpi.cli.problem_flags import whole_number
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.files.hints import counted
from dffp_mpi.files.problems.overrides import parse_override
from dffp_mpi.models.registry import KINDS
from dffp_mpi.run.job import AGENTS, ROUNDS, TOL, check_processes
from dffp_mpi.transport.environment import say, usable_cores
from dffp_mpi.transport.installation import find_installation
from dffp_mpi.transport.launchers import under_launcher

if TYPE_CHECKING:
    from dffp_mpi.compare.printed import Printed
    from dffp_mpi.compare.rows import Row
    from dffp_mpi.compare.study import Study
    from dffp_mpi.transport.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument

    def add_list(flag: str, metavar: str, help: str) -> None:
        add(flag, metavar=metavar, nargs="+", action="extend", help=help)

    add("problem", help=f"a compare file, a problem file, or one of {', '.join(KINDS)}")
    add_list("--methods", "M", "methods, such as auto ni-dfb,variant=max file.py:Class (default: all unsampled)")
    add_list("--graphs", "G", "topologies or files (default: the problem's own)")
    add_list("--agents", "N", "the sizes of the topologies")
    add_list("--seeds", "S", "how many seeds, counted from 0; or which, as several numbers or FIRST-LAST")
    add_list("--metrics", "NAME", "metrics to show; the first is plotted (default: optimality_gap, else residual)")
    add("--rounds", metavar="K", type=whole_number, help=f"the limit of each run (default: {ROUNDS})")
    add("--tol", metavar="T", type=float, help=f"the residual to stop at ({TOL}); 0 runs K rounds")
    add("--sample-every", metavar="K", type=whole_number, help="take the metrics every K rounds")
    add("--reference", action=argparse.BooleanOptionalAction, help="score against the central solution")
    add("--set", metavar="KEY=VALUE", action="append", help="override a key of the problem")
    add("--sweep", metavar="KEY=A,B", action="append", help="run with each of these values, as in links.loss=0,0.1")
    add("--printed", metavar="CSV", help="figures to put beside ours")
    add("--quick", action="store_true", help="use the table [quick] of the compare file")
    add("--ranks", metavar="R", type=whole_number, help="give each run R MPI ranks (default: one process)")
    add("--jobs", metavar="J", type=whole_number, help="runs side by side (default: as many as fill the cores)")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        help="a folder; runs that it holds are not repeated (default: under results/)",
    )
    add("--overwrite", action="store_true", help="repeat the runs that DIR holds")
    add("--no-plots", action="store_true", help="write the tables alone")
    add("--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    from dffp_mpi.transport.joining import join_world

    with join_world() as world:
        try:
            return _compare(arguments, world)
        except (InputError, AgentError, KeyboardInterrupt) as error:
            return report_error(error, world.is_root)


def _compare(arguments: argparse.Namespace, world: "World") -> int:
    from dffp_mpi.compare.rows import group_rows
    from dffp_mpi.compare.runner import Runner
    from dffp_mpi.compare.store import Store

    with world.agreement():
        ranks, at_once = _choose_processes(arguments, world)
        study, printed = _plan(arguments, world, ranks)
    folder = arguments.out or Path("results", "compare-" + re.sub(r"[^\w-]", "_", Path(arguments.problem).stem))
    runner = Runner(study, Store(folder), world, at_once)
    with ExitStack() as cleanup:
        try:
            runner.run(cleanup, overwrite=arguments.overwrite, quiet=arguments.quiet)
            with world.agreement():
                rows = group_rows(study.cells, runner.outcomes) if world.is_root else []
                return world.broadcast(_publish(arguments, study, rows, printed, folder) if rows else 0)
        except KeyboardInterrupt:
            kept = counted(sum(outcome.ran for outcome in runner.outcomes.values()), "finished cell")
            again = "Repeat the command" + " without --overwrite" * arguments.overwrite
            raise KeyboardInterrupt(f"interrupted, with {kept} kept in {folder}. {again} to go on.") from None


def _choose_processes(arguments: argparse.Namespace, world: "World") -> tuple[int, int]:
    """The ranks of a cell, and the cells at a time."""
    ranks, jobs = arguments.ranks, arguments.jobs
    if under_launcher():
        if ranks not in (None, world.size) or jobs not in (None, 1):
            raise InputError("Under mpiexec all ranks run one cell at a time together. Drop --ranks and --jobs.")
        return world.size, 1
    for flag, value in {"--ranks": ranks, "--jobs": jobs}.items():
        if value is not None:
            check_processes(flag, value)
    if (ranks := ranks or 1) > 1:
        find_installation()
    return ranks, jobs or max(1, usable_cores() // ranks)


def _plan(arguments: argparse.Namespace, world: "World", ranks: int) -> tuple["Study", "Printed"]:
    """The root reads the files, and all ranks get its study."""
    from dffp_mpi.compare.printed import read_printed
    from dffp_mpi.compare.study import plan_study

    plan = None
    if world.is_root:
        agents = world.size if world.size > 1 else max(AGENTS, ranks)
        flags = _keys_from(arguments)
        study = plan_study(arguments.problem, flags, quick=arguments.quick, ranks=ranks, fallback_agents=agents)
        row_keys = [cell.row_key for cell in study.cells]
        if (fewest := min(row_key.agents for row_key in row_keys)) < world.size:
            raise InputError(
                f"There are more ranks ({world.size}) than agents ({fewest}). Start fewer, or drop mpiexec and "
                "give --ranks, which fits itself to each size."
            )
        plan = study, read_printed(study.printed, row_keys) if study.printed else {}
    plan = world.broadcast(plan)
    assert plan
    return plan


def _keys_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as the keys of a compare file."""
    keys = {name: getattr(arguments, name) for name in ("rounds", "tol", "sample_every", "reference", "printed")}
    readers: dict[str, Any] = {"methods": _methods, "graphs": list, "metrics": list, "agents": _sizes, "seeds": _seeds}
    for name, read in readers.items():
        if words := getattr(arguments, name):
            parts = ([word] if Path(word).is_file() else word.split(",") for word in words)
            keys[name] = read([part.strip() for several in parts for part in several if part.strip()])
    keys["set"] = dict(map(parse_override, arguments.set)) if arguments.set else None
    keys["sweep"] = dict(map(_sweep, arguments.sweep)) if arguments.sweep else None
    return {name: value for name, value in keys.items() if value is not None}


def _sweep(text: str) -> tuple[str, list[Any]]:
    key, _, words = (part.strip() for part in text.partition("="))
    if not (key and words):
        raise InputError(f"--sweep '{text}' must have the form KEY=A,B, such as links.loss=0,0.1.")
    if isinstance(whole := parse_override(text)[1], list):
        return key, whole
    return key, [parse_override(f"{key}={word.strip()}")[1] for word in words.split(",") if word.strip()]


def _methods(words: list[str]) -> list[Any]:
    """KEY=VALUE belongs to the method before it."""
    entries: list[Any] = []
    for word in words:
        if not re.match(r"\w+\s*=", word):
            entries.append(word)
        elif not entries:
            raise InputError(f"--methods starts with '{word}'. Put the method first, as in ni-dffp,r=4.")
        else:
            key, value = parse_override(word)
            entry = entries[-1] if isinstance(entries[-1], dict) else {"name": entries[-1]}
            entries[-1] = entry | {key: word.partition("=")[2] if key == "label" else value}
    return entries


def _sizes(words: list[str], flag: str = "--agents") -> list[int]:
    try:
        return [whole_number(word) for word in words]
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{flag}: {error}. See 'dffp compare --help'.") from None


def _seeds(words: list[str]) -> int | list[int]:
    from dffp_mpi.compare.keys import MOST_CELLS

    seeds: list[int] = []
    for word in words:
        if span := re.fullmatch(r"(\d{1,18})-(\d{1,18})", word):
            if not 0 <= int(span[2]) - int(span[1]) < MOST_CELLS:
                raise InputError(f"--seeds {word} must run upwards, over at most {MOST_CELLS:,} seeds.")
            seeds += range(int(span[1]), int(span[2]) + 1)
        elif len(words) == 1:
            return _sizes(words, "--seeds")[0]
        else:
            seeds += _sizes([word], "--seeds")
    return seeds


def _publish(arguments: argparse.Namespace, study: "Study", rows: list["Row"], printed: "Printed", folder: Path) -> int:
    from dffp_mpi.compare.cell import FAILED
    from dffp_mpi.compare.output import remarks, remove_files, terminal_report, write_files
    from dffp_mpi.compare.printed import pair_up
    from dffp_mpi.compare.rows import default_metric
    from dffp_mpi.compare.store import Store
    from dffp_mpi.results.layout import LAST_ATTEMPT

    metrics = study.keys.metrics or [default_metric(rows)]
    pairs = pair_up(rows, printed, study.keys.printed)
    command = shlex.join(["dffp", *arguments.words])
    remove_files(folder / LAST_ATTEMPT)
    if any(map(Store(folder).has_regressed, study.cells)):
        say(f"note: cells that ran before have failed, so {folder} keeps its earlier tables and plots.")
        folder /= LAST_ATTEMPT
    write_files(folder, rows, metrics, pairs, plots=not arguments.no_plots, command=command)
    notes = study.notes + [f"{study.printed} has no figures for these graphs and sizes."] * bool(printed and not pairs)
    print(terminal_report(rows, metrics, pairs) + f"results in {shlex.quote(str(folder))}", flush=True)
    for line in (*remarks(rows), *(f"note: {note}" for note in notes)):
        say(line)
    return int(any(outcome.status == FAILED for row in rows for outcome in row.outcomes.values()))
