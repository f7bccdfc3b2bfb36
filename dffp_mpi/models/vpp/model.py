"""The kind's keys, and how a run of either form is scored."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import MAX_DIMENSION, require_memory
from dffp_mpi.models.base import Details, Evidence, KindKeys, Model, Seed
from dffp_mpi.models.vpp.generator import daily_grid, random_battery
from dffp_mpi.models.vpp.infeasibility import Headroom
from dffp_mpi.models.vpp.lifted import PAPER_PARAMETERS, LiftedBlock
from dffp_mpi.models.vpp.outputs import describe_plant
from dffp_mpi.models.vpp.plant import Equilibrium, Form, Grid, net_draws
from dffp_mpi.models.vpp.price import PriceBlock

_ROUND_OFF = 32 * np.finfo(float).eps
_PERIODS, _HEADROOM = 24, 0.55
_NUMBERS_A_PERIOD = 40  # of a battery, with its copies
_NET_DRAWS = (
    "A battery has no quadratic cost in some period, so its schedule may not be unique. "
    "optimality_gap compares the net draws, which are."
)
_MANY_EQUILIBRIA = (
    "The lifted form may have many solutions here, as a limit of the grid binds or a cost is linear. "
    "The reference is the one with a common price, which form = 'price' finds."
)


class PowerPlant(Model):
    class Keys(KindKeys, frozen=True):
        # A table for each battery, such as `{name}.csv` or `battery{agent}.csv`, or one table for all.
        batteries: str | None = None
        grid: str | None = None  # the table of the grid. Give both keys, or neither for a generated plant
        # What the agents agree on: a price, or as in the paper all schedules.
        form: Literal["price", "lifted"] = "price"
        # The periods of a generated plant, by default 24.
        periods: Annotated[int, msgspec.Meta(ge=1, le=MAX_DIMENSION)] | None = None
        # The capacity less the peak demand of a generated plant, by default 0.55. It has the paper's random batteries,
        # and a demand that swings between 5 and 9.
        headroom: Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)] | None = None
        seed: Seed = 0  # the seed of a generated plant

    may_lose_agents = False  # each has a share of the grid
    examples = ({"periods": 4},)

    @property
    def files(self) -> list[str]:
        return [path for path in (self.keys.batteries, self.keys.grid) if path is not None]

    def method_defaults(self, method: str) -> dict[str, Any]:
        return PAPER_PARAMETERS.get(method, {}) if self.keys.form == "lifted" else {}

    def build(self) -> Form:
        context = self.context
        self.batteries, self.grid = self._read() if self.files else self._generate()
        self.block: Form
        if self.keys.form == "price":
            self.block = PriceBlock(self.batteries, self.grid, context.count)
        else:
            self.block = LiftedBlock(self.batteries, self.grid, context.agents, context.count)
        return self.block

    def _read(self) -> tuple[Stack, Grid]:
        from dffp_mpi.models.vpp.tables import read_batteries, read_grid

        keys = self.keys
        for key in ("batteries", "grid"):
            if getattr(keys, key) is None:
                raise InputError(f"The key '{key}' is missing. Give both 'batteries' and 'grid', or neither.")
        for key in ("periods", "headroom"):
            if getattr(keys, key) is not None:
                raise InputError(f"The keys 'grid' and '{key}' are both given. Drop '{key}', which generates a grid.")
        grid = read_grid(self.context, keys.grid)
        return read_batteries(self.context, keys.batteries, grid.periods), grid

    def _generate(self) -> tuple[Stack, Grid]:
        keys, own = self.keys, self.context.agents.size
        periods = keys.periods or _PERIODS
        require_memory(8 * _NUMBERS_A_PERIOD * periods * own, f"A plant of {own:,} batteries and {periods:,} periods")
        grid = daily_grid(periods, _HEADROOM if keys.headroom is None else keys.headroom)
        if grid.capacity[0] < 0:
            raise InputError(f"headroom = {keys.headroom:g} is infeasible: it makes the capacity negative. Raise it.")
        return np.array([random_battery(random, periods) for random in self.context.own_randoms(keys.seed)]), grid

    def default_start(self, dim: int) -> Vector:
        return self.grid.demand.copy() if self.keys.form == "price" else np.zeros(dim)

    def private_data(self) -> Any:
        return self.context.agents, self.batteries

    def reference(self, data: list[Any]) -> Equilibrium:
        from dffp_mpi.models.vpp.reference import solve_plant

        agents, batteries = (np.concatenate(parts) for parts in zip(*data, strict=True))
        found = solve_plant(batteries[np.argsort(agents)], self.grid)
        if isinstance(self.block, LiftedBlock):
            binds = np.abs(found.surcharge).max() > 1e-9 * np.abs(found.x).max()
            found.x, found.facts["unique"] = self.block.point(found), found.unique and not binds
            found.note = "" if found.facts["unique"] else _MANY_EQUILIBRIA
        elif not found.unique:
            found.note = _NET_DRAWS
        return found

    def local_sums(self, x: Rows, reference: Any) -> list[float]:
        if not reference:
            return []
        right = reference.schedules[self.context.agents]
        error = self.rows(x) - right
        return [np.sum((part if reference.unique else net_draws(part)) ** 2) for part in (error, right)]

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Any) -> dict[str, float]:
        """In the lifted form `optimality_gap` stays the paper's, which counts every agent's copy of all schedules."""
        name = "optimality_gap" if self.keys.form == "price" else "schedule_gap"
        return {name: math.sqrt(sums[0] / (sums[1] or 1.0))} if reference else {}

    @cached_property
    def _unit(self) -> float:
        """The power of the smallest battery, or 0. A draw moves by no more than the price. Collective on first use."""
        powers = np.minimum(self.batteries[:, :2].max(axis=(1, 2)), np.ptp(self.grid.demand))
        least = -float(self.context.world.max(np.array([-powers.min(initial=np.inf, where=powers > 0)]))[0])
        return least if least < np.inf else 0.0

    def units(self, dim: int) -> Vector | None:
        return np.full(dim, self._unit) if self._unit else None

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        draws = net_draws(self.rows(x))
        draw, moved = np.split(self.context.world.sum(np.append(draws.sum(axis=0), np.abs(draws).sum(axis=0))), 2)
        scale = max(float(moved.max()), self._unit)
        round_off = _ROUND_OFF * self.context.count * float(max(np.abs(mean).max(), np.abs(self.grid.demand).max()))
        return [Evidence("violation", self.grid.violation(draw), scale, round_off)]

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        _, surcharge, load = self.block.market(mean, total)
        return Headroom(self.context, self.batteries, self.grid).why_infeasible(surcharge, load)

    def columns(self, dim: int) -> list[str]:
        return [f"{way}{t}" for way in ("charge", "discharge") for t in range(self.grid.periods)]

    def rows(self, x: Rows) -> Rows:
        return self.block.schedules(x)

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        price, _, _ = self.block.market(mean, total)
        return describe_plant(self.context, self.batteries, self.grid, self.rows(x), price, self.keys.form)
