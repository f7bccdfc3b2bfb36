"""The parameters of the centralized methods: their defaults, and the ranges that the theorems allow.

L is G's Lipschitz constant, or 1/c where G must be c-co-coercive, and m = 2√(r² − 3r + 4).

- `ffp`, `ffp+` and `ffp3` have `r` > 2 (8 by default), 0 < `delta` < r − 2 (0.02 of that) and 0 < `nu` < (r − 2 − δ)η
  (0.75 of that).
- `ffp2`, `ffp2+` and `ffp3+` have `r` > 1 (12) and 0 < `nu` < (r − 1)η (0.9 of that).
- `ffp` and `ffp+` have 0 < `eta` ≤ 1/(mL), by default that bound.
- `ffp2` and `ffp2+` have 0 ≤ `rho` < 1/L (0) and 2ρ < `eta` < 2/L (0.9 of the way up).
- `ffp3` has η = 1, and `tau` and `sigma` with τ(mL + σ) ≤ 1. By default σ = mL/4, and τ is at its bound.
- `ffp3+` has η = 1 and τ(L/2 + σ) < 1. By default σ = L/8, and τ is 0.9 of its bound.
- All have `t0` > r, by default r + 1. The theorems need the larger one that "theorem" gives.

The theorems' two explicit bounds on ‖Gxᵏ + ξᵏ‖² can be exceeded on part of the stated range. The tests assert them for
`ffp` at r = 3 and δ = 0.5, and for `ffp2` at ν = (r − 1)η/2 from round 1.
"""

from dataclasses import dataclass
from math import inf, sqrt
from numbers import Real

from dffp_mpi.errors import InputError

Start = float | str | None  # t₀: a number, "theorem", or None for r + 1


@dataclass(frozen=True)
class Parameters:
    """The paper's symbols. The three-operator methods have η = 1, and the co-coercive ones δ = 0."""

    r: float
    nu: float
    t0: float
    delta: float = 0.0
    eta: float = 1.0
    tau: float = 1.0
    sigma: float = 1.0
    rho: float = 0.0

    def beta_at(self, t: float) -> float:
        return self.delta * self.eta * (t - self.r) / (2 * (self.r - 1) * t)

    def nu_at(self, t: float) -> float:
        return self.nu * (t - 1) / t


def for_ffp(
    L: float,
    *,
    r: float = 8.0,
    delta: float | None = None,
    eta: float | None = None,
    nu: float | None = None,
    t0: Start = None,
) -> Parameters:
    r = _within("r", r, 2, inf, "r > 2")
    longest = _over(1, _margin(r) * L)
    eta = _within("eta", _or(eta, _finite(longest)), 0, longest, "η ≤ 1/(2L√(r² − 3r + 4))", closed=True)
    return Parameters(eta=eta, **_lipschitz_momentum(r, delta, eta, nu, t0))


def for_ffp2(
    L: float,
    *,
    r: float = 12.0,
    rho: float = 0.0,
    eta: float | None = None,
    nu: float | None = None,
    t0: Start = None,
) -> Parameters:
    r = _within("r", r, 1, inf, "r > 1")
    rho = 0.0 if rho == 0 else _within("rho", rho, 0, _over(1, L), "Lρ < 1; ρ = 0 for a monotone T")
    longest = _over(2, L)
    usual = 0.1 * 2 * rho + 0.9 * longest if L else 1 + 2 * rho
    eta = _within("eta", _or(eta, usual), 2 * rho, longest, "2ρ < η < 2/L")
    return Parameters(eta=eta, rho=rho, **_cocoercive_momentum(r, eta, nu, t0))


def for_ffp3(
    L: float,
    *,
    r: float = 8.0,
    delta: float | None = None,
    sigma: float | None = None,
    tau: float | None = None,
    nu: float | None = None,
    t0: Start = None,
) -> Parameters:
    r = _within("r", r, 2, inf, "r > 2")
    tau, sigma = _two_steps(tau, sigma, _margin(r) * L, "2τL√(r² − 3r + 4) + τσ ≤ 1", closed=L > 0)
    return Parameters(tau=tau, sigma=sigma, **_lipschitz_momentum(r, delta, 1.0, nu, t0))


def for_ffp3_plus(
    L: float,
    *,
    r: float = 12.0,
    sigma: float | None = None,
    tau: float | None = None,
    nu: float | None = None,
    t0: Start = None,
) -> Parameters:
    r = _within("r", r, 1, inf, "r > 1")
    tau, sigma = _two_steps(tau, sigma, L / 2, "τL/2 + τσ < 1", closed=False)
    return Parameters(tau=tau, sigma=sigma, **_cocoercive_momentum(r, 1.0, nu, t0))


def _lipschitz_momentum(r: float, delta: float | None, eta: float, nu: float | None, t0: Start) -> dict[str, float]:
    delta = _within("delta", _or(delta, 0.02 * (r - 2)), 0, r - 2, "δ < r − 2")
    most = (r - 2 - delta) * eta
    nu = _within("nu", _or(nu, 0.75 * most), 0, most, "ν < (r − 2 − δ)η")
    theorem = max(nu / eta, r * eta - 2 * nu, 4 * r * _omega(r))
    return {"r": r, "delta": delta, "nu": nu, "t0": _first_t(t0, r, theorem)}


def _cocoercive_momentum(r: float, eta: float, nu: float | None, t0: Start) -> dict[str, float]:
    most = (r - 1) * eta
    nu = _within("nu", _or(nu, 0.9 * most), 0, most, "ν < (r − 1)η")
    theorem = max(r, (r - 1) * (2 * r - 1) * eta / (most - nu))
    return {"r": r, "nu": nu, "t0": _first_t(t0, r, theorem)}


def _two_steps(tau: float | None, sigma: float | None, cost: float, rule: str, closed: bool) -> tuple[float, float]:
    """τ and σ with τ·(cost + σ) up to 1. Where one is given, the other takes the room that is left."""
    if tau is not None:
        tau = _within("tau", tau, 0, _over(1, cost), rule)
        most = 1 / tau - cost
        return tau, _within("sigma", _or(sigma, 0.9 * most), 0, most, rule, closed)
    sigma = _within("sigma", _or(sigma, 0.25 * cost or 1.0), 0, inf, "σ > 0")
    return (1.0 if closed else 0.9) / (cost + sigma), sigma


def _first_t(t0: Start, r: float, theorem: float) -> float:
    if t0 == "theorem":
        return theorem
    return _within("t0", _or(t0, r + 1), r, inf, 't₀ > r; or "theorem" for the value that the bounds need')


def _within(key: str, value: object, low: float, high: float, rule: str, closed: bool = False) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        # A step computed from the same formula may differ from `high` in its last bits.
        if low < number < (high * (1 + 1e-12) if closed else high):
            return number
    end = "]" if closed and high < inf else ")"
    raise InputError(f"{key} must be a number in ({low:.6g}, {high:.6g}{end}, not {value!r:.60}: {rule}.")


def _omega(r: float) -> float:
    return r * r - 3 * r + 3


def _margin(r: float) -> float:
    return 2 * sqrt(1 + _omega(r))


def _or(value: object, default: float) -> object:
    return default if value is None else value


def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom else inf


def _finite(step: float) -> float:
    return step if step < inf else 1.0
