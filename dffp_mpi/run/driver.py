"""The one loop: rounds, samples, checkpoints, and the decision to stop."""

import math
import time
import weakref
from dataclasses import asdict
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import AgentError, describe_failure
from dffp_mpi.methods.absence import send_and_receive
from dffp_mpi.models.base import Reference
from dffp_mpi.models.scaler import NEVER
from dffp_mpi.results.history import COSTS, History
from dffp_mpi.results.result import NO_ANSWER
from dffp_mpi.run.argument_types import asks_to_stop, own_metrics
from dffp_mpi.run.checkpoints import Checkpoints
from dffp_mpi.run.constants import Revisions
from dffp_mpi.run.link_stall import LinkStallCheck, with_likely_cause
from dffp_mpi.run.metrics import Metrics, Sample
from dffp_mpi.run.monitor import Monitor
from dffp_mpi.run.progress import Progress
from dffp_mpi.run.setup import Setup
from dffp_mpi.run.verdict.judge import Ending, Judge
from dffp_mpi.transport.environment import say

_WARNINGS_SHOWN = 5
_SMALL = 50_000  # numbers in all agents' points, up to which a few more samples cost next to nothing


class Driver:
    """`history` and `warnings` are on the root alone. `calls` are the method's over all agents, at the last sample."""

    def __init__(
        self, setup: Setup, reference: Reference | None, checkpoints: Checkpoints | None, rounds_before: int = 0
    ) -> None:
        """The `rounds_before` are those of a `Solver`'s earlier solves, whose draws must not come again."""
        self._setup, self._checkpoints = setup, checkpoints
        self._metrics, self._is_scored = Metrics(setup, reference), reference is not None
        self.monitor, self.history, self._revisions = Monitor(warm=setup.context.warm), History(), Revisions()
        self.judge, self._link_stall = Judge(setup, self.monitor), LinkStallCheck()
        self.warnings: list[str] = []
        self.round = 0
        this = weakref.proxy(self)  # a cycle would keep the method's arrays until Python collects it
        setup.draws.clock = lambda: rounds_before + this.round
        self.calls, self._earlier_calls = np.zeros((2, 3))
        # A run that is scored, or has a fixed length, is an experiment. Others are not to pay for a curve.
        self._draws_curve = (self._is_scored or not setup.job.tol) and setup.context.count * setup.block.dim <= _SMALL
        self.resumed_from: int | None = None
        self.sample_seconds = 0.0
        # Exchanges, bytes between ranks and seconds before a resume.
        self._earlier = {"exchanges": 0, "wire_bytes": 0, "seconds": 0.0}
        self._exchanges_at_first = setup.world.exchanges
        self._has_callback, self._stop_asked = setup.world.broadcast(setup.job.callback is not None), False
        self._began = time.monotonic()
        self._wire_bytes_each = int(setup.world.sum(np.array([float(setup.exchange.halo_bytes)]))[0])

    def counts(self) -> dict[str, Any]:
        new = self._setup.world.exchanges - self._exchanges_at_first
        return {
            "exchanges": self._earlier["exchanges"] + new,
            "wire_bytes": self._earlier["wire_bytes"] + new * self._wire_bytes_each,
            "seconds": self._earlier["seconds"] + time.monotonic() - self._began,
        }

    def begin(self) -> None:
        """Measure the start and set up the method, or take both from the newest checkpoint."""
        setup = self._setup
        self._sample(for_callback=not setup.job.resume)
        setup.method.start()
        if self._checkpoints and setup.job.resume:
            saved, history = self._checkpoints.restore()
            self.history, self.monitor, self.warnings = history, Monitor.restored(saved["course"]), saved["warnings"]
            self.judge.monitor = self.monitor
            self.round = self.resumed_from = saved["round"]
            self._metrics.origin, self._earlier = saved["origin"], saved["counts"]
            self._revisions, self._link_stall = (
                Revisions(**saved["revisions"]),
                LinkStallCheck(**saved.get("astray", {})),
            )
            self._exchanges_at_first = setup.world.exchanges
            self.calls = self._earlier_calls = np.array(saved.get("calls") or [math.nan] * 3)  # older ones have none
            setup.agents.clear_calls()
            setup.note_departures(self.round)
        elif setup.world.is_root:
            self.history.rows[0, 1] = 0.0
        self._warn(setup.context.warnings)

    def run(self) -> Ending:
        job, world = self._setup.job, self._setup.world
        progress = Progress(job, self.round)
        if job.progress and world.is_root:
            world.on_look = lambda: self._show(progress)
        self._began, self.sample_seconds = time.monotonic(), 0.0
        try:
            return self._loop()
        finally:
            world.on_look = lambda: None
            if job.progress and world.is_root:
                progress.clear()

    def _show(self, progress: Progress) -> None:
        began = time.monotonic()
        progress.show(self.round, self.monitor)
        self.sample_seconds += time.monotonic() - began

    def _loop(self) -> Ending:
        job, world = self._setup.job, self._setup.world
        every = job.checkpoint_every or 2**62
        ending = None
        if self.monitor.round == self.round:
            ending = self._review(self._metrics.sample()) if self.round else self.monitor.ending(job)
        ending = ending or self._stopped()
        while not ending:
            if self.monitor.round < self.round == self._next_for_plots(self.round - 1):
                self._sample(only_for_plots=True)
                if ending := self._stopped():
                    if self._checkpoints and (job.checkpoint_every or job.resume):
                        self._checkpoints.save(self._state(), self.history)
                    break
            if self.round >= self._setup.next_revision(self.round):
                self._setup.revise_scaling(self.round)
            due = self.monitor.next_sample(job)
            due = max(due if job.sample_every else self._revisions.next_sample(self.monitor.round, due), self.round + 1)
            until = min(due, job.rounds, (self.round // every + 1) * every, self._next_for_plots(self.round))
            self._advance(min(until, self._setup.next_revision(self.round + 1)))
            stopped = world.exchanges >= world.last_exchange
            if self.round == due:
                ending = self._review(self._sample()) or self._stopped()
            last = bool(ending) or stopped or self.round >= job.rounds
            if self._checkpoints and (
                stopped or self.round % every == 0 or (last and (job.checkpoint_every or job.resume))
            ):
                self._checkpoints.save(self._state(), self.history)
            if last and not ending:
                # After the checkpoint, so that a resumed run samples the same rounds as an unbroken one.
                if self.monitor.round != self.round:
                    self._sample()
                ending = self.monitor.ending(job) or ("interrupted", self._interrupted())
        return ending

    def _next_for_plots(self, round: int) -> int:
        return self.monitor.next_for_plots(self._setup.job, round) if self._draws_curve else NEVER

    def _advance(self, until: int) -> None:
        method, exchange, world = self._setup.method, self._setup.exchange, self._setup.world
        (send, receive), swap = send_and_receive(method), exchange.exchange
        message, mixed = exchange.message, exchange.mixed
        while self.round < until:
            self.round += 1
            send(message)
            swap()
            receive(mixed)
            if world.exchanges >= world.last_exchange:
                break
        method._update_rows()

    def _sample(self, for_callback: bool = True, only_for_plots: bool = False) -> Sample:
        """One that is `only_for_plots` goes to the history and the callback, and nothing is decided from it."""
        began, setup = time.monotonic(), self._setup
        setup.note_departures(self.round)
        sample = self._metrics.sample()
        residual, self.calls = self._metrics.residual(sample), self._earlier_calls + sample.calls
        of_links, holders = setup.exchange.measures(), setup.context.holders
        x = holders.to_root(sample.user_mean) if self._has_callback or self._is_scored else sample.user_mean
        if setup.world.is_root:
            metrics = self._metrics.metrics(sample, residual, x) | of_links
            metrics |= {"operator_calls": self.calls[0], "terms": self.calls[2]}
            self.history.add({"round": self.round, "seconds": self.counts()["seconds"]} | metrics)
        if not only_for_plots:
            self._note(sample, residual)
        if self._has_callback and for_callback:
            self._stop_asked = setup.world.broadcast(setup.world.is_root and self._call_back(x, {*metrics}))
        if only_for_plots and self._stop_asked:
            self._note(sample, residual)
        self.sample_seconds += time.monotonic() - began
        return sample

    def _note(self, sample: Sample, residual: float) -> None:
        setup, previous, holders = self._setup, self.monitor.round, self._setup.context.holders
        self.monitor.note(self.round, residual, sample)
        has_diverged = self.monitor.verdict and self.monitor.verdict[0] == "diverged"
        if sample.outgrown or (setup.method.on_trial and has_diverged):  # these rounds will be undone
            self.monitor.verdict = None
        if self.round and (why := setup.model.infeasible(sample.user_mean, sample.user_total, sample.sums)):
            self.monitor.verdict = ["infeasible", why]
        if self.monitor.costly_metrics_are_due(previous, setup.job.tol) and self.round < setup.job.rounds:
            self._add_costly_metrics(converged=False)
        if (
            not setup.left
            and setup.block.watch.observe_sum(sample.mean, sample.total, sample.value_norms, holders.total)
        ) or sample.has_warnings:
            self._warn([f"{setup.context.label(row)}: {text}" for row, text in setup.block.watch.take_warnings()])

    def _add_costly_metrics(self, converged: bool) -> None:
        found = self._setup.model.costly_metrics(converged)
        if self._setup.world.is_root:
            self.history.amend(found)

    def _call_back(self, x: Vector, ours: set[str]) -> bool:
        """A dictionary that it returns goes into the history, but it cannot change `ours`."""
        try:
            answer = self._setup.job.callback(self.round, x.copy(), self.history.last_metrics())
        except BaseException as error:
            raise AgentError(f"The callback failed in round {self.round:,}: {describe_failure(error)}") from error
        if found := own_metrics(answer, ours | {*COSTS}):
            self.history.amend(found)
        return asks_to_stop(answer)

    def _stopped(self) -> Ending | None:
        return ("stopped", f"{self.monitor.reached()}, and the callback asked to stop.") if self._stop_asked else None

    def conclude(self, ending: Ending) -> tuple[Ending, Sample]:
        """The final status and message, and the last sample."""
        sample = self._metrics.sample()
        status, message = with_likely_cause(self.judge.conclude(ending, sample), self._setup)
        if status not in ("converged", "infeasible") and (seen := self._setup.model.diagnosis()):
            message = f"{message} {seen}"
        if self._setup.left:
            message = f"{message} It is the others' answer: {self._who_left()} left for good."
        if status not in NO_ANSWER:
            self._add_costly_metrics(converged=status == "converged")
        return (status, message), sample

    def _who_left(self) -> str:
        context, left = self._setup.context, self._setup.left
        own = map(context.label, np.flatnonzero(np.isin(context.agents, left)).tolist())
        labels = [label for theirs in context.world.allgather(list(own)) for label in theirs]
        return ", ".join(labels[:_WARNINGS_SHOWN]) + " and more" * (len(left) > _WARNINGS_SHOWN)

    def _warn(self, own: list[str]) -> None:
        for warning in (warning for theirs in self._setup.world.gather(own) for warning in theirs):
            self.warnings.append(warning)
            if len(self.warnings) <= _WARNINGS_SHOWN:
                say(f"warning: {warning}")
            elif len(self.warnings) == _WARNINGS_SHOWN + 1:
                say("warning: there are more like these in the summary.")

    def _review(self, sample: Sample) -> Ending | None:
        began = time.monotonic()
        ending = self.judge.ending(sample) or self._link_stall.ending(self._setup, self.monitor, sample)
        self.sample_seconds += time.monotonic() - began
        if not ending and self._revisions.checked_at < self.round:  # a resumed run may have done so
            self._revise_constants(sample)
        return ending

    def _revise_constants(self, sample: Sample) -> None:
        """Go on with other steps if a Lipschitz constant proved too small, or far too large."""
        setup = self._setup
        if self._revisions.revise(setup.block.watch, setup.method.x, self.round, sample, setup.context.count):
            setup.exchange.reductions += 1  # the numbers that the metrics carried
            setup.restart_method()

    def _state(self) -> dict[str, Any]:
        """Collective. The keys are those of the stored checkpoints."""
        state = {"round": self.round, "course": self.monitor.state(), "origin": self._metrics.origin}
        state["astray"] = asdict(self._link_stall)
        calls = self._earlier_calls + self._setup.world.sum(self._setup.agents.calls())
        state["calls"] = calls.tolist() if np.isfinite(calls).all() else None
        return state | {"counts": self.counts(), "warnings": self.warnings, "revisions": asdict(self._revisions)}

    def _interrupted(self) -> str:
        advice = f" Go on from the checkpoint with {self._setup.job.spelled('resume')}." if self._checkpoints else ""
        return f"Stopped after {self.round:,} rounds, with the residual at {self.monitor.residual:.2e}.{advice}"
