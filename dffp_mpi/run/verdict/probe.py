"""Ask all agents about points off the run's path. The root asks and decides, so the ranks cannot disagree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from dffp_mpi.arrays import Points, Rows, Vector
from dffp_mpi.errors import AgentFault
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.scaling import Scaling
from dffp_mpi.run.verdict.entries import Entries
from dffp_mpi.transport.world import World

Given = ParamSpec("Given")
Value = TypeVar("Value")

EPSILON = float(np.finfo(float).eps)
_JITTERS, _JITTER = 2, 2 * EPSILON
_VANISHING = 1e-30  # of a step, which turns a resolvent into the projection on its domain
_PAST_KINKS, _MOST_STRETCH = 4.0, 1e12  # a long step moves an agent so many reaches, and is so many of its own at most
_NOISES, _MOST_NOISE = 8.0, 1e-4  # of a resolvent far from the run's path; the second is a share of the way there


class Reading(NamedTuple):
    force: Vector  # Σ(Gᵢpᵢ + ξᵢ), where ξᵢ ∈ Tᵢpᵢ
    point: Vector  # the mean of the pᵢ


class Noise(NamedTuple):
    """The round-off in a reading's force, and the part of it that comes from the Gᵢ."""

    of_pulls: Vector
    of_force: Vector


class Normals(NamedTuple):
    """Of the vectors from each agent's set to a point: their sum, and of their sizes the sum, largest and squares."""

    total: Vector
    sizes: Vector
    largest: float
    squares: float


def _asked(question: Callable[Concatenate["Probe", Given], Value]) -> Callable[Concatenate["Probe", Given], Value]:
    """The root calls such a method, and the other ranks follow. Inside it, a vector may have become a row an agent."""

    @wraps(question)
    def ask(probe: "Probe", /, *given: Given.args, **named: Given.kwargs) -> Value:
        own: Any = probe.entries.pass_on((question.__name__, given)) if probe.world.is_root else (None, given)
        probe.questions += 1
        return question(probe, *own[1], **named)

    return ask


@dataclass
class Probe:
    """Agent i is at xᵢ = Jᵢ(argumentᵢ). Asked about y, it answers from pᵢ = Jᵢ(y + argumentᵢ − xᵢ).

    So G is called within T's domain alone, and the multipliers that the run has found stay in force. Where an agent's
    function fails off the path, the answer is NaN.

    Attributes:
        count: the number of agents on all ranks.
        row_scaling, scaling: for the agents' rows, and for the root's vectors.
        label: names the agent in a row.
    """

    world: World
    count: int
    block: Block
    row_scaling: Scaling
    x: Rows
    argument: Rows
    steps: Vector
    label: Callable[[int], str]
    entries: Entries
    questions: int = 0

    def __post_init__(self) -> None:
        self.scaling = self.entries.scaling(self.row_scaling)

    def lead(self, inquiry: Callable[[], Value]) -> Value:
        """What `inquiry` returns on the root. Collective, and it leaves no trace on the run."""
        found: Any = None
        with self.block.leaving_no_trace(), np.errstate(all="ignore"):
            if self.world.is_root:
                found = inquiry()
                self.entries.pass_on(None)
            else:
                while asked := self.entries.pass_on(None):
                    getattr(self, asked[0])(*asked[1])
            self._resolved(self.argument, self.steps)  # a user's resolvent may remember its last answer
        return self.world.broadcast(found)

    def views(self, points: Points) -> Points:
        """The entries in the user's variables, less any shift, and then in the method's if these differ."""
        scaling = self.scaling if points.ndim == 1 else self.row_scaling
        if scaling.name == "none":
            return points
        shift = scaling.invert(np.zeros(points.shape[-1]))
        return np.concatenate([scaling.invert(points) - shift, points], axis=-1)

    @_asked
    def survey(self) -> Any:
        """By entry, at the agents' own points. `pulls`, the root mean square of the Gᵢxᵢ, is in `views`."""
        pulls, pushes = self._measured(self.x), (self.argument - self.x) / self.steps[:, None]
        found = self.entries.sums(
            imbalance=pulls + pushes,
            forces=np.abs(pulls) + np.abs(pushes),
            pulls=np.square(self.views(pulls)),
            stiffness=float((1 / self.steps).sum()),
        )
        found.pulls = np.sqrt(found.pulls.reshape(-1, found.forces.size) / self.entries.holders).ravel()
        return found

    @_asked
    def disagreement(self, mean: Vector) -> Vector:
        return self._farthest(self.x - mean)

    @_asked
    def moves(self, point: Vector, since: Vector | None = None) -> Vector:
        """In `views`, the most that any pᵢ differs from xᵢ, or from the pᵢ of `since`."""
        return self._farthest(self._points(point) - (self.x if since is None else self._points(since)))

    @_asked
    def read(self, point: Vector) -> Reading:
        points, pulls, pushes = self._answers(point)
        found = self.entries.sums(force=pulls + pushes, points=points)
        return Reading(found.force, found.points / self.entries.holders)

    @_asked
    def noise(self, point: Vector, sizes: Vector) -> Noise:
        """What the forces change by when the last digits of numbers of these `sizes` do."""
        forces = self._answers(point)[1:]
        largest = [EPSILON * np.abs(rows) for rows in forces]
        for jitter in jitters(sizes * _JITTER):
            for most, rows, moved in zip(largest, forces, self._answers(point + jitter)[1:], strict=True):
                np.maximum(most, np.abs(np.subtract(moved, rows, out=moved), out=moved), out=most)
            del moved  # before the next answers, or this would be the peak of a run's memory
        del forces, rows
        largest[1] += largest[0]
        return Noise(*map(self.entries.norms, largest))

    @_asked
    def extent(self, reach: float) -> Vector:
        """In `views`, how far from the agents' points their kinks and corners lie, as seen from `reach` away.

        About a cone with its apex at xᵢ, a resolvent's move is in proportion to the change of its argument and to its
        step. So this is the part of the move that is not.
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

    @_asked
    def normals(self, point: Vector) -> Normals:
        return self._added_up(point - self._nearest(point))

    @_asked
    def far_normals(self, point: Vector, least: Vector, reach: float) -> Normals:
        """The same, without their entries below `least`, and then as seen from `reach` times as far out."""
        nearest = self._nearest(point)
        normals = point - nearest
        far = nearest + reach * np.where(np.abs(normals) > least, normals, 0.0)
        return self._added_up((far - self._projected(far)) / reach)

    @_asked
    def agents_away(self, point: Vector, least: float) -> list[str]:
        """Those whose sets are more than `least` from the point in some entry."""
        gaps = np.abs(point - self._nearest(point)).max(axis=1)
        own = [self.label(row) for row in np.flatnonzero(gaps > least).tolist()]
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
    """A few changes of about these sizes and their opposites, the same in every run."""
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
    except AgentFault:  # a fault on the run's path comes again, and names its agent
        pass
    return np.full_like(given, np.nan)
