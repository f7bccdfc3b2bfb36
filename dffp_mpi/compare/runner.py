"""Run a study: skip the cells that are stored, look for bad input with dry runs, and then run the rest."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from dffp_mpi.compare.cell import FAILED, REFUSED, Cell, Outcome
from dffp_mpi.compare.inputs import InputRecorder
from dffp_mpi.compare.progress import Progress
from dffp_mpi.compare.running import run_cell, run_in_processes
from dffp_mpi.compare.store import Store
from dffp_mpi.compare.study import Study
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import listing, nearest, quote
from dffp_mpi.transport.world import World

_IF_KILLED = Outcome(FAILED, "The ranks were killed or crashed during this cell.")


def _dry_run_label(cell: Cell) -> str:
    return " with ".join(filter(None, [cell.row_key.method, cell.row_key.setting]))


class Runner:
    """In a world of several ranks, all run each cell together. Otherwise `at_once` children run a cell each.

    Attributes:
        outcomes: on the root, by the cell's digest.
    """

    def __init__(self, study: Study, store: Store, world: World, at_once: int) -> None:
        self._study, self._store, self._world, self._at_once = study, store, world, at_once
        self._recorder = InputRecorder() if world.size > 1 else None
        self.outcomes: dict[str, Outcome] = {}

    def run(self, cleanup: ExitStack, *, overwrite: bool, quiet: bool) -> None:
        """The folder stays claimed until `cleanup` closes."""
        world = self._world
        with world.agreement():
            pending = world.broadcast(self._pending(overwrite) if world.is_root else [])
        dry_runs = self._dry_run(pending)
        with world.agreement():
            if world.is_root:
                self._refuse_bad_input(dry_runs)
                cleanup.enter_context(self._store.claimed())
                for cell in pending if overwrite else []:
                    self._store.forget(cell)  # so that a stopped comparison goes on without --overwrite
        progress = Progress(len(pending), len(self.outcomes), shown=world.is_root and not quiet)
        cleanup.callback(progress.clear)

        def keep(cell: Cell, outcome: Outcome) -> None:
            self.outcomes[cell.digest()] = outcome
            self._store.save(cell, outcome)
            progress.count(cell, outcome)

        self._execute(pending, keep, lambda cell: self._store.save(cell, _IF_KILLED))
        progress.clear()

    def _pending(self, overwrite: bool) -> list[Cell]:
        """Seed by seed, so that the early results cover the whole table. Those that failed before come last."""
        self._store.check()
        cells = {cell.digest(): cell for cell in self._study.cells}
        earlier = {} if overwrite else {key: found for key in cells if (found := self._store.load(cells[key]))}
        self.outcomes = {key: outcome for key, outcome in earlier.items() if outcome.ran}
        keys = sorted(cells, key=lambda key: (key in earlier, cells[key].seed or 0, cells[key].row_key.agents))
        return [cells[key] for key in keys if key not in self.outcomes]

    def _dry_run(self, pending: Sequence[Cell]) -> list[tuple[Cell, Outcome]]:
        """Set up each method once with each setting, and run no round."""
        first = {_dry_run_label(cell): cell for cell in reversed(pending)}
        dry_runs: dict[str, tuple[Cell, Outcome]] = {}
        self._execute(
            [cell.without_rounds() for cell in first.values()],
            lambda cell, outcome: dry_runs.update({_dry_run_label(cell): (cell, outcome)}),
            lambda cell: None,
        )
        return [dry_runs[label] for label in reversed(first) if label in dry_runs]

    def _refuse_bad_input(self, dry_runs: list[tuple[Cell, Outcome]]) -> None:
        for cell, outcome in dry_runs:
            if outcome.bad_input:
                all_fail_alike = len(dry_runs) > 1 and all(other == outcome for _, other in dry_runs)
                raise InputError(outcome.message if all_fail_alike else f"{_dry_run_label(cell)}: {outcome.message}")
        known = [*self.outcomes.values(), *(outcome for _, outcome in dry_runs)]
        if all(outcome.status == REFUSED for outcome in known):
            raise InputError(f"None of the methods fits the problem. {known[0].message}")
        names = list(dict.fromkeys(name for outcome in known for name in outcome.summary.get("metrics", ())))
        for metric in self._study.keys.metrics or []:
            if names and metric not in names:
                hint = " It needs --reference." if metric == "optimality_gap" else nearest(metric, names)
                raise InputError(f"This problem has no metric {quote(metric)}.{hint} It has {listing(names)}.")

    def _execute(
        self, cells: Sequence[Cell], finished: Callable[[Cell, Outcome], None], starting: Callable[[Cell], None]
    ) -> None:
        """Under mpiexec a crash ends this process too, so `starting` is called first, and can record the cell."""
        world = self._world
        if self._recorder is None:
            run_in_processes(cells, finished, at_once=self._at_once)
            return
        for cell in cells:
            with world.agreement():
                if world.is_root:
                    starting(cell)
            outcome = run_cell(cell, world, self._recorder)
            with world.agreement():
                if world.is_root:
                    finished(cell, outcome)
