"""A grid over many periods, as keys of `opf` and as one CVXPY model that shares only the file's reader with it."""

from pathlib import Path

import numpy as np
from scipy import sparse

from dffp_mpi.files.graphs.matpower_case import read_case


def write_day(folder: Path, case: Path, profile, ramp, batteries) -> dict:
    """A battery is its bus, power, capacity and efficiency."""
    keys = {"case": str(case), "load": str(folder / "load.csv")} | ({} if ramp is None else {"ramp": ramp})
    np.savetxt(keys["load"], profile, header="factor", comments="")
    if len(batteries):
        keys["storage"] = str(folder / "storage.csv")
        np.savetxt(keys["storage"], batteries, delimiter=",", header="bus,power,capacity,efficiency", comments="")
    return keys


def central_day(path: Path, profile, ramp, batteries) -> tuple[float, np.ndarray]:
    """The cost, and each bus's prices. Each bus must be in service, and each line have even limits."""
    import cvxpy as cp

    case, periods = read_case(path), len(profile)
    bus, gen, branch, costs = (case.matrix(name).whole() for name in ("bus", "gen", "branch", "gencost"))
    gen, costs, branch = gen[gen[:, 7] > 0], costs[gen[:, 7] > 0], branch[branch[:, 10] > 0]

    def at(numbers):
        return sparse.csr_array(1.0 * (bus[:, :1] == numbers))

    output, angle, ends = (
        cp.Variable((len(gen), periods)),
        cp.Variable((len(bus), periods)),
        at(branch[:, 0]) - at(branch[:, 1]),
    )
    susceptance = case.matrix("baseMVA").whole()[0] / branch[:, 3] / np.where(branch[:, 8], branch[:, 8], 1)
    flow = sparse.diags_array(susceptance) @ (ends.T @ angle - np.radians(branch[:, 9:10]))
    supply, limits = (
        at(gen[:, 0]) @ output - ends @ flow,
        [output <= gen[:, 8:9], output >= gen[:, 9:10], angle[0] == 0],
    )
    limits += [cp.abs(flow) <= branch[:, 5:6], cp.abs(ends.T @ angle) <= np.radians(branch[:, 12:13])]
    limits += (
        [] if ramp is None else [cp.abs(cp.diff(output, axis=1)) <= ramp * np.abs(gen[:, 8:10]).max(axis=1)[:, None]]
    )
    for number, power, capacity, efficiency in batteries:
        charge, discharge, level = cp.Variable((3, periods), nonneg=True)
        limits += [charge <= power, discharge <= power, level <= capacity]
        limits.append(level == level[np.arange(periods) - 1] + efficiency * charge - discharge / efficiency)
        supply = supply + cp.outer(1.0 * (bus[:, 0] == number), discharge - charge)
    cost = 0
    for row, own in zip(costs, output, strict=True):
        numbers = row[4 : 4 + int(row[3] * (3 - row[0]))]
        if row[0] == 1:
            slopes = np.diff(numbers[1::2]) / np.diff(numbers[::2])
            cost += cp.sum(cp.max(cp.outer(slopes, own) + (numbers[1:-1:2] - slopes * numbers[:-2:2])[:, None], axis=0))
        else:
            square, linear, constant = np.pad(numbers, (3 - numbers.size, 0))
            cost += linear * cp.sum(own) + periods * constant + (square * cp.sum_squares(own) if square else 0)
    balance = np.outer(bus[:, 2], profile) + bus[:, 4:5] - supply == 0
    problem = cp.Problem(cp.Minimize(cost), [balance, *limits])
    problem.solve(cp.CLARABEL, canon_backend="SCIPY", tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value, balance.dual_value
