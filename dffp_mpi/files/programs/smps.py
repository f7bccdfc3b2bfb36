"""Read a two-stage SMPS problem as its extensive form: the first stage, and a copy of the second for each scenario."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices
from dffp_mpi.files.hints import quote
from dffp_mpi.files.programs.mps import WrittenProgram, number_in, records
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.decoding import decode

MOST_SCENARIOS, MOST_COEFFICIENTS = 10_000, 20_000_000
_ROUNDING = 0.01  # of the sum of the probabilities
_RIGHT_SIDE = _COST = -1

Changes = dict[tuple[int, int], float]  # by row and column
Outcome = tuple[float, Changes]  # with its probability


def extensive_form(
    core: WrittenProgram, of_core: Source, time: Source, stoch: Source
) -> tuple[WrittenProgram, Indices]:
    """With each row's scenario, from 0. A row of the first stage has −1. A copy's name ends in @ and its scenario."""
    types = {
        words[-1]: words[0].upper()
        for _, section, words, opens in records(decode(of_core))
        if section == "ROWS" and not opens
    }
    objective = next((name for name, kind in types.items() if kind == "N"), "")
    rows, columns = ({name: k for k, name in enumerate(names)} for names in (core.rows, core.columns))
    m, n = _second_stage(time, rows, columns)
    if core.A[:m, n:].count_nonzero() or core.Q.nnz:
        raise of_core.error(
            "its cost is quadratic, or a row of the first stage has a column of the second. Correct it."
        )
    groups = _distributions(stoch, rows | {objective: _COST}, columns, m, n)
    count = math.prod(map(len, groups))
    if count > MOST_SCENARIOS or count * (core.A.nnz + len(core.columns)) > MOST_COEFFICIENTS:
        raise stoch.error(
            f"it has {count if count < 1e9 else 'over a billion'} scenarios. The limits are {MOST_SCENARIOS:,}, and "
            f"{MOST_COEFFICIENTS:,} coefficients in all. Sample some, and list them under SCENARIOS."
        )
    stoch.require_memory(500 * count * (core.A.nnz + len(core.columns)))
    stoch.read_as(f"{count:,} scenarios")
    blocks, costs, limits = [], [core.cost[:n]], [np.array([core.low[:m], core.high[:m]])]
    for outcomes in product(*groups):
        A, cost, sides = core.A[m:].tolil(), core.cost.copy(), np.array([core.low, core.high])
        for (row, column), value in (change for _, changes in outcomes for change in changes.items()):
            if row == _COST:
                cost[column] = -value if core.maximises else value
            elif column != _RIGHT_SIDE:
                A[row - m, column] = value
            elif types[core.rows[row]] == "E" and core.low[row] < core.high[row]:
                raise stoch.error(
                    f"the row {quote(core.rows[row])} is an equation with a range. Make it of type L or G."
                )
            else:
                sides[:, row] = [core.low[row], core.high[row]]
                sides[:, row] += value - sides[int(types[core.rows[row]] == "L"), row]
        blocks.append(A.tocsc())
        costs.append(math.prod(chance for chance, _ in outcomes) * cost[n:])
        limits.append(sides[:, m:])
    second = [sparse.vstack([A[:, :n] for A in blocks]), sparse.block_diag([A[:, n:] for A in blocks])]
    A, (low, high) = sparse.block_array([[core.A[:m, :n], None], second], format="csr"), np.hstack(limits)
    copies = np.append(np.arange(n), np.tile(np.arange(n, len(core.columns)), count))
    names = [
        [*own[:k], *(f"{name}@{s}" for s in range(count) for name in own[k:])]
        for own, k in ((core.columns, n), (core.rows, m))
    ]
    whole = replace(
        core, columns=names[0], rows=names[1], Q=sparse.csc_array((copies.size,) * 2), cost=np.concatenate(costs), A=A
    )
    whole = replace(
        whole,
        low=low,
        high=high,
        lower=core.lower[copies],
        upper=core.upper[copies],
        is_integer=core.is_integer[copies],
    )
    return whole, np.append(np.full(m, -1), np.arange(count).repeat(len(core.rows) - m))


def _second_stage(time: Source, rows: dict[str, int], columns: dict[str, int]) -> tuple[int, int]:
    """Its first row and column."""
    starts = [
        (line, words) for line, section, words, opens in records(decode(time)) if section == "PERIODS" and not opens
    ]
    if len(starts) != 2:
        raise time.error(f"it has {len(starts)} stages under PERIODS. Give two, each with its first column and row.")
    line, words = starts[1]
    if len(words) < 3 or words[0] not in columns or words[1] not in rows:
        raise time.error("the second stage needs a column and a row of the core file, and a name. Correct it.", line)
    return rows[words[1]], columns[words[0]]


def _distributions(stoch: Source, rows: dict[str, int], columns: dict[str, int], m: int, n: int) -> list[list[Outcome]]:
    """The independent ones, each with its outcomes."""
    groups: dict[object, list[Outcome]] = {}
    scenarios: dict[str, Changes] = {"ROOT": {}, "'ROOT'": {}}
    changes: Changes | None = None

    def place(column: str, row: str, line: int) -> tuple[int, int]:
        if row not in rows:
            raise stoch.error(
                f"{quote(row)} is no row of the core file. Only costs, coefficients and right sides may vary.", line
            )
        found = rows[row], columns.get(column, _RIGHT_SIDE)
        if found[1] == _RIGHT_SIDE and right_sides.setdefault("", column) != column:
            raise stoch.error(
                f"{quote(column)} is no column of the core file, and another name is the right side's.", line
            )
        if (found[1] < n) if found[0] == _COST else found[0] < m:
            raise stoch.error("this number is of the first stage, which cannot be random. Remove it.", line)
        return found

    def finite(word: str, line: int, least: float = -1e20) -> float:
        if not least <= (value := number_in(stoch, word, line)) < 1e20:
            raise stoch.error(f"the number {quote(word)} is out of range. Correct it.", line)
        return value

    right_sides: dict[str, str] = {}
    for line, section, words, opens in records(decode(stoch)):
        if section == "ENDATA":
            break
        if opens:
            changes, is_known = None, section in ("INDEP", "BLOCKS", "SCENARIOS")
            if section not in ("STOCH", "NAME") and not (is_known and set(words[1:]) <= {"DISCRETE", "REPLACE"}):
                raise stoch.error("only INDEP, BLOCKS and SCENARIOS are read, with DISCRETE values that replace.", line)
        elif section == "INDEP" and len(words) in (4, 5):
            key = place(words[0], words[1], line)
            groups.setdefault(key, []).append((finite(words[-1], line, 0), {key: finite(words[2], line)}))
        elif section == "BLOCKS" and words[0] == "BL" and len(words) == 4:
            outcomes = groups.setdefault(words[1], [])
            changes = dict(outcomes[0][1]) if outcomes else {}  # a later outcome lists only what differs from the first
            outcomes.append((finite(words[3], line, 0), changes))
        elif section == "SCENARIOS" and words[0] == "SC" and len(words) in (4, 5) and words[2] in scenarios:
            changes = scenarios[words[1]] = dict(scenarios[words[2]])
            groups.setdefault(None, []).append((finite(words[3], line, 0), changes))
        elif changes is not None and len(words) in (3, 5):
            for row, value in zip(words[1::2], words[2::2], strict=True):
                changes[place(words[0], row, line)] = finite(value, line)
        else:
            raise stoch.error(f"the line does not fit the section {quote(section)}. Correct it.", line)
    else:
        raise stoch.error("there is no ENDATA, so the file may have been cut short. Restore it, or add that line.")
    for total in (sum(chance for chance, _ in outcomes) for outcomes in groups.values()):
        if abs(total - 1) > _ROUNDING:
            raise stoch.error(f"the probabilities of one distribution add up to {total:.6g}. Make that 1.")
    return list(groups.values())
