"""The decentralized methods by name. One that is listed here is run by the tests on every problem it fits."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple, get_args

from dffp_mpi.errors import InputError, Misfit
from dffp_mpi.files.hints import nearest
from dffp_mpi.files.problems.code import load_definition
from dffp_mpi.methods.base import Method, Needs

# Each as "module:class", so that a rank loads only the kernels that it runs.
METHODS = {
    "ni-dffp": "dffp_mpi.methods.ni_dffp:NiDffp",
    "nd-dffp": "dffp_mpi.methods.nd_dffp:NdDffp",
    "ni-dffp2": "dffp_mpi.methods.ni_dffp2:NiDffp2",
    "nd-dffp2": "dffp_mpi.methods.nd_dffp2:NdDffp2",
    "ni-dfb": "dffp_mpi.methods.ni_dfb:NiDfb",
    "nd-dfrb": "dffp_mpi.methods.nd_dfrb:NdDfrb",
    "pg-extra": "dffp_mpi.methods.pg_extra:PgExtra",
    "nids": "dffp_mpi.methods.nids:Nids",
    "admm": "dffp_mpi.methods.admm:Admm",
    "dgd": "dffp_mpi.methods.dgd:Dgd",
    "gradient-tracking": "dffp_mpi.methods.gradient_tracking:GradientTracking",
    "push-pull": "dffp_mpi.methods.push_pull:PushPull",
    "dsgd": "dffp_mpi.methods.dsgd:Dsgd",
    "gt-saga": "dffp_mpi.methods.gt_saga:GtSaga",
    "proxskip": "dffp_mpi.methods.proxskip:ProxSkip",
    "vr-forward": "dffp_mpi.methods.vr_forward:VrForward",
}
SAMPLING = ("dsgd", "gt-saga", "proxskip", "vr-forward")  # their rounds are other work, so `compare` runs them if named
_AUTO_ONE_WAY = "dffp_mpi.methods.push_pull:AutoPushPull"
STRENGTH: tuple[Needs, ...] = get_args(Needs)  # each implies those before it
_WORDS = {"cocoercive": "co-coercive", "gradient": "the gradient of a convex function"}


class Offer(NamedTuple):
    """What a problem and its network give a method to work with.

    Attributes:
        kind: its name, or None if the user wrote the agents.
        operators: what holds for every G.
        one_resolvent: all agents have the same T, and no private entries.
        one_way: some links run one way only.
        changes: the edges differ from round to round.
    """

    kind: str | None
    operators: Needs
    one_resolvent: bool
    one_way: bool
    changes: bool = False


def find_method(method: Any) -> type[Method] | None:
    """The class for a name, for "file.py:Class" or for a class. `auto` gives None: it waits for the agents."""
    if method == "auto":
        return None
    if isinstance(method, str) and method in METHODS:
        return resolve_name(METHODS[method])
    found = load_definition(method, Path(), "method") if isinstance(method, str) and ".py" in method else method
    if isinstance(found, str):
        names = ["auto", *METHODS]
        raise InputError(
            f"The method '{method}' is unknown.{nearest(method, names)} "
            f"Give one of {', '.join(names)}, or your own as file.py:Class."
        )
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"The method {method} is not a subclass of dffp_mpi.Method. Derive it from that.")
    if found.__abstractmethods__:
        raise InputError(f"The method {method} must define {' and '.join(sorted(found.__abstractmethods__))}.")
    if found.needs not in STRENGTH:
        raise InputError(f"The method {method} has needs = {found.needs!r}. Give one of {', '.join(STRENGTH)}.")
    if not (isinstance(found.vectors_a_round, int) and found.vectors_a_round >= 1):
        raise InputError(
            f"The method {method} has vectors_a_round = {found.vectors_a_round!r}. Give a whole number, 1 or more."
        )
    return found


def name_of(method: type[Method]) -> str:
    return vars(method).get("name", method.__name__)


def chosen_name(method: Method) -> str:
    """The summary's `chosen_method`."""
    return method._variant or name_of(type(method))


def fit_method(method: type[Method] | None, offer: Offer) -> type[Method] | None:
    """The method, unless it needs more than is on offer. For `auto` it is None, but on one-way links."""
    if method is None and not offer.one_way:
        return None
    fitted = method or resolve_name(_AUTO_ONE_WAY)
    if lack := _lack(fitted, offer):
        name = name_of(fitted) if method else "On one-way links auto runs push-pull. That"
        raise Misfit(f"{name} needs {lack}. {_cure(offer)}.")
    return fitted


def _lack(method: type[Method], offer: Offer) -> str:
    if offer.one_way and not method.one_way:
        return "each link to run both ways, and some of this network's do not"
    if offer.changes and not method.follows_changes:
        return "one graph for all rounds, since it carries sums from round to round that rest on one mixing matrix"
    if STRENGTH.index(method.needs) > STRENGTH.index(offer.operators):
        declare = {"cocoercive": "cocoercivity or gradient=True", "gradient": "gradient=True"}[method.needs]
        reason = f"this {offer.kind} problem's are not" if offer.kind else f"not every agent declares {declare}"
        return f"each operator G to be {_WORDS[method.needs]}, and {reason}"
    if method.needs_one_resolvent and not offer.one_resolvent:
        return "each agent to have the same constraint or penalty T and no variables of its own, which is not so here"
    return ""


def _cure(offer: Offer) -> str:
    if offer.changes and not offer.one_way:
        return "Use auto" + " or gradient-tracking" * (offer.operators == "gradient" and offer.one_resolvent)
    if not offer.one_way:
        return f"Use auto or {'ni-dffp' if offer.operators == 'monotone' else 'ni-dffp2'}"
    if _lack(resolve_name(_AUTO_ONE_WAY), offer):
        return "No method here solves this problem one way: drop network.directed, so that all links run both ways"
    return "Use auto or push-pull, or drop network.directed"
