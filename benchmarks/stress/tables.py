"""Outcomes as Markdown tables, and as a line each."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import median_low

from .trial import Outcome

Groups = dict[str, list[Outcome]]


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


def _table(title: str, success: str, groups: Groups) -> str:
    header = [
        title,
        "runs",
        success,
        "wrong",
        "false-failure",
        "diverged",
        "raised",
        "unjudged",
        "median rounds",
        "most",
        "s",
        "others",
    ]
    rows = [header]
    for name, group in groups.items():
        verdicts = Counter(outcome.verdict for outcome in group)
        rounds = [outcome.rounds for outcome in group if outcome.verdict == "right"]
        others = Counter(outcome.status for outcome in group if outcome.verdict == "undecided")
        rows.append(
            [
                name,
                f"{len(group):,}",
                f"{verdicts['right'] / max(1, len(group) - verdicts['unjudged']):.1%}",
                *(str(verdicts[verdict]) for verdict in header[3:8]),
                *(f"{pick(rounds):,}" if rounds else "" for pick in (median_low, max)),
                f"{sum(outcome.seconds for outcome in group):.0f}",
                ", ".join(f"{count} {status}" for status, count in others.most_common()),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def tables(outcomes: Sequence[Outcome]) -> str:
    parts = []
    for solvable, success in ((True, "solved"), (False, "infeasible")):
        if chosen := [outcome for outcome in outcomes if outcome.solvable == solvable]:
            parts.append(_table("family", success, grouped(chosen, lambda one: [one.family]) | {"all": chosen}))
            parts.append(_table("twist", success, grouped(chosen, lambda one: list(one.twists) or ["none"])))
    return "\n\n".join(parts)
