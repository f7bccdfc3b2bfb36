"""The recurrences of the round with forward steps: PD3O (Yan, 2018), and three ways to accelerate it.

With steps Λ = diag(αᵢ), A = diag(1/mass)·D for the weighted Laplacian D, and the relaxation ρ:

    x = J_ΛT(z)
    m = 2x − z − ΛGy − v                          the message
    δv = Am,  δz = m − δv − x                     the residual, which is 0 at a solution
    z⁺ = z + ρδz,  v⁺ = v + ρδv

An option chooses the point y, may add to the update, and measures what the tuner needs for it. Norms of δv are taken
under A⁻¹. Since δv = Am, that needs no inverse. Where multipliers are kept by link, the links supply these norms.
"""

import math

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.auto.records import Decision
from dffp_mpi.transport.reduction import Who

_LOOK_AHEAD = 0.75

MOMENTUM_STEP = 1.2  # the most for θᵢαᵢ times the curvature. On a quadratic, momentum is stable up to 4/3
_CURVATURE_GRID = math.sqrt(2.0)  # curvatures move by this factor, so that round-off does not reach them
_MOST_DROPS = 6  # by that factor, at one review
_LEAST_SECANT = 1e-26  # squared and relative; a shorter one is round-off
_TINY = 1e-150  # where x is 0, x̄ would decay into subnormal numbers, which are slow


class Splitting(Fields):
    """What all options share. A field that is named in `Statistics` holds each agent's share of that sum."""

    x: Entry
    z: Entry
    v: Entry
    y: Entry
    trail: Entry  # what y looks back to
    start_x: Entry
    flat: Entry  # 1 in the entries of the flat group
    g: Scratch  # Gy
    message: Scratch
    mixed: Scratch
    link_change: Scratch  # δv² under A⁻¹, times the mass
    alpha: PerAgent
    stretch: PerAgent  # the flat group's step over α
    mass: PerAgent
    rho: PerAgent
    began: PerAgent  # as in `Schedule`
    due: PerAgent
    residual: PerAgent
    first: PerAgent
    primal: PerAgent
    dual: PerAgent
    size: PerAgent
    moved: PerAgent
    apart: PerAgent

    @property
    def changed_by_sending(s) -> tuple[str, ...]:
        return "y", "trail"

    @recurrence
    def extrapolate(s) -> None:
        s.y, s.trail = s.x + _LOOK_AHEAD * (s.x - s.trail), s.x

    @recurrence
    def reflect(s) -> None:
        s.message = 2 * s.x - s.z - s.v - s.alpha * s.g

    @recurrence
    def measure_residual(s, settled_since: int, by_link: bool) -> None:
        s.residual = 0.0
        dv = s.mixed / s.mass
        dual = (s.link_change / s.mass if by_link else s.message * dv) - dv * dv
        s.residual += ((s.message - s.x - dv) ** 2 + dual) / (s.stretch if s.flat else 1.0)
        s.first = s.residual if s.began == settled_since else s.first

    @recurrence
    def measure_size(s) -> None:
        s.size = s.moved = s.apart = 0.0
        s.size += 0.0 if s.flat else s.z**2 + s.v**2 + (s.alpha * s.g) ** 2
        s.moved += (s.x - s.start_x) ** 2
        s.apart += s.mixed**2

    def begin(s, lipschitz: Vector) -> None:
        """Set the option's own fields, when it takes over."""
        s.y = s.trail = s.x

    def measure(s, round: int, looks_ahead: bool) -> None:
        """Before the update, in an epoch's first round and in the two that end with statistics."""

    def update(s, round: int) -> None:
        raise NotImplementedError

    def summarise(s, round: int, by_link: bool) -> None:
        """After the update, when statistics are due."""

    def go_on(s) -> None:
        """The tuner has found nothing wrong."""

    def go_back(s, who: Who, round: int) -> None:
        """Move these agents' z and v to the point that the option keeps."""

    def restart(s, who: Who, decision: Decision) -> None:
        """Take the option's own parameters. x is up to date."""


class Plain(Splitting):
    """y = x + z − z⁻. With a short step this converges for every monotone G, as docs/explanations/auto.md shows."""

    @recurrence
    def extrapolate(s) -> None:
        s.y, s.trail = s.x + s.z - s.trail, s.z

    @recurrence
    def update(s, round: int) -> None:
        dv = s.mixed / s.mass
        s.z += s.message - s.x - dv
        s.v += dv

    def restart(s, who: Who, decision: Decision) -> None:
        s.trail = s.z


class Anchor(Splitting):
    """The paper's fast fixed-point scheme. With w = (z, v), its anchor a, and t = r + the rounds since the restart:

    a⁺ = a + ρ·ν(t − 1)/(rt)·δw
    w⁺ = (1 − r/(t + 1))(w + ρδw) + r/(t + 1)·a⁺
    """

    anchor_z: Entry
    anchor_v: Entry
    kept_z: Entry  # at the last review
    kept_v: Entry
    last_dz: Entry
    first_y: Entry  # in the epoch's first round
    first_g: Entry
    first_xi: Entry  # Λξ
    damping: PerAgent
    jitter: PerAgent
    run: PerAgent
    rise: PerAgent
    along: PerAgent
    t_rise: PerAgent

    @recurrence
    def measure(s, round: int, looks_ahead: bool) -> None:
        s.primal = s.jitter = s.run = s.rise = s.along = s.t_rise = 0.0
        y, dz = s.y if looks_ahead else s.x, s.message - s.x - s.mixed / s.mass
        if round == s.began + 1:
            s.anchor_z, s.anchor_v, s.kept_z, s.kept_v = s.z, s.v, s.z, s.v
            s.first_y, s.first_g, s.first_xi = y, s.g, s.z - s.x
        dy, dg = y - s.first_y, s.alpha * (s.g - s.first_g)
        s.primal += dz * dz
        s.jitter += (dz - s.last_dz) ** 2
        s.run += dy * dy
        s.rise += dg * dg
        s.along += dy * dg
        s.t_rise += (s.z - s.x - s.first_xi) ** 2
        s.last_dz = dz

    @recurrence
    def update(s, round: int) -> None:
        r, nu = 3 + s.damping, 1 + s.damping
        t = r + round - s.began - 1
        drift, weight = s.rho * nu * (t - 1) / (r * t), r / (t + 1)
        dv = s.mixed / s.mass
        dz = s.message - s.x - dv
        s.anchor_z += drift * dz
        s.anchor_v += drift * dv
        z, v = s.z + s.rho * dz, s.v + s.rho * dv
        s.z = z + weight * (s.anchor_z - z)
        s.v = v + weight * (s.anchor_v - v)

    def go_on(s) -> None:
        s.kept_z, s.kept_v = s.z, s.v

    def go_back(s, who: Who, round: int) -> None:
        s.z, s.v = s.kept_z, s.kept_v

    def restart(s, who: Who, decision: Decision) -> None:
        s.damping = decision.damping


class Momentum(Splitting):
    """G is taken at Nesterov's point, with a weight θᵢ ≤ 1 for each agent. `trail` is x̄:

    y = x̄ + θ(x − x̄),  x̄⁺ = x̄ + θ(x⁺ − x̄)

    For θ = 1 this is NIDS, and for T = 0 it is APAPC (Kovalev, Salim and Richtárik, 2020) without its terms for
    strong convexity. A step may be of any length, since θᵢ falls until θᵢαᵢ is short enough for Gᵢ's curvature.
    """

    last_g: Entry
    first_x: Entry  # in the epoch's first round
    first_y: Entry
    first_g: Entry
    first_xi: Entry  # Λξ
    v_move: Entry  # since then
    messages: Entry  # their sum since then, so that v_move = A·messages
    y_move: Scratch
    link_move: Scratch  # v_move² under A⁻¹, times the mass
    lipschitz: PerAgent
    assumed: PerAgent  # the curvature. It rises in any round that shows more, and falls at reviews
    steepest: PerAgent  # the most curvature that was seen in this epoch
    margin: PerAgent
    theta: PerAgent
    run: PerAgent
    along: PerAgent
    t_along: PerAgent
    curvature: PerAgent

    @property
    def changed_by_sending(s) -> tuple[str, ...]:
        return "y", "trail", "last_g", "theta", "assumed", "steepest"

    @recurrence
    def extrapolate(s) -> None:
        """Finish the last round's x̄⁺ with the θ that it used, and find this round's θ and y."""
        last_theta, s.theta = s.theta, MOMENTUM_STEP / max(s.alpha * s.assumed, MOMENTUM_STEP)
        average = s.trail + last_theta * (s.x - s.trail)
        s.trail = 0.0 if abs(average) < _TINY else average
        y = s.trail + s.theta * (s.x - s.trail)
        s.y, s.y_move = y, y - s.y

    @recurrence
    def reflect(s) -> None:
        """Also watch the curvature. ‖δg‖²/⟨δg, δy⟩ is at most Lᵢ, and leans to the steepest direction in δy."""
        run = rise = along = size = 0.0
        s.message = 2 * s.x - s.z - s.v - s.alpha * s.g
        run += s.y_move**2
        rise += (s.g - s.last_g) ** 2
        along += (s.g - s.last_g) * s.y_move
        size += s.y**2
        s.last_g = s.g
        if rise > 0.0 and run > _LEAST_SECANT * size:
            seen = min(s.margin * rise / along, s.lipschitz) if along > 0.0 else s.lipschitz
            s.steepest = max(s.steepest, seen)
            while 0.0 < s.assumed < seen:
                s.assumed = min(s.assumed * _CURVATURE_GRID, s.lipschitz)

    @recurrence
    def measure(s, round: int, looks_ahead: bool) -> None:
        s.primal = s.run = s.along = s.t_along = 0.0
        if round == s.began + 1:
            s.first_x, s.first_y, s.first_g, s.first_xi = s.x, s.y, s.g, s.z - s.x
            s.v_move = s.messages = 0.0
        dx, dy = s.x - s.first_x, s.y - s.first_y
        s.primal += dx * dx
        s.run += dy * dy
        s.along += s.alpha * (s.g - s.first_g) * dy
        s.t_along += (s.z - s.x - s.first_xi) * dx

    @recurrence
    def update(s, round: int) -> None:
        dv = s.mixed / s.mass
        s.z += s.message - s.x - dv
        s.v += dv
        s.v_move += dv
        s.messages += s.message

    @recurrence
    def summarise(s, round: int, by_link: bool) -> None:
        """Where G has not changed along the way, the curvature falls too, so steps grow across a flat stretch."""
        s.dual = 0.0
        s.dual += s.link_move / s.mass if by_link else s.messages * s.v_move
        if round == s.due and (s.steepest > 0.0 or (s.run > 0.0 and s.along == 0.0)):
            for _ in range(_MOST_DROPS):
                if s.steepest < s.assumed / _CURVATURE_GRID:
                    s.assumed /= _CURVATURE_GRID
        s.curvature = s.alpha * s.assumed

    def begin(s, lipschitz: Vector) -> None:
        super().begin(lipschitz)
        s.lipschitz, s.assumed, s.theta, s.margin = lipschitz, lipschitz, 1.0, 1.2

    def go_back(s, who: Who, round: int) -> None:
        """To x̄, with the ξ that x had before this round's update."""
        s.z[who] += s.trail[who] - s.message[who] + s.mixed[who] / s.mass[who, None]

    def restart(s, who: Who, decision: Decision) -> None:
        s.assumed[who] = np.minimum(decision.margin / s.margin[who] * s.assumed[who], s.lipschitz[who])
        s.margin[who], s.steepest[who] = decision.margin, 0.0


class Mean(Splitting):
    """A restart may go to the mean of the epoch's iterates.

    For a constant G the round is Douglas and Rachford's splitting. Near kinks and corners its iterates circle the
    solution, and their mean lies far closer to it than any of them.
    """

    first_x: Entry
    z_move: Entry  # since the restart
    v_move: Entry
    messages: Entry  # their sum since then, so that v_move = A·messages
    x_moves: Entry  # the sums of all these over the epoch's rounds
    z_moves: Entry
    v_moves: Entry
    all_messages: Entry
    link_move: Scratch  # v_move² and v_moves² under A⁻¹, times the mass
    link_moves: Scratch
    at_mean: PerAgent
    flat_primal: PerAgent
    flat_dual: PerAgent
    flat_x: PerAgent
    flat_v: PerAgent

    @recurrence
    def measure(s, round: int, looks_ahead: bool) -> None:
        if round == s.began + 1:
            s.first_x = s.x
            s.z_move = s.v_move = s.messages = s.x_moves = s.z_moves = s.v_moves = s.all_messages = 0.0

    @recurrence
    def update(s, round: int) -> None:
        s.x_moves += s.x - s.first_x
        s.z_moves += s.z_move
        s.v_moves += s.v_move
        s.all_messages += s.messages
        dv = s.rho * s.mixed / s.mass
        dz = s.rho * (s.message - s.x) - dv
        s.z += dz
        s.v += dv
        s.z_move += dz
        s.v_move += dv
        s.messages += s.rho * s.message

    @recurrence
    def summarise(s, round: int, by_link: bool) -> None:
        """Where the round is affine, the mean of its residuals is the residual at the mean."""
        per_round = 1 / max(round - s.began, 1.0) ** 2
        s.at_mean = s.primal = s.dual = s.flat_primal = s.flat_dual = s.flat_x = s.flat_v = 0.0
        v_move = (s.link_move / s.mass if by_link else s.messages * s.v_move) - s.v_move**2
        v_moves = (s.link_moves / s.mass if by_link else s.all_messages * s.v_moves) - s.v_moves**2
        primal, dual = per_round * s.x_moves**2, per_round * ((s.z_moves - s.x_moves) ** 2 + v_moves)
        s.at_mean += per_round * (s.z_move**2 + v_move) / (s.rho**2 * (s.stretch if s.flat else 1.0))
        if s.flat:
            s.flat_primal += primal
            s.flat_dual += dual
            s.flat_x += s.x**2
            s.flat_v += s.v**2
        else:
            s.primal += primal
            s.dual += dual

    def go_back(s, who: Who, round: int) -> None:
        age = round - s.began[who, None]
        s.z[who] += s.z_moves[who] / age - s.z_move[who]
        s.v[who] += s.v_moves[who] / age - s.v_move[who]
