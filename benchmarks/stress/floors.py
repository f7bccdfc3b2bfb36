"""How many of any slice of the instances must be solved, going by a recorded run.

For each family, `solved.json` has the rounds in which each seed was solved, or null.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path

from .tables import grouped
from .trial import ROUNDS, Outcome

RECORD = Path(__file__).with_name("solved.json")
# The share that may be lost, since a change of round-off tips the runs that end near the limit.
SLACK_OF_A_FAMILY, SLACK_OF_ALL = 0.05, 0.005

Record = dict[str, list[int | None]]


def shortfalls(outcomes: Sequence[Outcome], rounds: int) -> list[str]:
    """A line for each family that is under its floor, and one if all together are."""
    record: Record = json.loads(RECORD.read_text())
    limit = ROUNDS if rounds >= ROUNDS else rounds // 2
    groups = grouped(outcomes, lambda one: [one.family])
    lines = []
    for name, group in (groups | {"all families": outcomes}).items():
        chances = [_chance(one, record, limit) for one in group]
        floor = _floor(chances, SLACK_OF_A_FAMILY if name in groups else SLACK_OF_ALL)
        if (solved := sum(one.verdict == "right" for one in group)) < floor:
            lines.append(f"too few   {name}: {solved} of {len(group)} are right, and the floor is {floor}")
    return lines


def _chance(outcome: Outcome, record: Record, limit: int) -> float:
    """1 or 0 for a recorded seed. For another, the share solved in its family, or in all if the family is new."""
    family = record.get(outcome.family) or [rounds for one in record.values() for rounds in one]
    alike = [family[outcome.seed]] if outcome.seed < len(record.get(outcome.family, ())) else family
    return sum(rounds is not None and rounds <= limit for rounds in alike) / len(alike)


def _floor(chances: Sequence[float], slack: float) -> int:
    sure = math.floor(sum(chances) - 3 * math.sqrt(sum(chance * (1 - chance) for chance in chances)))
    return max(sure - math.ceil(slack * sure), min(sure, 1))


def store_floors(outcomes: Sequence[Outcome]) -> None:
    """The outcomes are those of whole families, in the order of their seeds. Other families keep their record."""
    record: Record = json.loads(RECORD.read_text()) | {one.family: [] for one in outcomes}
    for one in outcomes:
        record[one.family].append(one.rounds if one.verdict == "right" else None)
    lines = (f"{json.dumps(name)}: {json.dumps(rounds, separators=(',', ':'))}" for name, rounds in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
