"""Evaluate all agents at points off the run's path. The root asks and decides, so the ranks cannot disagree."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from dffp_mpi.arrays import Points, Rows, Vector
from dffp_mpi.errors import AgentFault
from dffp_mpi.run.observed import Observed
from dffp_mpi.run.setup import Setup
from dffp_mpi.run.verdict.entries import Entries

Given = ParamSpec("Given")
Value = TypeVar("Value")

EPSILON = float(np.finfo(float).eps)
_JITTERS, _JITTER = 2, 2 * EPSILON
MAGNIFIED = 2.0**20  # times a last digit, so that the change is not lost beside a large term
_VANISHING = 1e-30  # times a step: with so short a step, a resolvent is the projection on its domain
# A step that looks for kinks moves an agent 4 times the reach, and is at most 1e12 times the agent's own step.
_PAST_KINKS, _MOST_STRETCH = 4.0, 1e12
# A kink must show above 8 times the resolvent's round-off, or above 1e-4 times the reach.
_NOISES, _MOST_NOISE = 8.0, 1e-4


class Evaluation(NamedTuple):
    imbalance: Vector  # Σ(Gᵢpᵢ + ξᵢ), where ξᵢ ∈ Tᵢpᵢ
    point: Vector  # the mean of the pᵢ


class Noise(NamedTuple):
    """By entry, the round-off in ΣGᵢpᵢ, and in the whole imbalance."""

    of_operators: Vector
    of_imbalance: Vector


class Normals(NamedTuple):
    """The vectors from each agent's set to a point: their sum, and the sum, maximum and squares of their sizes."""

    total: Vector
    sizes: Vector
    largest: float
    squares: float


def _query(method: Callable[Concatenate["Probe", Given], Value]) -> Callable[Concatenate["Probe", Given], Value]:
    """The root calls such a method, and the other ranks follow. Inside it, a vector may be a row for each agent."""

    @wraps(method)
    def ask(probe: "Probe", /, *given: Given.args, **named: Given.kwargs) -> Value:
        own: Any = probe.entries.pass_on((method.__name__, given), probe.x) if probe.world.is_root else (None, given)
        probe.queries += 1
        return method(probe, *own[1], **named)

    return ask


class Probe:
    """Agent i is at xᵢ = Jᵢ(argumentᵢ). Asked about a point y, it answers from pᵢ = Jᵢ(y + argumentᵢ − xᵢ).

    So G is only called within T's domain, and the multipliers that the run has found are kept. Where an agent's
    function fails off the path, the answer is NaN.

    Attributes:
        count: the number of agents on all ranks.
        scaling: of the root's vectors.
    """

    def __init__(self, setup: Setup, entries: Entries, seen: Observed) -> None:
        self._setup, self.entries, self.scaling = setup, entries, entries.scaling(setup.scaling)
        self.world, self.count, self.steps = entries.world, entries.count, setup.method.steps
        self.block, self.x, self.argument = seen
        self.queries = 0

    def on_root(self, inquiry: Callable[[], Value]) -> Value:
        """Run `inquiry` on the root while the other ranks answer its queries. It leaves no trace on the run."""
        found: Any = None
        with self.block.leaving_no_trace(), np.errstate(all="ignore"):
            if self.world.is_root:
                found = inquiry()
                self.entries.pass_on(None, self.x)
            else:
                while asked := self.entries.pass_on(None, self.x):
                    getattr(self, asked[0])(*asked[1])
            self._resolved(self.argument, self.steps)  # a user's resolvent may remember its last answer
        return self.world.broadcast(found)

    def views(self, points: Points) -> Points:
        """The entries in the user's variables, less any shift. Under a scaling, those in the method's follow."""
        scaling = self.scaling if points.ndim == 1 else self._setup.scaling
        if scaling.name == "none":
            return points
        shift = scaling.invert(np.zeros(points.shape[-1]))
        return np.concatenate([scaling.invert(points) - shift, points], axis=-1)

    @_query
    def at_iterates(self) -> Any:
        """By entry: Σ(Gᵢxᵢ + ξᵢ), the sum of its terms' sizes, and in `views` the root mean square of the Gᵢxᵢ."""
        values, subgradients = self._measured(self.x), (self.argument - self.x) / self.steps[:, None]
        found = self.entries.sums(
            imbalance=values + subgradients,
            term_sizes=np.abs(values) + np.abs(subgradients),
            values=np.square(self.views(values)),
            inverse_steps=float((1 / self.steps).sum()),
        )
        found.values = np.sqrt(found.values.reshape(-1, found.imbalance.size) / self.entries.holders).ravel()
        return found

    @_query
    def disagreement(self, mean: Vector) -> Vector:
        return self._farthest(self.x - mean)

    @_query
    def moves(self, point: Vector) -> Vector:
        """In `views`, the most that any pᵢ differs from xᵢ."""
        return self._farthest(self._points(point) - self.x)

    @_query
    def largest_response(self, since: Vector, factors: list[float], *points: Vector) -> Vector:
        """In `views`, the most that any pᵢ at one of the points differs from that at `since`, over its factor."""
        origin, largest = self._points(since), np.zeros(1)
        for factor, point in zip(factors, points, strict=True):
            largest = np.maximum(largest, np.abs(self.views(self._points(point) - origin)) / factor)
        return self.entries.largest(np.nan_to_num(largest, nan=np.inf, posinf=np.inf))

    @_query
    def difference(self, ahead: Vector, behind: Vector) -> Vector:
        """Of the imbalances at two points."""
        found = self.entries.sums(ahead=np.add(*self._answers(ahead)[1:]), behind=np.add(*self._answers(behind)[1:]))
        return found.ahead - found.behind

    @_query
    def evaluate(self, point: Vector) -> Evaluation:
        points, values, subgradients = self._answers(point)
        found = self.entries.sums(imbalance=values + subgradients, points=points)
        return Evaluation(found.imbalance, found.points / self.entries.holders)

    @_query
    def noise(self, point: Vector, sizes: Vector) -> Noise:
        """How much the Gᵢpᵢ and the ξᵢ change when the point moves by the last digits of numbers of these `sizes`."""
        terms = self._answers(point)[1:]
        largest = [EPSILON * np.abs(rows) for rows in terms]
        changes = jitters(sizes * _JITTER)
        for jitter in changes:
            for most, rows, moved in zip(largest, terms, self._answers(point + jitter)[1:], strict=True):
                np.maximum(most, np.abs(np.subtract(moved, rows, out=moved), out=moved), out=most)
            del moved  # before the next answers are made, or this would be the peak of a run's memory
        # Where large terms cancel, G changes in coarse steps and may not respond at all. A larger move shows its slope.
        values = terms[0]
        del terms, rows
        moved = np.abs(self._measured(self._points(point + MAGNIFIED * changes[-1])) - values) / MAGNIFIED
        np.fmax(largest[0], moved, out=largest[0], where=(largest[0] <= EPSILON * np.abs(values)) & (moved < np.inf))
        del values, moved
        largest[1] += largest[0]
        return Noise(*map(self.entries.norms, largest))

    @_query
    def kink_distance(self, reach: float) -> Vector:
        """In `views`, how far the agents' kinks and corners lie from their points, as seen from `reach` away.

        If T were a cone with its apex at xᵢ, the resolvent's move would be in proportion to the change of its argument
        and to its step. This is the part of the move that is not.
        """
        moved = np.abs(self.argument - self.x).max(axis=1)
        steps = self.steps * np.fmin(_PAST_KINKS * reach / moved, _MOST_STRETCH)
        found = np.zeros_like(self.x)
        for change in jitters(np.full(self.x.shape[1], reach)):
            once, twice, thrice = (self._resolved(self.x + k * change, k * steps) - self.x for k in (1, 2, 3))
            fixed, doubt = np.abs(2 * once - twice), np.abs(once - 2 * twice + thrice).max(axis=1)
            is_no_noise = fixed.max(axis=1) > np.minimum(_NOISES * doubt, _MOST_NOISE * reach)
            found[is_no_noise] = np.maximum(found, fixed)[is_no_noise]
        return self._farthest(found)

    @_query
    def normals(self, point: Vector) -> Normals:
        return self._added_up(point - self._nearest(point))

    @_query
    def far_normals(self, point: Vector, least: Vector, reach: float) -> Normals:
        """Drop the normals' entries below `least`, go `reach` times as far along them, and take the normals there."""
        nearest = self._nearest(point)
        normals = point - nearest
        far = nearest + reach * np.where(np.abs(normals) > least, normals, 0.0)
        return self._added_up((far - self._projected(far)) / reach)

    @_query
    def agents_away(self, point: Vector, least: float) -> list[str]:
        """Those whose sets are more than `least` from the point in some entry."""
        gaps = np.abs(point - self._nearest(point)).max(axis=1)
        own = [self._setup.context.label(row) for row in np.flatnonzero(gaps > least).tolist()]
        return [label for theirs in self.world.gather(own) for label in theirs]

    def _added_up(self, normals: Rows) -> Normals:
        found = self.entries.sums(total=normals, sizes=np.abs(normals), squares=np.square(normals))
        largest = float(self.world.max(np.abs(normals).max(keepdims=True)[0])[0])
        return Normals(found.total, found.sizes, largest, float(found.squares.sum()))

    def _farthest(self, moves: Rows) -> Vector:
        return self.entries.largest(np.nan_to_num(np.abs(self.views(moves)), nan=np.inf, posinf=np.inf))

    def _points(self, point: Vector) -> Rows:
        return self._resolved(point + (self.argument - self.x), self.steps)

    def _answers(self, point: Vector) -> tuple[Rows, Rows, Rows]:
        """pᵢ, Gᵢpᵢ and ξᵢ."""
        points = self._points(point)
        return points, self._measured(points), (point + (self.argument - self.x) - points) / self.steps[:, None]

    def _nearest(self, point: Vector) -> Rows:
        return self._projected(np.broadcast_to(point, self.x.shape).copy())

    def _projected(self, points: Rows) -> Rows:
        return self._resolved(points, _VANISHING * self.steps)

    def _resolved(self, argument: Rows, steps: Vector) -> Rows:
        return _attempt(lambda out: self.block.resolve(argument, steps, out), argument)

    def _measured(self, points: Rows) -> Rows:
        return _attempt(lambda out: self.block.measure(points, out), points)


def jitters(sizes: Points) -> Points:
    """A few random changes of about these sizes, and their opposites. They are the same in every run."""
    random = np.random.default_rng(0)
    shape = (_JITTERS, sizes.shape[-1])
    shares = random.uniform(0.5, 1.0, shape) * random.choice([-1.0, 1.0], shape)
    return np.array([sizes * share for share in (*shares, *-shares)])


def _attempt(fill: Callable[[Rows], None], given: Rows) -> Rows:
    out = np.empty_like(given)
    try:
        if np.isfinite(given).all():
            fill(out)
            return out
    except AgentFault:  # a failure on the run's path comes again, and then names its agent
        pass
    return np.full_like(given, np.nan)
