"""The world of several MPI ranks. No call here blocks inside MPI, so a waiting rank still hears of trouble."""

import math
import os
import pickle
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from mpi4py import MPI

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import ERROR_CODES, AgentError, kind_of
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.collectives import MOST_RANKS_FOR_STAR, Started, start_broadcast, start_reduction
from dffp_mpi.transport.cores import count_cores, own_cores
from dffp_mpi.transport.environment import LEAST_SETUP_LIMIT, say
from dffp_mpi.transport.masks import rounded_up
from dffp_mpi.transport.meetings import Meetings, Report
from dffp_mpi.transport.stalls import StallWatch
from dffp_mpi.transport.supervision import announce_abort
from dffp_mpi.transport.world import LOOK_EVERY, Value, World

if TYPE_CHECKING:
    from dffp_mpi.transport.halo import Halo

_SPIN_FOR = 2e-4  # seconds before a rank with a core of its own yields it
_DOZE_AFTER = 0.02
_QUICK_POLLS = 16  # most waits end within these, which spare the clock and the checks of a long wait
# How long a failed rank waits for the others to hear of it, before it aborts them.
_GRACE_IN_ROUNDS, _GRACE_IN_SETUP = 10.0, 60.0
_SWAP_TAG = 1  # a round's messages have 0
LONGEST_MESSAGE = 2**30  # bytes. Before MPI 4, counts and offsets have 31 bits

_NONE = Started([])
_test_all, _start_all, _clock, _yield = MPI.Request.Testall, MPI.Prequest.Startall, time.monotonic, os.sched_yield


class MpiWorld(World):
    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        vendor, version = MPI.get_vendor()
        self.library = f"{vendor} {'.'.join(map(str, version))}"
        # Copies, so that our messages never meet the caller's.
        self._comm, self._control = _duplicate(comm), _duplicate(comm)
        self._meetings, self._stalls = Meetings(self._control), StallWatch(self._control)
        self._halo: Halo | None = None
        self._requests: list[Any] = []
        self._pack: Callable[[], None] | None = None
        self._unpack: Callable[[], None] | None = None
        self._start = self._poll = _idle
        self._reductions, self._last_reduction = 0, (0, False)
        self._unfinished, self._as_star = _NONE, False
        self._failure: BaseException | None = None
        self._give_up_at = math.inf
        self._bad_news: list[Report] | None = None
        self._agreed: BaseException | None = None
        self._crowding = math.inf
        places = self.allgather((socket.gethostname(), own_cores()))
        self.hosts = [host for host, _ in places]
        here = [cores for host, cores in places if host == self.hosts[self.rank]]
        self._crowding = len(here) / count_cores(here)
        self._as_star = len(here) == self.size <= MOST_RANKS_FOR_STAR and self._crowding > 1
        self._watch_ring()

    def sum(self, values: Vector) -> Vector:
        if self.masks:
            sizes = self.max(np.ldexp(np.sign(np.abs(values)), np.frexp(values)[1] - 1))
            values = values + self.masks.for_sum(sizes, self._reductions)
        return self._then_heed(self._reduce(values, False))

    def max(self, values: Vector) -> Vector:
        return self._then_heed(self._reduce(rounded_up(values) if self.masks else values, True))

    # Each of these opens with a reduction. Once all ranks have started that, all go on to its end.

    def swap(self, outgoing: Mapping[int, Rows], incoming: Mapping[int, Rows]) -> None:
        self._reduce(np.zeros(1), False)
        requests = [self._comm.Irecv(array, rank, _SWAP_TAG) for rank, array in incoming.items()]
        requests += [self._comm.Isend(array, rank, _SWAP_TAG) for rank, array in outgoing.items()]
        self._wait(requests, to_the_end=True)
        self._then_heed(None)

    def broadcast(self, value: Value) -> Value:
        packed = _pack(value) if self.is_root else np.empty(0, dtype=np.uint8)
        (length,) = self._reduce(np.array([float(packed.size)]), False)
        packed = packed if self.is_root else np.empty(int(length), dtype=np.uint8)
        for start in range(0, packed.size, LONGEST_MESSAGE):
            self._finish(start_broadcast(self._comm, self._as_star, packed[start : start + LONGEST_MESSAGE]), True)
        return self._then_heed(value if self.is_root else pickle.loads(packed.data))

    def gather(self, value: Value) -> list[Value]:
        packed = _pack(value)
        lengths = self._reduce(np.where(np.arange(self.size) == self.rank, float(packed.size), 0.0), False)
        counts = lengths.astype(np.int64)
        whole = np.empty(counts.sum() if self.is_root else 0, dtype=np.uint8)
        for own_part, roots_part in self._in_parts(packed, whole, counts):
            self._wait([self._comm.Igatherv(own_part, roots_part)], to_the_end=True)
        pieces = np.split(whole, np.cumsum(counts)[:-1]) if self.is_root else []
        return self._then_heed([pickle.loads(piece.data) for piece in pieces])

    def scatter(self, values: Sequence[Value] | None) -> Value:
        pieces = [_pack(value) for value in values] if values is not None and self.is_root else []
        lengths = np.array([float(piece.size) for piece in pieces]) if pieces else np.zeros(self.size)
        counts = self._reduce(lengths, False).astype(np.int64)
        own = np.empty(counts[self.rank], dtype=np.uint8)
        for own_part, roots_part in self._in_parts(own, np.concatenate(pieces) if pieces else None, counts):
            self._wait([self._comm.Iscatterv(roots_part, own_part)], to_the_end=True)
        return self._then_heed(pickle.loads(own.data))

    def _in_parts(self, own: Any, whole: Any, counts: Indices) -> Iterator[tuple[Any, Any]]:
        """The buffers of this rank and of the root for each stretch of `whole`, which has all ranks' bytes in a row."""
        firsts = np.cumsum(counts) - counts
        for start in range(0, int(counts.sum()), LONGEST_MESSAGE):
            end = start + LONGEST_MESSAGE
            begun, done = np.clip(start - firsts, 0, counts), np.clip(end - firsts, 0, counts)
            yield own[begun[self.rank] : done[self.rank]], [whole[start:end], done - begun] if self.is_root else None

    def _reduce(self, values: Vector, maximum: bool) -> Vector:
        if _clock() > self.next_look:
            self.look()
        values = np.ascontiguousarray(values, dtype=np.float64)
        result = np.empty_like(values)
        self._reductions += 1
        self._last_reduction = values.size, maximum
        self._unfinished = start_reduction(self._comm, self._as_star, values, result, maximum)
        self._finish_reduction(to_the_end=False)
        # A failed rank may have stood in for this reduction. It would not join the operation that this one opens.
        if self._meetings.request is not None:
            self._wait([self._meetings.request], to_the_end=True)
            self._conclude()
        if self._bad_news and not self._all_started():
            self._fail_together()
        return result

    def _finish_reduction(self, to_the_end: bool) -> None:
        requests, then = self._unfinished
        self._finish(requests, to_the_end)
        self._unfinished = _NONE
        if last := then():
            self._finish(last, True)

    def _all_started(self) -> bool:
        """Whether every rank had begun this rank's latest reduction before the failure."""
        return min(report.reductions for report in self._bad_news or ()) == self._reductions

    def _then_heed(self, result: Value) -> Value:
        if self._bad_news:
            self._fail_together()
        return result

    def connect(self, part: Part, rows: Rows, used: Any = None) -> None:
        from dffp_mpi.transport.halo import Halo
        from dffp_mpi.transport.polling import bound_to

        self._halo = Halo(self._comm, part, rows, used)
        self._requests, self._pack, self._unpack = self._halo.requests, self._halo.pack, self._halo.unpack
        self._start, self._poll = bound_to(self._requests, _QUICK_POLLS, self._crowding > 1)
        self.barrier()  # from here on, a rank that fails can stand in for its exchanges
        self._stalls.neighbours = {
            rank: f"agent {part.halo[where.start - part.agents.size]} on host {self.hosts[rank]} (rank {rank})"
            for rank, where in part.receives.items()
        }

    def exchange(self, meanwhile: Callable[[], None] | None) -> None:
        if _clock() > self.next_look:
            self.look()
        self.exchanges += 1
        if self._pack:
            self._pack()
        code = self._start()
        if meanwhile:
            meanwhile()
        if code := code or self._poll():
            if code > 0:
                raise MPI.Exception(code)
            self._wait(self._requests)
        if self._unpack:
            self._unpack()

    def _finish(self, requests: list[Any], to_the_end: bool) -> None:
        crowded = self._crowding > 1
        for _ in range(_QUICK_POLLS):
            if _test_all(requests):
                return
            if crowded:
                _yield()
        self._wait(requests, to_the_end=to_the_end)

    def _wait(self, requests: list[Any], *, to_the_end: bool = False) -> None:
        """Poll, because MPI's own waiting keeps the core from the very rank that is waited for."""
        since = _clock()
        yield_from = since if self._crowding > 1 else since + _SPIN_FOR
        look_at, doze_from = since + _DOZE_AFTER, since + _DOZE_AFTER * max(1, min(self._crowding, 50) / 5)
        while True:
            now = _clock()
            if now >= yield_from:
                _yield()
            if _test_all(requests):
                return
            if now > look_at:
                self._look_while_waiting(since, requests, to_the_end)
                if now > doze_from:
                    time.sleep(min((now - since) / 50, 0.005))

    def _look_while_waiting(self, since: float, requests: list[Any], to_the_end: bool) -> None:
        if self._failure and _clock() > self._give_up_at:
            self._abort(self._failure)
        limit = self.stall_limit if self.exchanges else max(self.stall_limit, LEAST_SETUP_LIMIT)
        if cause := self._stalls.check(since, limit):
            self._abort(AgentError(cause))
        meeting = self._meetings.request
        if meeting is None and not self._bad_news:
            self._attend_if_due()
        elif meeting is not None and requests[0] is not meeting and meeting.Test():
            self._conclude()
        if self._bad_news and not (to_the_end or (requests is self._unfinished.requests and self._all_started())):
            self._fail_together()

    def look(self) -> None:
        """Between operations. A rank that has reported where it is stays there until all have."""
        self.next_look = _clock() + LOOK_EVERY
        self._stalls.listen()
        if self._meetings.request is None and not self._bad_news:
            self._attend_if_due()
        self._sit_out_meeting()
        self.on_look()

    def _attend_if_due(self) -> None:
        news = self.stop_wanted and self.last_exchange == math.inf
        if news or self._meetings.is_called():
            self._attend(ask=news)

    def _attend(self, *, ask: bool, failed: bool = False, finished: bool = False) -> None:
        progress = self.exchanges, self._reductions, *self._last_reduction
        self._meetings.attend(Report(failed, finished, self.stop_wanted, *progress), ask=ask)
        self.next_look = 0.0

    def _sit_out_meeting(self) -> list[Report]:
        reports = []
        if self._meetings.request is not None:
            self._wait([self._meetings.request], to_the_end=True)
            reports = self._conclude()
        return self._then_heed(reports)

    def _conclude(self) -> list[Report]:
        reports = self._meetings.conclude()
        if any(report.failed for report in reports):
            self._bad_news = reports
        elif any(report.wants_stop for report in reports):
            self.last_exchange = min(self.last_exchange, max(report.exchanges for report in reports) + 1)
        return reports

    def _fail_together(self) -> NoReturn:
        """Stand in for the operations that others have started, so that none is left open. Then raise."""
        assert self._bad_news
        reports = self._bad_news
        ahead = max(reports, key=lambda report: report.reductions)
        if ahead.reductions > self._reductions:
            buffers = np.zeros(ahead.last_length), np.empty(ahead.last_length)
            self._unfinished = start_reduction(self._comm, self._as_star, *buffers, bool(ahead.last_was_max))
            self._reductions += 1
        self._wait(self._requests, to_the_end=True)
        while self.exchanges < max(report.exchanges for report in reports):
            self.exchanges += 1
            _start_all(self._requests)
            self._wait(self._requests, to_the_end=True)
        self._finish_reduction(to_the_end=True)
        first = min((report.exchanges, rank) for rank, report in enumerate(reports) if report.failed)[1]
        own = self._failure if self.rank == first else None
        told = own and (kind_of(own), str(own))
        kind, message = self._comm.bcast(told, first)
        self._bad_news = None
        self._agreed = own or kind(message)
        raise self._agreed

    @contextmanager
    def agreement(self) -> Iterator[None]:
        try:
            with super().agreement():
                yield
                self._sit_out_meeting()
                while True:
                    self._attend(ask=False, finished=True)
                    if all(report.finished for report in self._sit_out_meeting()):
                        break
        except tuple(ERROR_CODES) as error:
            if error is self._agreed:
                raise
            self._name_host(error)
            if isinstance(error.__cause__, MPI.Exception) and not self._failure:
                self._abort(error)
            self._failure = error
            grace = _GRACE_IN_ROUNDS if self.exchanges else _GRACE_IN_SETUP
            self._give_up_at = _clock() + grace * max(1, self._crowding / 10)
            self._sit_out_meeting()
            self._attend(ask=True, failed=True)
            self._sit_out_meeting()
        finally:
            self._failure = None

    def _name_host(self, error: BaseException) -> None:
        """Hosts need share no files, so it matters where one was missed."""
        place = f"on host {self.hosts[self.rank]}"
        if self.hosts[self.rank] != self.hosts[0] and str(error) and place not in str(error):
            error.args = (f"{place}: {error}",)

    def _abort(self, error: BaseException) -> NoReturn:
        time.sleep(min(0.1 * self.rank, 2.0))  # so that one of several speaks first, and ends the rest
        say(f"error: {str(error) or 'interrupted'}")
        code = ERROR_CODES[kind_of(error)]
        announce_abort(code)
        time.sleep(0.05)  # the launcher drops output that it has not yet passed on
        MPI.COMM_WORLD.Abort(code)
        os._exit(code)

    def _watch_ring(self) -> None:
        ring = {(self.rank - 1) % self.size, (self.rank + 1) % self.size}
        self._stalls.neighbours = {rank: f"rank {rank} on host {self.hosts[rank]}" for rank in ring}

    def disconnect(self) -> None:
        super().disconnect()
        if self._halo:
            self._halo.free()
        self._halo, self._requests, self._pack, self._unpack = None, [], None, None
        self._start = self._poll = _idle
        self._watch_ring()

    def close(self) -> None:
        self.disconnect()
        self._stalls.drain()
        self._comm.Free()
        self._control.Free()


def _idle() -> int | None:
    return None


def _duplicate(comm: MPI.Intracomm) -> MPI.Intracomm:
    copy, request = comm.Idup()
    while not request.Test():
        time.sleep(1e-4)
    return copy


def _pack(value: Any) -> Any:
    return np.frombuffer(bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)), dtype=np.uint8)
