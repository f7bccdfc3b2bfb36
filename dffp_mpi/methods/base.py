"""What a decentralized method is made of. A user's own method is written the same way."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np

from dffp_mpi.arrays import IndexRows, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.methods.draws import Draws
from dffp_mpi.network.placement import Part
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.exchange import Exchange, GlobalGraph, MessageForm, Plan
from dffp_mpi.transport.link_exchange import LinkExchange, SparseExchange
from dffp_mpi.transport.world import World

Needs = Literal["monotone", "cocoercive", "gradient"]


class Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Subclass this with a typed field and a default for each key of `[method]`."""


class Method(ABC):
    """A method on this rank's agents, one row each. It never communicates, prints or stops by itself.

    The driver calls `prepare` and `start`, and then, in each round, `send` and `receive`. If a Lipschitz
    constant changes during a run, it calls `prepare` and `start` again, to go on from `x`.

    A checkpoint holds every attribute that is an array, which must have one row an agent, or a number, a
    string or a list of these, which must be the same on all ranks. All are to exist once `start` has run.
    Arrays are restored in place. It also holds `Fields`, and dataclasses of such shared values.

    Attributes:
        agents: G, T and their constants.
        network: `mix` for exchanges at the start, `sum` and `max` for shared scalars, and `plan`.
        random: draws that depend on the seed, the agent and the round alone. They are there from `prepare` on.
        x: the iterate that is reported. Always x = J(argument) with these `steps`, which `resolve` does:
            the metrics take (argument − x)/steps as the member of Tx.
        chosen: what `prepare` settled on, such as step sizes, for the summary.
        vectors_a_round: in a message. With more than one, its shape is (agents, vectors, dim).
        riders: how many numbers at the end of a message must arrive exactly, however the rest is coded.
        one_way: it works where links run one way. `mixed` then has the terms of those that an agent hears.
        follows_changes: it works where the graph changes. `mixed` then has the weights of each round.
        needs_one_resolvent: all agents must have the same T, and no private entries.
        exact_on_loss: the values of `links.on_loss`, besides "resend", under which it still reaches the solution.
        caveat: why more rounds will not reach the solution. It replaces the usual advice.
        on_trial: the method will undo its latest rounds if they blow up, so that is no divergence yet.
    """

    name: ClassVar[str]
    needs: ClassVar[Needs] = "monotone"
    mixing: ClassVar[str] = "laplacian"
    vectors_a_round: ClassVar[int] = 1
    riders: ClassVar[int] = 0
    one_way: ClassVar[bool] = False
    follows_changes: ClassVar[bool] = False
    needs_one_resolvent: ClassVar[bool] = False
    exact_on_loss: ClassVar[tuple[str, ...]] = ()
    caveat: ClassVar[str] = ""
    Parameters: ClassVar[type[Parameters]] = Parameters
    # Where G tends to 0, the residual is relative to G's size at the start, up to this share of L‖x‖.
    _initial_scale_share: ClassVar[float] = 1e-3
    _variant = ""  # for a method that takes one of several forms, the name of the one that it runs
    random: Draws

    def __init__(self, agents: Block, network: Exchange, x: Rows, parameters: Any) -> None:
        self.agents, self.network, self.parameters = agents, network, parameters
        self.x, self.argument = x.copy(), x.copy()
        self.steps: Vector = np.ones(len(x))
        self.chosen: dict[str, Any] = {}
        self.on_trial = False

    @classmethod
    def message_shape(cls, agents: Block) -> tuple[int, ...] | None:
        """For a method whose message is not whole vectors. It must then leave out the private entries itself."""
        return None

    @classmethod
    def _message_form(cls, agents: Block, links: Conditions | None) -> MessageForm:
        """Only `auto` meets a layout that is not rectangular."""
        by_link, columns = issubclass(cls, LinkMethod), agents.layout.link_columns
        if shape := cls.message_shape(agents):
            return MessageForm(shape, by_link, 0, cls.riders, columns)
        vectors = () if cls.vectors_a_round == 1 else (cls.vectors_a_round,)
        return MessageForm((*vectors, agents.shared), by_link, agents.dim - agents.shared, cls.riders, columns)

    def prepare(self) -> None:
        """Set `steps`, and the weights through `network.plan`. By default only the mixing matrix is set."""
        self.network.plan(lambda graph, weights: Plan(), mixing=self.mixing)

    def start(self) -> None:  # noqa: B027
        """Set up the state from `x`."""

    def tuning(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a later run on this network should begin with: shared values, and arrays with a row a link."""
        return {}, {}

    def adopt(self, shared: dict[str, Any], by_link: dict[str, Any]) -> None:  # noqa: B027
        """Take an earlier run's `tuning`, between `prepare` and `start`."""

    @abstractmethod
    def send(self, message: Rows) -> None:
        """Fill `message` with what each agent sends to its neighbours."""

    @abstractmethod
    def receive(self, mixed: Rows) -> None:
        """Finish the round with `mixed` = (I − W)·message."""

    def _update_rows(self) -> None:  # noqa: B027
        """For a method that keeps its iterate elsewhere: set `x`, `argument` and `steps` before they are looked at."""

    def resolve(self) -> None:
        self.agents.resolve(self.argument, self.steps, self.x)

    def operator(self, x: Rows) -> Rows:
        """Gx in a new array."""
        value = np.empty_like(x)
        self.agents.apply(np.ascontiguousarray(x), value)
        return value

    def sample(self, x: Rows, picks: IndexRows) -> Rows:
        """For each agent the mean of the terms of G in its row of `picks`, in a new array. A pick of −1 is none."""
        picks, value = np.asarray(picks), np.empty(self.x.shape)
        if not (picks.dtype.kind in "iu" and picks.ndim == 2 and picks.size and len(picks) == len(value)):
            raise InputError(
                "The method's picks must be whole numbers, a row an agent, as self.random.picks(batch) has."
            )
        if np.shape(x) != value.shape:
            raise InputError(f"The method samples at an x of shape {np.shape(x)}. Give a row an agent, as in self.x.")
        self.agents.sample(np.ascontiguousarray(x, np.float64), np.ascontiguousarray(picks, np.int64), value)
        return value

    def enter_domain(self) -> Rows:
        """Move `x` into T's domain, and return a ξ in Tx. Where T is a constraint, ξ = 0."""
        for _ in range(2):
            self.argument[:] = self.x
            self.resolve()
        return (self.argument - self.x) / self.steps[:, None]


class LinkMethod(Method):
    """A method whose message differs by link. `message`, and what `receive` is given, have a row a link.

    Attributes:
        links: those that leave this rank's agents.
        link_state: arrays with a row a link, by name. A checkpoint holds them.
    """

    def __init__(self, agents: Block, network: LinkExchange, x: Rows, parameters: Any) -> None:
        super().__init__(agents, network, x, parameters)
        self.links = network.links
        self.link_state: dict[str, Any] = {}

    @abstractmethod
    def receive(self, heard: Rows) -> None:
        """Finish the round with what the neighbour at the end of each link sent back over it."""


def open_exchange(
    method: type[Method],
    world: World,
    part: Part,
    size: int,
    agents: Block,
    global_graph: GlobalGraph | None,
    links: Conditions | None,
) -> Exchange:
    form = method._message_form(agents, links)
    if links:
        from dffp_mpi.links.simulated import Simulated, SimulatedByLink  # its kernels load only here

        return (SimulatedByLink if form.by_link else Simulated)(world, part, size, form, global_graph, links)
    exchange = LinkExchange if form.by_link else Exchange if form.columns is None else SparseExchange
    return exchange(world, part, size, form, global_graph)


def buffers(method: Method) -> dict[str, Rows]:
    """The arrays that every state on named fields shares with its method."""
    return {"x": method.x, "message": method.network.message, "mixed": method.network.mixed}


def require(holds: bool, key: str, value: float, condition: str) -> None:
    if not holds:
        raise InputError(f"method.{key} = {value:g} is out of range: it must be {condition}.")


def without_zeros(constants: Vector) -> Vector:
    """Lipschitz constants to divide by. Any is valid for a constant Gᵢ, and the others' mean keeps it in step."""
    positive = constants[constants > 0]
    return np.where(constants > 0, constants, positive.mean() if positive.size else 1.0)


def cocoercive_constants(agents: Block) -> Vector:
    """The Lᵢ for which each Gᵢ is 1/Lᵢ-co-coercive."""
    return 1 / np.where(agents.cocoercivity > 0, agents.cocoercivity, 1 / np.maximum(agents.lipschitz, 1e-300))
