"""Outcomes as tables, and as a line each."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import starmap
from statistics import median_low

from benchmarks.data_files import read_table, write_table

from .trial import Outcome

Groups = dict[str, list[Outcome]]
_VERDICTS = ["right", "wrong", "false-failure", "diverged", "undecided", "raised", "unjudged"]
_GROUPS = {"links": "by any method, over imperfect links", "unsolvable": "without a solution"}
_GROUPS["intermittent"] = "on changing graphs, or with absent agents"
_COLUMNS = ["runs", "share right", *_VERDICTS, "median rounds", "most rounds", "seconds", "the undecided"]


def line(outcome: Outcome) -> str:
    twists = " ".join(f"{name}={size:.0e}" for name, size in outcome.twists.items()) or "plain"
    ending = f"{outcome.status} after {outcome.rounds:,}, error {outcome.error:.1e}"
    if outcome.verdict in ("raised", "unjudged"):
        ending = outcome.message[:140]
    return (
        f"{outcome.verdict:13} {outcome.family}:{outcome.seed}  {outcome.graph} of {outcome.agents}, {twists}: {ending}"
    )


def grouped(outcomes: Sequence[Outcome], names: Callable[[Outcome], Sequence[str]]) -> Groups:
    groups: Groups = {}
    for outcome in outcomes:
        for name in names(outcome):
            groups.setdefault(name, []).append(outcome)
    return groups


def _row(name: str, group: list[Outcome]) -> list[object]:
    verdicts = Counter(outcome.verdict for outcome in group)
    rounds = [outcome.rounds for outcome in group if outcome.verdict == "right"]
    others = Counter(outcome.status for outcome in group if outcome.verdict == "undecided")
    return [
        name,
        len(group),
        f"{verdicts['right'] / max(1, len(group) - verdicts['unjudged']):.1%}",
        *(verdicts[verdict] for verdict in _VERDICTS),
        *(f"{pick(rounds):,}" if rounds else "" for pick in (median_low, max)),
        f"{sum(outcome.seconds for outcome in group):.0f}",
        ", ".join(f"{count} {status}" for status, count in others.most_common()),
    ]


def write_tables(outcomes: Sequence[Outcome], save: bool) -> None:
    """The table by twist is only printed, since a run of some families cannot bring it up to date."""
    twists = grouped(outcomes, lambda one: [name + ", no solution" * (not one.solvable) for name in one.twists])
    write_table("stress-twists", ["twist", *_COLUMNS], starmap(_row, sorted(twists.items())), save=False)
    families = grouped(outcomes, lambda one: [one.family])
    write_table("stress-families", ["family", *_COLUMNS], starmap(_row, families.items()), keys=1, save=save)
    if save:
        write_summary()


def write_summary() -> None:
    families, totals = read_table("stress-families"), defaultdict[str, Counter[str]](Counter)
    for row in families:
        group = _GROUPS.get(row["family"].partition("-")[0], "with a solution")
        totals[group].update({column: int(row[column]) for column in ("runs", *_VERDICTS)})
    rows = (
        [group, f"{sums['runs']:,}", f"{sums['right'] / sums['runs']:.1%}", *(f"{sums[name]:,}" for name in _VERDICTS)]
        for group, sums in totals.items()
    )
    write_table("stress", ["problems", "runs", "share right", *_VERDICTS], rows, sources=families)
