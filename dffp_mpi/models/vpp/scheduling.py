"""A battery's best schedule, exact to round-off.

The periods are tied together by the level alone. Given the `worth` of a stored unit, which is the level's
multiplier, each period is a problem in two numbers with a closed form. The worth is 0 after the last period,
and changes only where the level touches a limit: it rises after a full battery and falls after an empty one.

A warm start keeps those active limits, and corrects the worth between them by Newton steps. If the result fails the
optimality conditions, a search that needs no guess takes over.
"""

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.kernels.compiling import allocating_kernel, kernel

COLUMNS = (
    "charge_max",
    "discharge_max",
    "charge_quadratic",
    "discharge_quadratic",
    "charge_linear",
    "discharge_linear",
    "charge_efficiency",
    "discharge_efficiency",
    "level_min",
    "level_max",
)
CHARGE_MAX, DISCHARGE_MAX, CHARGE_QUADRATIC, DISCHARGE_QUADRATIC, CHARGE_LINEAR, DISCHARGE_LINEAR = range(6)
CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, LEVEL_MIN, LEVEL_MAX = range(6, 10)

# The terms of a period, which charges x ≤ X_MAX and discharges y ≤ Y_MAX at the cost
# ½(Ax² + By² + H(x − y)²) + Fx + Gy, and stores GAIN·x − LOSS·y. The three PER_ are inverse curvatures.
_X_MAX, _Y_MAX, _A, _B, _H, _F, _G, _GAIN, _LOSS, _LOW, _HIGH, _PER_X, _PER_Y, _PER_BOTH = range(14)
# The cost may have three pieces, a row each. The first holds for FROM ≤ x − y ≤ TO; the others lie `periods` apart.
_FROM, _TO, _TERMS = range(14, 17)
# A trial of a period: x, y, the level before it is held to its limits, and the slopes of x and y by the worth.
_X, _Y, _REACHED, _X_SLOPE, _Y_SLOPE, _TRIED = range(6)

_FLAT = 1e200  # the inverse of no curvature: any slope sends the variable to a limit
_ULP = 2.0**-52
_NEWTON_STEPS, _SEARCH_STEPS = 5, 1000


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def _piece(terms: Rows, t: int, draw: float) -> int:
    return t + terms.shape[0] // 3 * ((draw < terms[t, _FROM]) + 2 * (draw > terms[t, _TO]))


@kernel
def _best_in_piece(terms: Rows, t: int, worth: float) -> tuple[float, float]:
    """In two dimensions the minimum over a box is found by clipping x, then y, then x again."""
    h = terms[t, _H]
    f, g = terms[t, _F] - worth * terms[t, _GAIN], terms[t, _G] + worth * terms[t, _LOSS]
    x = _clip(-(h * (f + g) + terms[t, _B] * f) * terms[t, _PER_BOTH], 0.0, terms[t, _X_MAX])
    y = _clip((h * x - g) * terms[t, _PER_Y], 0.0, terms[t, _Y_MAX])
    return _clip((h * y - f) * terms[t, _PER_X], 0.0, terms[t, _X_MAX]), y


@kernel
def _best(terms: Rows, t: int, worth: float) -> tuple[float, float]:
    """The cost is convex and smooth, so the middle piece's minimum lies on the side of the true one."""
    x, y = _best_in_piece(terms, t, worth)
    piece = _piece(terms, t, x - y)
    return (x, y) if piece == t else _best_in_piece(terms, piece, worth)


@kernel
def _slopes(terms: Rows, period: int, x: float, y: float) -> tuple[float, float]:
    t = _piece(terms, period, x - y)
    gain, loss, h = terms[t, _GAIN], terms[t, _LOSS], terms[t, _H]
    x_free, y_free = (x > 0.0) & (x < terms[t, _X_MAX]), (y > 0.0) & (y < terms[t, _Y_MAX])
    if x_free & y_free:
        waste, per_both = h * (gain - loss), terms[t, _PER_BOTH]
        return (waste + terms[t, _B] * gain) * per_both, (waste - terms[t, _A] * loss) * per_both
    return x_free * gain * terms[t, _PER_X], -loss * y_free * terms[t, _PER_Y]


@kernel
def _correct(terms: Rows, price_size: float, worth: Vector, trials: Stack, out: Vector) -> bool:
    """Solve with the active limits that `worth` shows, and say whether that is the optimum."""
    periods = worth.size
    first, level, size, earlier, earlier_side = 0, 0.0, 0.0, 0.0, 0.0
    while first < periods:
        last, value = first, worth[first]
        while last + 1 < periods and worth[last + 1] == value:
            last += 1
        side = np.sign((worth[last + 1] if last + 1 < periods else 0.0) - value)  # 1: full, −1: empty, 0: free
        target = terms[last, _HIGH] if side > 0.0 else terms[last, _LOW]
        step = 0.0
        for attempt in range(_NEWTON_STEPS):
            reached, slope = level, 0.0
            for t in range(first, last + 1):
                x, y = _best(terms, t, value)
                dx, dy = _slopes(terms, t, x, y)
                trials[0, t, _X], trials[0, t, _Y], trials[0, t, _X_SLOPE], trials[0, t, _Y_SLOPE] = x, y, dx, dy
                reached += terms[t, _GAIN] * x - terms[t, _LOSS] * y
                slope += terms[t, _GAIN] * dx - terms[t, _LOSS] * dy
            step = (target - reached) / slope if side != 0.0 and slope > 0.0 else 0.0
            value += step
            if abs(step) <= 16 * _ULP * (price_size + abs(value)):
                break
            if attempt == _NEWTON_STEPS - 1:
                return False
        if earlier_side * (value - earlier) < 0.0:
            return False
        for t in range(first, last + 1):
            # The last step is too small for the worth to hold, but the level must not miss it.
            x = _clip(trials[0, t, _X] + step * trials[0, t, _X_SLOPE], 0.0, terms[t, _X_MAX])
            y = _clip(trials[0, t, _Y] + step * trials[0, t, _Y_SLOPE], 0.0, terms[t, _Y_MAX])
            out[t], out[periods + t], worth[t] = x, y, value
            level += terms[t, _GAIN] * x - terms[t, _LOSS] * y
            size = max(size, abs(level) + x + y)
            if not terms[t, _LOW] - 8 * _ULP * size <= level <= terms[t, _HIGH] + 8 * _ULP * size:
                return False
        if side != 0.0 and abs(level - target) > 8 * _ULP * size:
            return False
        first, earlier, earlier_side = last + 1, value, side
    return earlier_side * earlier <= 0.0


@kernel
def _sweep(terms: Rows, first: int, last: int, level: float, worth: float, trials: Stack, slot: int) -> float:
    """Follow one worth through these periods, holding the level to its limits. Return the level's round-off."""
    size = carried = 0.0
    if first > 0:  # the slot may hold another sweep's earlier periods, and `_search` reads the last of them
        trials[slot, first - 1, _REACHED] = level
    for t in range(first, last + 1):
        x, y = _best(terms, t, worth)
        reached = level + (terms[t, _GAIN] * x - terms[t, _LOSS] * y)
        trials[slot, t, _X], trials[slot, t, _Y], trials[slot, t, _REACHED] = x, y, reached
        level = _clip(reached, terms[t, _LOW], terms[t, _HIGH])
        size = abs(reached) + x + y + carried
        carried = size if level == reached else 0.0  # a level that is held at a limit is exact
    return 2 * _ULP * size


@kernel
def _held(terms: Rows, trials: Stack, slot: int, t: int) -> float:
    return _clip(trials[slot, t, _REACHED], terms[t, _LOW], terms[t, _HIGH]) if t >= 0 else 0.0


@kernel
def _bracket(
    terms: Rows, last: int, target: float, guess: float, price_size: float, widest: float, trials: Stack
) -> tuple[float, int, int, int]:
    """The worth whose sweep reaches `target` in period `last`, by the Illinois rule with bisection as a guard.

    Also returns the slots of the sweeps just below and just above it, which differ where a cost is linear, and
    the first period that they cover.
    """
    below, above, spare, first, level = 0, 1, 2, 0, 0.0
    # The guess comes first, so that the worth never changes without a cause.
    round_off = _sweep(terms, 0, last, 0.0, guess, trials, below)
    if abs(trials[below, last, _REACHED] - target) <= round_off:
        return guess, below, below, 0
    if trials[below, last, _REACHED] < target:
        low, high = guess, widest
        _sweep(terms, 0, last, 0.0, high, trials, above)
    else:
        low, high, below, above = -widest, guess, above, below
        _sweep(terms, 0, last, 0.0, low, trials, below)
    short, over = target - trials[below, last, _REACHED], trials[above, last, _REACHED] - target
    if short <= 0.0:
        return low, below, below, 0
    if over <= 0.0:
        return high, above, above, 0
    worth, width, side = guess, high - low, 0
    for attempt in range(_SEARCH_STEPS):
        worth = low + (high - low) * (short / (short + over))
        if not low < worth < high or (attempt % 4 == 3 and high - low > width / 4):
            worth = (low + high) / 2
        if attempt % 4 == 3:
            width = high - low
        round_off = _sweep(terms, first, last, level, worth, trials, spare)
        miss = trials[spare, last, _REACHED] - target
        if abs(miss) <= round_off:
            return worth, spare, spare, first
        if miss < 0.0:
            low, short, below, spare = worth, -miss, spare, below
            over, side = (over / 2 if side < 0 else over), -1
        else:
            high, over, above, spare = worth, miss, spare, above
            short, side = (short / 2 if side > 0 else short), 1
        if high - low <= 2 * _ULP * max(abs(low), abs(high), price_size):
            break
        # Once both sweeps have the same level, so has any between them: the periods before need no more work.
        for t in range(last - 1, first - 1, -1):
            if _held(terms, trials, below, t) == _held(terms, trials, above, t):
                first, level = t + 1, _held(terms, trials, below, t)
                break
    return worth, below, above, first


@kernel
def _search(terms: Rows, price_size: float, worth: Vector, trials: Stack, out: Vector) -> None:
    """Dynamic programming, backwards: keep a worth for as long as its sweep leads to the level that is needed."""
    periods, widest = worth.size, 0.0
    for t in range(periods):
        steepest = terms[_piece(terms, t, -_FLAT), _H]
        curved = (terms[t, _A] + terms[t, _B] + steepest) * (terms[t, _X_MAX] + terms[t, _Y_MAX])
        widest = max(widest, 2 * (price_size + curved) / terms[t, _GAIN])
    value, below, above, first = 0.0, 0, 0, 0
    _sweep(terms, 0, periods - 1, 0.0, value, trials, 0)
    level = _held(terms, trials, 0, periods - 1)
    for t in range(periods - 1, -1, -1):
        if t < first or not trials[below, t, _REACHED] <= level <= trials[above, t, _REACHED]:
            value, below, above, first = _bracket(terms, t, level, value, price_size, widest or 1.0, trials)
        least, most = trials[below, t, _REACHED], trials[above, t, _REACHED]
        # From the nearer sweep, since the other may lie at a limit that is too large to subtract.
        near, far = (below, above) if level - least <= most - level else (above, below)
        share = _clip(min(level - least, most - level) / (most - least), 0.0, 1.0) if most > least else 0.0
        x = trials[near, t, _X] + share * (trials[far, t, _X] - trials[near, t, _X])
        y = trials[near, t, _Y] + share * (trials[far, t, _Y] - trials[near, t, _Y])
        out[t], out[periods + t], worth[t] = x, y, value
        level = _held(terms, trials, near, t - 1)
        level += share * (_held(terms, trials, far, t - 1) - level)


@kernel
def _inverse(curvature: float) -> float:
    return 1.0 / curvature if curvature > 0.0 else _FLAT


@kernel
def _set_terms(row: Vector, battery: Rows, t: int, own: float, ridge: float, h: float, pay: float, earn: float) -> None:
    a, b = 2 * own * battery[CHARGE_QUADRATIC, t] + ridge, 2 * own * battery[DISCHARGE_QUADRATIC, t] + ridge
    row[_A], row[_B], row[_H] = a, b, h
    row[_F], row[_G] = own * battery[CHARGE_LINEAR, t] + pay, own * battery[DISCHARGE_LINEAR, t] + earn
    row[_X_MAX], row[_Y_MAX] = battery[CHARGE_MAX, t], battery[DISCHARGE_MAX, t]
    row[_LOW], row[_HIGH] = battery[LEVEL_MIN, t], battery[LEVEL_MAX, t]
    row[_GAIN], row[_LOSS] = battery[CHARGE_EFFICIENCY, t], 1.0 / battery[DISCHARGE_EFFICIENCY, t]
    row[_PER_X], row[_PER_Y], row[_PER_BOTH] = _inverse(a + h), _inverse(b + h), _inverse(a * b + h * (a + b))
    row[_FROM], row[_TO] = -_FLAT, _FLAT


@allocating_kernel
def best_schedules(
    batteries: Stack, own: float, ridge: Vector, coupling: float, linear: Rows, worth: Rows, out: Rows
) -> None:
    """Minimise own·gᵢ(u) + ½·ridgeᵢ‖u‖² + ½·coupling‖Nu‖² + linearᵢ·u within each battery's limits.

    `worth` holds the warm start, zeros for none, and is updated. Nothing else carries over between calls.
    """
    periods = batteries.shape[2]
    terms, trials = np.empty((3 * periods, _TERMS)), np.empty((3, periods, _TRIED))
    for i in range(out.shape[0]):
        price_size = 0.0
        for t in range(periods):
            _set_terms(terms[t], batteries[i], t, own, ridge[i], coupling, linear[i, t], linear[i, periods + t])
            price_size = max(price_size, abs(terms[t, _F]), abs(terms[t, _G]))
        if not _correct(terms, price_size, worth[i], trials, out[i]):
            _search(terms, price_size, worth[i], trials, out[i])


@allocating_kernel
def clearing_prices(
    batteries: Stack, demand: Vector, capacity: Vector, share: float, z: Rows, steps: Rows, worth: Rows, out: Rows
) -> None:
    """The λ with λ + steps·(share·(clip(λ, 0, capacity) − demand) − Nu) = z, where u is the battery's answer to λ.

    By period, that makes λ a rising function of the draw Nu, in three straight pieces. The battery pays its integral.
    """
    periods = batteries.shape[2]
    terms, trials, u = np.empty((3 * periods, _TERMS)), np.empty((3, periods, _TRIED)), np.empty(2 * periods)
    lines = np.empty((3 * periods, 2))  # λ at no draw, and its slope
    for i in range(out.shape[0]):
        price_size = 0.0
        for t in range(periods):
            step, room = steps[i, t], share * (capacity[t] - demand[t])
            below, above, damping = t + periods, t + 2 * periods, 1.0 + step * share
            lines[below, 0], lines[below, 1] = z[i, t] + step * share * demand[t], step
            lines[t, 0], lines[t, 1] = lines[below, 0] / damping, step / damping
            lines[above, 0], lines[above, 1] = z[i, t] - step * room, step
            for row in (t, below, above):
                _set_terms(terms[row], batteries[i], t, 1.0, 0.0, 1.0 + lines[row, 1], lines[row, 0], -lines[row, 0])
            terms[t, _FROM], terms[t, _TO] = -lines[below, 0] / step, (capacity[t] - z[i, t]) / step + room
            at_rest = _piece(terms, t, 0.0)
            price_size = max(price_size, abs(terms[at_rest, _F]), abs(terms[at_rest, _G]))
        if not _correct(terms, price_size, worth[i], trials, u):
            _search(terms, price_size, worth[i], trials, u)
        for t in range(periods):
            draw = u[t] - u[periods + t]
            row = _piece(terms, t, draw)
            out[i, t] = lines[row, 0] + lines[row, 1] * draw
