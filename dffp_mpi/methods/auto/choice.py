"""Which scheme `auto` runs: at first by what all agents declare, and then by what the run shows."""

from pkgutil import resolve_name
from typing import Any, ClassVar

from dffp_mpi.arrays import Rows
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.base import Method, Needs
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.implicit import ImplicitBlock
from dffp_mpi.transport.exchange import Exchange

# Each as "module:class", so that a rank loads only the kernels that it runs.
_SCHEMES = {
    "monotone": "dffp_mpi.methods.auto.anchored:AutoMonotone",
    "cocoercive": "dffp_mpi.methods.auto.anchored:AutoCocoercive",
    "gradient": "dffp_mpi.methods.auto.momentum:AutoGradient",
    "averaged": "dffp_mpi.methods.auto.averaged:AutoAveraged",
    "implicit": "dffp_mpi.methods.auto.averaged:AutoImplicit",
}
CHOICES: dict[Needs, str] = {
    "monotone": f"{__name__}:Auto",
    "cocoercive": f"{__name__}:_ForCocoercive",
    "gradient": f"{__name__}:_ForGradients",
}


class Auto(Method):
    """Runs one scheme at a time. Each is a method too, and its attributes are read through this one."""

    name = "auto-monotone"
    needs: ClassVar[Needs] = "monotone"
    Parameters = AutoParameters

    def __init__(self, agents: Block, network: Exchange, x: Rows, parameters: Any) -> None:
        self.scheme_name: str = "implicit" if isinstance(agents, ImplicitBlock) else self.needs
        self.scheme = resolve_name(_SCHEMES[self.scheme_name])(agents, network, x, parameters)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["scheme"], name)

    def prepare(self) -> None:
        self.scheme.prepare()
        if self.scheme_name == self.needs and self.scheme.constant:
            self._prepare("averaged")
        elif self.scheme_name == "averaged" and not self.scheme.constant:
            self._prepare(self.needs)

    def start(self) -> None:
        self.scheme.start()

    def send(self, message: Rows) -> None:
        self.scheme.send(message)

    def receive(self, mixed: Rows) -> None:
        self.scheme.receive(mixed)

    def take_up(self, scheme_name: str) -> None:
        """Start that scheme from the present points."""
        self._prepare(scheme_name)
        self.start()

    def _prepare(self, scheme_name: str) -> None:
        self.scheme = resolve_name(_SCHEMES[scheme_name])(self.agents, self.network, self.x, self.parameters)
        self.scheme_name = scheme_name
        self.scheme.prepare()


class _ForCocoercive(Auto):
    name = "auto-cocoercive"
    needs = "cocoercive"


class _ForGradients(Auto):
    name = "auto-gradient"
    needs = "gradient"
