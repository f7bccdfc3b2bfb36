"""The metrics of a sampled round, from two reductions.

- `residual` is what the tolerance applies to.
- `consensus_error` is the norm of all the xᵢ − x̄ together, for the agents' mean x̄.
- `aggregated_residual` is ‖Σ(Gᵢxᵢ + ξᵢ)‖ with ξᵢ ∈ Tᵢxᵢ, over its first value or 1, whichever is more.
- `fbs_residual` is ‖x̄ − J(x̄ − τḠx̄)‖/τ for the mean operator Ḡ and τ = 0.1, scaled in the same way. It is defined
  only if all agents share one T.
- `optimality_gap` needs a reference x°. It is the root mean square of ‖xᵢ − x°‖, over ‖x°‖.

The last four are the paper's, and some kinds add their own. Samples are 25 rounds apart at first, then half the rounds
so far, and at most 2,000. With a tolerance they are an eighth of the rounds apart, and close in as the residual nears
it. The first rounds get a few more, for the plots. Past 20,000 samples the history is thinned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dffp_mpi.arrays import Points, Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.base import Reference
from dffp_mpi.run.setup import Setup

_FBS_STEP = 0.1  # NI-DFFP's τ in the paper. It is the same for all methods, or their figures would not compare.


@dataclass(kw_only=True)
class Sample:
    """Its numbers are the same on every rank. It is in the method's variables u, but for the fields named `user_`.

    Attributes:
        mean, total: x̄ and ΣGᵢx̄ by entry, each over the entry's holders.
        own, user_own: unless all agents hold all entries, this rank's rows with x̄ in the shared ones.
        size: the norm of x̄, with the agents' private entries as a root mean square.
        spread, disagreement: the norm of all the xᵢ − x̄, and the same with a mean over each entry's holders.
        imbalance: ‖Σ(Gᵢxᵢ + ξᵢ)‖, where each private entry is an entry of the sum.
        value_norms, term_norms: Σ‖Gᵢxᵢ‖ and Σ‖Gᵢxᵢ + ξᵢ‖.
        slope: `needed`, or where that is 0, the sum of the inverse steps.
        sums: the model's own.
        calls: the method's, over all agents.
        assumed, needed: ΣLᵢ, and the same with estimates as low as they may be near the iterates.
    """

    mean: Vector
    total: Vector
    user_mean: Vector
    user_total: Vector
    user_spread: float = 0.0
    user_imbalance: float
    size: float
    spread: float = 0.0
    disagreement: float = 0.0
    imbalance: float
    value_norms: float
    term_norms: float
    slope: float
    assumed: float
    needed: float
    outgrown: bool
    has_warnings: bool = False
    sums: Vector = field(default_factory=lambda: np.empty(0))
    calls: Vector
    own: Rows | None = None
    user_own: Rows | None = None

    @property
    def point(self) -> Points:
        return self.mean if self.own is None else self.own

    @property
    def user_point(self) -> Points:
        return self.user_mean if self.user_own is None else self.user_own


class Metrics:
    """Attributes:
    origin: the first sample's figures, to which the metrics are relative. Its keys are those of stored checkpoints.
    """

    def __init__(self, setup: Setup, reference: Reference | None) -> None:
        self._setup, self._reference = setup, reference
        self._kinds_reference = None if reference and reference.given else reference
        self._points, self._values = np.empty_like(setup.method.x), np.empty_like(setup.method.x)
        self.origin: dict[str, float] = {}

    def sample(self) -> Sample:
        setup, values, at_mean = self._setup, self._values, self._points
        (block, x, argument), watch, scaling = setup.observed(), setup.block.watch, setup.scaling
        layout, holders, shared = block.layout, setup.context.holders, block.shared
        own_sums = setup.model.local_sums(scaling.invert(x), self._kinds_reference)
        block.measure(x, values)
        value_norms, term_norms, inverse_steps = _add_subgradients(x, values, argument, setup.method.steps)
        first = holders.sums(
            {"points": x, "imbalance": values},
            magnitudes=np.array([_norm(x.ravel()), _norm(values.ravel())]),
            value_norms=value_norms,
            term_norms=term_norms,
            inverse_steps=inverse_steps,
            assumed=block.lipschitz.sum(),
            needed=watch.needed().sum(),
            outgrown=watch.outgrown(),
            warnings=watch.has_warnings(),
            calls=setup.agents.calls(),
        )
        # Squares are taken in these units, so that they neither overflow nor vanish. Powers of 2 change no digits.
        units = np.ldexp(0.5, np.frexp(first.magnitudes)[1])[[0, 1, 1]]
        private, unit = self._private_squares(x, units), float(units[0])
        mean, in_user_units = first.points / holders.count, self._converted(scaling.invert_dual, first.imbalance)
        at_mean[:, :shared], at_mean[:, shared:] = layout.in_rows(mean), x[:, shared:]
        block.measure(at_mean, values)
        squares = user_squares = _squared_distance(x, at_mean, unit)
        user_mean = self._converted(scaling.invert, mean)
        if scaling.name != "none":
            user_squares = np.square((scaling.invert(x)[:, :shared] - layout.in_rows(user_mean)) / unit).sum()
        vectors = np.array([mean, first.imbalance, in_user_units]) / units[:, None]
        second = holders.sums(
            {"total": values},
            squares=squares,
            user_squares=user_squares,
            norms=np.array([holders.own_share(vector * vector) for vector in vectors])
            + private / [holders.agents, 1, 1],
            sums=np.asarray(own_sums),
        )
        size, imbalance, user_imbalance = (units * np.sqrt(second.norms)).tolist()
        sample = Sample(
            mean=mean,
            total=second.total,
            user_mean=user_mean,
            user_total=self._converted(scaling.invert_dual, second.total),
            user_spread=unit * math.sqrt(second.user_squares),
            user_imbalance=user_imbalance,
            size=size,
            spread=unit * math.sqrt(second.squares),
            disagreement=unit * math.sqrt(second.squares / (holders.density * holders.agents)),
            imbalance=imbalance,
            value_norms=first.value_norms,
            term_norms=first.term_norms,
            slope=first.needed or first.inverse_steps,
            assumed=first.assumed,
            needed=first.needed,
            outgrown=first.outgrown > 0,
            has_warnings=first.warnings > 0,
            sums=second.sums,
            calls=first.calls,
        )
        if not layout.is_plain:
            sample.own = at_mean.copy()
            sample.user_own = scaling.invert(sample.own)
        if not self.origin:
            self._set_origin(sample)
        return sample

    def _converted(self, convert: Callable[[Points], Points], by_entry: Vector) -> Vector:
        """A vector by entry under one of the scaling's maps, which work on rows."""
        layout = self._setup.block.layout
        return by_entry if self._setup.scaling.name == "none" else layout.by_entry(convert(layout.whole_rows(by_entry)))

    def _private_squares(self, x: Rows, units: Vector) -> Vector:
        """Of the private entries, and of their imbalances in the method's and the user's variables."""
        shared = self._setup.block.shared
        if shared == self._setup.block.dim:
            return np.zeros(3)
        parts = x, self._values, self._setup.scaling.invert_dual(self._values)
        return np.array([np.square(rows[:, shared:] / unit).sum() for rows, unit in zip(parts, units, strict=True)])

    def _set_origin(self, sample: Sample) -> None:
        values = sample.value_norms and max(sample.value_norms, sample.imbalance)
        self.origin = {"size": sample.size, "force": values, "imbalance": max(sample.user_imbalance, 1.0)}
        self.origin["fbs"] = max(self._forward_backward(sample) or 0.0, 1.0)

    def residual(self, sample: Sample) -> float:
        """The larger of the agents' disagreement and the imbalance of the sum, each against its own scale.

        The floors serve where the solution is 0, or is a zero of every Gᵢ. They scale with the problem.
        """
        if (own := self._setup.model.residual(sample.sums)) is not None:
            return own
        # The sums of norms and slopes are over all agents, but only its holders act on an entry.
        density = self._setup.context.holders.density
        slope, now = density * sample.slope, density**0.5 * sample.value_norms
        length = max(sample.size, 1e-3 * now / slope, 1e-8 * self.origin["size"])
        # With no G, only the subgradients give a scale to a solution near 0. They also grow where the sets are
        # disjoint, so they count only once the agents have all but met there.
        reach = density**0.5 * sample.term_norms / slope
        if not now and length < 1e-3 * reach and sample.disagreement < 1e-6 * reach:
            length = reach
        bound = slope * length  # on how much the operators' values change between 0 and x
        at_first = min(self._setup.method._initial_scale_share * bound, density**0.5 * self.origin["force"] or math.inf)
        scale = min(bound, max(now, at_first, 1e-6 * bound))
        # Round-off from the first rounds stays in the multipliers' sum, however small x becomes.
        scale = max(scale, 1e-7 * slope * self.origin["size"])
        if not math.isfinite(sample.disagreement + sample.imbalance + bound):
            return math.inf
        return max(_share(sample.disagreement, length), _share(sample.imbalance, scale))

    def metrics(self, sample: Sample, residual: float, x: Vector) -> dict[str, float | None]:
        """On the root. `x` is the whole mean, if there is a reference.

        All agents start at one point, so the paper's consensus error is relative to 1.
        """
        fbs = self._forward_backward(sample)
        found = {
            "residual": residual,
            "consensus_error": sample.user_spread,
            "aggregated_residual": sample.user_imbalance / self.origin["imbalance"],
            "fbs_residual": None if fbs is None else fbs / self.origin["fbs"],
        }
        reference = self._reference
        own = self._setup.model.metrics(sample.user_mean, sample.user_total, sample.sums, self._kinds_reference)
        if reference and (reference.given or "optimality_gap" not in own):
            holders = self._setup.context.holders
            error = math.hypot(sample.user_spread / math.sqrt(holders.density * holders.agents), _norm(x - reference.x))
            found["optimality_gap"] = error / (_norm(reference.x) or 1.0)
            own.pop("optimality_gap", None)
        return found | own

    def _forward_backward(self, sample: Sample) -> float | None:
        setup, tau = self._setup, _FBS_STEP
        if not (setup.shares_resolvent and setup.world.is_root):
            return None
        # A compiled loop adds up in another order if its arrays lie close together, so these are kept apart.
        mean, (point, stepped) = sample.user_mean, np.empty((2, 1, sample.mean.size + 64))[..., :-64]
        point[:] = mean - tau / setup.context.count * sample.user_total
        setup.plain_block.resolve(point, np.array([tau]), stepped)
        return _norm(mean - stepped[0]) / tau


def _share(part: float, whole: float) -> float:
    return part / whole if whole else float(part > 0)


@kernel
def _norm(x: Vector) -> float:
    squares = 0.0
    for j in range(x.size):
        squares += x[j] * x[j]
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    length = 0.0  # the squares overflow or vanish, so take the slow way
    for j in range(x.size):
        length = math.hypot(length, x[j]) if x[j] else length
    return length


@kernel
def _add_subgradients(x: Rows, g: Rows, argument: Rows, steps: Vector) -> tuple[float, float, float]:
    """Turn each Gᵢxᵢ into Gᵢxᵢ + ξᵢ. Returns Σ‖Gᵢxᵢ‖, Σ‖Gᵢxᵢ + ξᵢ‖ and the sum of the inverse steps."""
    value_norms = term_norms = inverse_steps = 0.0
    for i in range(x.shape[0]):
        per_step = 1.0 / steps[i]
        value_norms += _norm(g[i])
        inverse_steps += per_step
        for j in range(x.shape[1]):
            g[i, j] += (argument[i, j] - x[i, j]) * per_step
        term_norms += _norm(g[i])
    return value_norms, term_norms, inverse_steps


@kernel
def _squared_distance(x: Rows, y: Rows, unit: float) -> float:
    squares = 0.0
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            squares += ((x[i, j] - y[i, j]) / unit) ** 2
    return squares
