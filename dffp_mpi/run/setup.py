"""From a job to every rank's agents, once, and from those to the method of each solve.

Bad input is found here, before anything is written. Both steps are collective.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import AgentError, AgentFault, InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.options import COLUMN_RULES, ResumedOptions
from dffp_mpi.files.problems.schema import check_keys
from dffp_mpi.files.readings import as_lines, recording
from dffp_mpi.links.conditions import Conditions, read_conditions
from dffp_mpi.methods.auto.method import Auto
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.base import Method, Needs, open_exchange
from dffp_mpi.methods.draws import Draws
from dffp_mpi.methods.plain_parameters import as_schema
from dffp_mpi.methods.registry import STRENGTH, Offer, find_method, fit_method, name_of
from dffp_mpi.models.base import Model
from dffp_mpi.models.context import Kept, RankContext
from dffp_mpi.models.scaler import WIDEST_FOR_FULL, Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.counted import Counted, counted
from dffp_mpi.operators.scaling import Scaling
from dffp_mpi.operators.warm_started import WarmStarted, warm_started
from dffp_mpi.results.checkpoint_file import Archive, Damaged, checkpoints_in
from dffp_mpi.results.last_attempt import checkpoint_folder
from dffp_mpi.results.warm_state import WarmState
from dffp_mpi.run.consistency import require_same_job
from dffp_mpi.run.distribution import place_agents, share_names, share_start
from dffp_mpi.run.job import Job
from dffp_mpi.run.observed import Observed
from dffp_mpi.run.problem import Problem, check_problem, given_start
from dffp_mpi.run.problem_file import read_problem
from dffp_mpi.run.warm_start import WarmStart, earlier_run, start_from
from dffp_mpi.transport.exchange import Exchange, GlobalGraph
from dffp_mpi.transport.holders import Holders
from dffp_mpi.transport.masks import Masks
from dffp_mpi.transport.world import World

_VECTORS_AN_AGENT = 16  # what a method and the metrics hold
_SLOW = (1000, 4000, 16_000)  # rounds
_WORTH_A_BASIS = 5.0  # its condition number. That of the problem is the square
_TOOK_FULL = 'The run was slow, so from round {:,} it took the full metric. method.metric = "full" starts with that.'


class _CheckpointTerms(NamedTuple):
    """How the run that wrote a checkpoint was set up. Its state has a meaning only in a run that is set up alike."""

    may_scale: bool = True
    warm_started: bool = False
    rectangular: bool = False
    column_rules: int = COLUMN_RULES
    may_solve_exactly: bool = True


@dataclass
class BuiltProblem:
    """This rank's share of a problem, which lasts from one solve to the next.

    Attributes:
        plain_block: the agents in the user's variables x. `start` is in these too.
        named_method: None for `auto`.
        global_graph, read: on the root alone. `read` says how the files were understood.
        earlier: what this rank has of the run that the next solve is warm-started from.
        cold_start: for a warm start that proves useless.
        is_in_use: it has been solved, and has since taken at most new values of a like size.
    """

    job: Job
    world: World
    problem: Problem
    model: Model
    context: RankContext
    plain_block: Block
    scaler: Scaler
    links: Conditions | None
    start: Vector
    named_method: type[Method] | None
    parameters: Any
    terms: _CheckpointTerms
    global_graph: GlobalGraph | None
    read: list[str]
    earlier: WarmState | None
    cold_start: Vector
    is_in_use: bool

    @property
    def method_name(self) -> str:
        return self.context.method

    @property
    def block(self) -> Block:
        """The agents that the method runs on, in its variables u."""
        return self.scaler.block


@dataclass
class Setup(BuiltProblem):
    """With the method of one solve. `notes` are on the root alone. The agents that have `left` no longer count.

    Attributes:
        agents, draws: those that the method was given.
        is_noisy: some agent's operator is random.
    """

    exchange: Exchange
    method: Method
    agents: Counted
    draws: Draws
    is_noisy: bool
    shares_resolvent: bool
    notes: list[str]
    left: list[int] = field(default_factory=list)

    @property
    def scaling(self) -> Scaling:
        return self.scaler.scaling

    def observed(self) -> Observed:
        """Collective, once agents have `left`."""
        method, argument = self.method, self.method.argument
        if isinstance(method.agents, WarmStarted):
            argument = method.agents.plain_argument(argument, method.steps)
        seen = Observed(self.block, method.x, argument)
        return seen.without(np.isin(self.context.agents, self.left), self.context.holders) if self.left else seen

    def note_departures(self, round: int) -> None:
        """Collective. Only `auto` gives up a link that stays silent, so under another method all agents count."""
        departures = (
            self.links.departures if self.links and not self.named_method and self.model.may_lose_agents else {}
        )
        if (left := [agent for agent, first in departures.items() if first <= round]) != self.left:
            self.left = left
            self.model.lose(np.isin(self.context.agents, left))

    def next_revision(self, round: int) -> int:
        """That round, or the first after it, at which the scaling is looked at."""
        return min([self.scaler.next_revision, *(mark for mark in self._slow_marks() if mark >= round)])

    def _slow_marks(self) -> tuple[int, ...]:
        """A run that is still under way then tries the full metric, if that is cheap and no metric was named."""
        job, scaler = self.job, self.scaler
        may = job.tol and job.collect and "metric" not in self.problem.parameters
        return _SLOW * bool(
            may and scaler.in_full_metric and not scaler.scaling.basis and self.block.shared <= WIDEST_FOR_FULL
        )

    def revise_scaling(self, round: int) -> None:
        """Collective. The points stay, and after a small change so do the multipliers."""
        method, scaler, before, numbers = self.method, self.scaler, self.scaling, self.scaler.numbers_shared
        forces, (_, u, argument) = method.forces() if isinstance(method, Auto) else {}, self.observed()
        calls = scaler.calls.copy()
        changed = round >= scaler.next_revision and scaler.revise(
            method.x, round, (argument - u) / method.steps[:, None]
        )
        if round in self._slow_marks() and scaler.in_full_metric:
            x = scaler.scaling.invert(method.x)
            fuller = scaler.in_full_metric(x)
            scaler.numbers_shared = fuller.numbers_shared = max(fuller.numbers_shared, scaler.numbers_shared)
            basis = fuller.scaling.basis
            if self.world.broadcast(bool(basis and np.linalg.cond(basis.matrix) > _WORTH_A_BASIS)):
                self.scaler, method.x[:], changed = fuller, fuller.scaling.apply(x), True
                fuller.begin_at(method.x)
                self.notes.append(_TOOK_FULL.format(round))
        self.agents.other_calls += scaler.calls - calls
        if self.exchange.settings():  # on simulated links, its sums take time and bytes
            self.exchange.sum(np.zeros(max(self.scaler.numbers_shared - numbers, 1)))
        if not changed:
            return
        if isinstance(method.agents, WarmStarted):
            method.agents.shifts[:] = [self.scaling.apply_dual(before.invert_dual(own)) for own in method.agents.shifts]
        self.follow_scaler()
        if isinstance(method, Auto) and self.scaler is scaler and scaler.was_gentle:
            forces = {name: self.scaling.apply_dual(before.invert_dual(own)) for name, own in forces.items()}
            method.go_on_with(forces)
        else:
            self.restart_method()

    def follow_scaler(self) -> None:
        """Give the method the scaler's present block."""
        self.agents.block = self.block

    def restart_method(self) -> None:
        """Go on from `method.x`, after the constants or the variables changed."""
        self.method.prepare()
        self.method.start()


def build_problem(job: Job, world: World, kept: Kept | None = None, last: WarmState | None = None) -> BuiltProblem:
    """A `Solver` that sets up again gives what it has `kept`, and the state of its `last` solve."""
    world.stall_limit = job.stall_limit
    with recording() as readings:
        keys = read_problem(job) if callable(job.problem) else world.broadcast(world.is_root and read_problem(job))
        assert keys
        require_same_job(job, keys, world)
        problem = check_problem(keys, job)
        world.masks = None if job.collect or world.size == 1 else world.masks or Masks(world)
        named = find_method(problem.method)
        parameters = _parameters(named, problem)  # before the data are read, so that a mistyped key is found at once
        earlier, terms = last or earlier_run(None if job.resume else job.start, world), _checkpoint_terms(job, world)
        global_graph, context = place_agents(problem, job, world, kept)
        context.method, context.objects = name_of(named) if named else "auto", job.objects
        context.read = (
            ResumedOptions(**asdict(context.read), column_rules=terms.column_rules) if job.resume else context.read
        )
        context.stays_alive, context.collects, context.global_graph = job.stays_alive, job.collect, global_graph
        given, source = given_start(problem, job) if world.is_root and not earlier else (None, "The earlier run's x")
        # Only the rounds of `auto` can leave entries out of a message, and they need links that run both ways.
        rectangular = _has_one_way_links(global_graph, world) or bool(named) or terms.rectangular
        with blaming(context):
            model = problem.kind.on_rank(context)
            global_graph = context.global_graph = share_names(model, problem, job, global_graph, rectangular)
            links = read_conditions(
                problem.common.links, world, global_graph, problem.folder, problem.common.read, context.notes
            )
            if earlier and world.is_root and not last:
                given = start_from(earlier, context)
            elif last and world.is_root and (last.names or (kept and kept.agents)):  # new keys may change x's length
                given = start_from(last, context, may_lack_all=True)
            share_start(context, given, source, warm=earlier is not None)
            block = model.build()
            context.holders = context.holders if context.layout else Holders(world, block.layout, context.count)
            _require_in_range(block, context)
            block.solves_exactly &= terms.may_solve_exactly
            scaler = Scaler(context, block)
            if isinstance(parameters, AutoParameters) and parameters.metric != "none" and terms.may_scale:
                scaler = model.scaler(block, parameters.metric)
                if parameters.metric == "full" and scaler.scaling.name != "full":
                    context.notes.append(
                        'metric = "full" is for a learning kind, an affine problem, and Python agents that all hold '
                        f'the same few hundred entries. This run uses "{scaler.scaling.name}".'
                    )
            size, whole_rows = block.layout.entries.size, block.layout.whole_rows
            start = whole_rows(model.start(size))
            cold = model.default_start(size) if context.warm else None
            cold = whole_rows(scaler.start) if scaler.start is not None else start if cold is None else whole_rows(cold)
            start = cold if context.start is None else start
    read = as_lines(reading for theirs in world.gather(list(readings)) for reading in theirs)
    return BuiltProblem(
        job, world, problem, model, context, block, scaler, links, start, named, parameters, terms,
        global_graph, read, earlier, cold, False,
    )  # fmt: skip


def make_method(built: BuiltProblem, shift: int = 0) -> Setup:
    """Open the exchange, and make the method at its starting points."""
    world, problem, context, global_graph, links = (
        built.world,
        built.problem,
        built.context,
        built.global_graph,
        built.links,
    )
    block, plain_block, scaler, start = built.block, built.plain_block, built.scaler, built.start
    wanted, parameters, one_way = built.named_method, built.parameters, _has_one_way_links(global_graph, world)
    with blaming(context):
        warm, agents, points = None, block, np.broadcast_to(scaler.scaling.apply(start), (block.size, block.dim)).copy()
        if context.warm:
            warm = WarmStart(built.earlier, problem.common.kind, context, block, shift)
            points = warm.points(start, scaler)
            block = scaler.block
            agents = warm.agents(block, scaler.scaling)
            cold = np.broadcast_to(scaler.scaling.apply(built.cold_start), points.shape).copy()
            if not (wanted or built.is_in_use or warm.is_worth_it(agents, points, block, cold)):
                warm, agents, points, built.start, context.warm = None, block, cold, built.cold_start, False
                context.notes.append("The earlier answer is no nearer than a cold start, so this run starts afresh.")
        elif built.terms.warm_started:
            agents = warm_started(block, *np.zeros((2, *points.shape)))

    notes = list(dict.fromkeys(note for theirs in world.gather(context.notes) for note in theirs))
    facts = world.allgather(
        (_offered(block), plain_block.resolvent_name, float(block.lipschitz.sum()), block.noisy.any())
    )
    offered = min((fact[0] for fact in facts), key=STRENGTH.index)
    shares_resolvent = all(name and name == plain_block.resolvent_name for _, name, *_ in facts)
    block.watch.level(sum(fact[2] for fact in facts) / context.count)
    built_in_kind = None if problem.kind.has_users_operators else problem.common.kind
    chosen = fit_method(wanted, Offer(built_in_kind, offered, shares_resolvent, one_way, bool(links and links.changes)))
    exchange = open_exchange(chosen or Auto, world, context.part, context.count, block, global_graph, links)
    agents = counted(agents)
    agents.clear_calls()
    agents.terms = plain_block.terms  # a scaled Python agent is one function
    arguments = agents, exchange, points, parameters
    method = chosen(*arguments) if chosen else Auto(*arguments, offered, links)
    draws = Draws(getattr(problem.kind.keys, "seed", 0) or 0, context.numbers(context.agents), agents.terms)
    method.random = getattr(method, "random", draws)  # a user's method may have its own
    with blaming(context):
        method.prepare()
    if warm:
        warm.tune(method, exchange)
    if global_graph and global_graph.chosen_weights is not None and not global_graph.mixing:
        notes.append(
            f"{context.method} weighs the edges itself, so your mixing matrix is not used. To use it, name a method."
        )
    return Setup(
        **vars(built), exchange=exchange, method=method, agents=agents, draws=draws,
        is_noisy=any(fact[3] for fact in facts), shares_resolvent=shares_resolvent, notes=notes,
    )  # fmt: skip


def _checkpoint_terms(job: Job, world: World) -> _CheckpointTerms:
    terms = _CheckpointTerms()
    if not (job.resume and job.out):
        return terms
    for path in checkpoints_in(checkpoint_folder(job.out, resume=True)) if world.is_root else []:
        with suppress(Damaged), Archive(path) as archive:  # damage is reported when the state is restored
            record = archive.record
            terms = _CheckpointTerms(
                record.get("restated", False),
                "agents.tilt.pulls" in record.get("in_parts", archive.names),
                not record["identity"]["problem"].get("layout"),
                record.get("column_rules", record["format_version"]),  # formats 1 and 2 came with rules 1 and 2
                record["identity"]["method"]["class"].startswith("auto-edges"),  # CVXPY agents once took forward steps
            )
            break
    return world.broadcast(terms)


def _has_one_way_links(global_graph: GlobalGraph | None, world: World) -> bool:
    return world.broadcast(bool(global_graph and global_graph.graph.directions is not None))


def _require_in_range(block: Block, context: RankContext) -> None:
    require_memory(8 * _VECTORS_AN_AGENT * block.dim * block.size, f"{block.size:,} agents of dim {block.dim:,}")
    if not (finite := np.isfinite(block.lipschitz)).all():
        raise InputError(f"{context.label(int(finite.argmin()))} has data too large for float64. Rescale them.")


def _offered(block: Block) -> Needs:
    return "gradient" if block.gradient else "cocoercive" if (block.cocoercivity > 0).all() else "monotone"


def _parameters(method: type[Method] | None, problem: Problem) -> Any:
    given = problem.kind.method_defaults(name_of(method) if method else "auto") | problem.parameters
    try:
        return check_keys(as_schema(method.Parameters) if method else AutoParameters, given, "method.")
    except InputError as error:
        if not method and given.keys() - {"metric"}:
            raise InputError(f"{error} The method is auto, which tunes itself: name another with --method.") from None
        raise


@contextmanager
def blaming(context: RankContext, when: Callable[[], str] = lambda: "in set-up, before round 0") -> Iterator[None]:
    """Turn the failure of one of this rank's agents into an error that names the agent, and says `when` it failed."""
    try:
        yield
    except AgentFault as fault:
        raise AgentError(f"{context.label(fault.row)} failed {when()}: {fault}") from fault.__cause__
