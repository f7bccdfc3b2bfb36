"""The parameters r, δ, ν and t₀ that the four DFFP methods share, with the paper's conditions."""

import math
from typing import Literal

from dffp_mpi.methods.base import Parameters, require


class LipschitzSchedule(Parameters, frozen=True):
    r: float = 3.0  # r > 2
    delta: float = 0.5  # 0 < δ < r − 2
    nu: float | None = None  # 0 < ν < r − 2 − δ, by default r − 2 − 1.001δ
    t0: float | Literal["theorem"] | None = None  # t₀ ≥ r, by default r + 1. The theorems need "theorem"

    @property
    def omega(self) -> float:
        return self.r**2 - 3 * self.r + 3

    def settled(self) -> dict[str, float]:
        r, delta = self.r, self.delta
        require(2 < r < 1e100, "r", r, "above 2")
        require(0 < delta < r - 2, "delta", delta, f"between 0 and r − 2 = {r - 2:g}")
        nu = max(r - 2 - 1.001 * delta, (r - 2 - delta) / 2) if self.nu is None else self.nu
        require(0 < nu < r - 2 - delta, "nu", nu, f"between 0 and r − 2 − delta = {r - 2 - delta:g}")
        return {"nu": nu, "t0": _first_t(self.t0, r, max(nu, r - 2 * nu, 4 * r * self.omega))}


class CocoerciveSchedule(Parameters, frozen=True):
    r: float = 8.0  # r > 1
    nu: float | None = None  # 0 < ν < r − 1, by default (r − 1)/2
    t0: float | Literal["theorem"] | None = None  # t₀ ≥ r, by default r + 1. The theorems need "theorem"

    def settled(self) -> dict[str, float]:
        r = self.r
        require(1 < r < 1e100, "r", r, "above 1")
        nu = (r - 1) / 2 if self.nu is None else self.nu
        require(0 < nu < r - 1, "nu", nu, f"between 0 and r − 1 = {r - 1:g}")
        return {"nu": nu, "t0": _first_t(self.t0, r, max(r, (r - 1) * (2 * r - 1) / (r - 1 - nu)))}


def _first_t(given: float | str | None, r: float, theorem: float) -> float:
    t0 = r + 1 if given is None else theorem if isinstance(given, str) else given
    require(r <= t0 < math.inf, "t0", t0, f'at least r = {r:g}, or "theorem"')
    return t0
