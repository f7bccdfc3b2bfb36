"""Which scheme `auto` runs: at first by what all agents declare, and then by what the run shows."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, ClassVar

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.auto.scheme import Finding, Scheme
from dffp_mpi.methods.base import Method, Needs
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.implicit import ImplicitBlock
from dffp_mpi.transport.exchange import Exchange

# Each as "module:class", so that a rank loads only the kernels that it runs.
_SCHEMES = {
    "monotone": "dffp_mpi.methods.auto.anchored:AutoMonotone",
    "cocoercive": "dffp_mpi.methods.auto.anchored:AutoCocoercive",
    "gradient": "dffp_mpi.methods.auto.momentum:AutoGradient",
    "plain": "dffp_mpi.methods.auto.anchored:AutoPlain",
    "averaged": "dffp_mpi.methods.auto.averaged:AutoAveraged",
    "implicit": "dffp_mpi.methods.auto.averaged:AutoImplicit",
}
_LATE, _LOSSY = "dffp_mpi.methods.auto.late:LateAuto", "dffp_mpi.methods.auto.lossy:LossyAuto"
_FEWEST_BITS = 5
_MOST_RETURNS = 6


@dataclass
class Choice:
    """What a checkpoint holds of `Auto`, besides its scheme's state.

    Attributes:
        scheme: the one at work.
        for_good: it has a theorem, and a tuned one has failed.
        returns: how often momentum has taken over again.
        collapse: the share of its first step at which a scheme may start afresh.
    """

    scheme: str
    for_good: bool = False
    returns: int = 0
    collapse: float = 2.0**-8


class Auto(Method):
    """Runs one scheme at a time. Each is a method too, and its attributes are read through this one."""

    name = "auto-monotone"
    needs: ClassVar[Needs] = "monotone"
    schemes: ClassVar[dict[str, str]] = _SCHEMES
    Parameters = AutoParameters

    def __init__(self, agents: Block, network: Exchange, x: Rows, parameters: Any) -> None:
        self.choice = Choice("implicit" if isinstance(agents, ImplicitBlock) else self.needs)
        self.scheme = self._make(agents, network, x, parameters)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["scheme"], name)

    def prepare(self) -> None:
        self.scheme.prepare()
        name, constant = self.choice.scheme, self.scheme.constant
        if constant and name in (self.needs, "plain"):
            self._prepare("averaged")
        elif name == "averaged" and not constant:
            self._prepare(self._safe_scheme() if self.choice.for_good else self.needs)

    def start(self) -> None:
        self.scheme.start()

    def send(self, message: Rows) -> None:
        self.scheme.send(message)

    def receive(self, mixed: Rows) -> None:
        self.scheme.receive(mixed)
        self._steer()

    def _steer(self) -> None:
        scheme = self.scheme
        if scheme.review.finding:
            self._heed(scheme.review.finding)
        elif scheme.review.step < self.choice.collapse * scheme.chosen["first_step"]:
            self.choice.collapse **= 2
            if scheme.came_from_afar(*self._travel()):  # the multipliers of that way look like work to be done
                self._change(self.choice.scheme)
                self.start()

    def tuning(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"scheme": self.choice.scheme, "review": self.scheme.review.tuning()}, {}

    def adopt(self, shared: dict[str, Any], by_link: dict[str, Any]) -> None:
        """Where a tuned scheme had failed, it gets another chance."""
        gradients = self.choice.scheme == "gradient" and not self.scheme.constant
        if gradients and shared.get("scheme") == "averaged":
            self._prepare("averaged")
        if shared.get("scheme") == self.choice.scheme and not shared["review"].get("plain"):
            self.scheme.retune(shared["review"])

    def _travel(self) -> Vector:
        return self.network.sum(self.scheme.travel().sum(axis=1))

    def resume(self, saved: dict[str, Any]) -> None:
        """Be ready for the state of that `Choice`'s scheme."""
        before, self.choice = self.choice.scheme, Choice(**saved)
        if self.choice.scheme != before:
            self._prepare(self.choice.scheme)
            self.start()

    def _heed(self, finding: Finding) -> None:
        choice, before = self.choice, self.scheme
        before.review.finding = ""
        if finding == "failed":
            choice.for_good, before.x[:] = True, before.best_x
            self._change(self._safe_scheme())
            self.start()
        elif not (choice.for_good or isinstance(self.agents, ImplicitBlock)):
            choice.returns += finding == "cramped"
            if choice.returns < _MOST_RETURNS:
                self._change("averaged" if finding == "idle" else "gradient")
                self.scheme.take_over(before)

    def _safe_scheme(self) -> str:
        if isinstance(self.agents, ImplicitBlock):
            return "implicit"
        return "averaged" if self.needs == "gradient" else "plain"

    def _prepare(self, name: str) -> None:
        self.choice.scheme = name
        self.scheme = self._make(self.agents, self.network, self.x, self.parameters)
        self.scheme.prepare()

    def _change(self, name: str) -> None:
        """Have that scheme prepared, in the middle of a run."""
        self._prepare(name)

    def _make(self, *given: Any) -> Scheme:
        return resolve_name(self.schemes[self.choice.scheme])(*given)


def choose_auto(offered: Needs, agents: Block, links: Conditions | None) -> type[Method]:
    """The method to run where all agents offer at least `offered`."""
    base: Any = Auto
    traits = {"name": f"auto-{offered}", "needs": offered}
    if links:
        # Coarsely coded messages lag so far that only the lossy schemes, which are relaxed less, bear it.
        base = resolve_name(_LOSSY if links.drops or links.noisy or links.is_coarser_than(_FEWEST_BITS) else _LATE)
        traits["riders"] = base.count_riders(agents)
    return type(base.__name__, (base,), traits)
