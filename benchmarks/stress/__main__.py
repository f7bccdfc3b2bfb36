"""The stress benchmark. It exits with 1 if a verdict is untrue, a run raises, or too few are solved.

    python -m benchmarks.stress [WORD ...] [--seeds 0:10] [--jobs 2] [--list undecided] [--store FILE]
    python -m benchmarks.stress affine-box:17

A word keeps the families whose names contain it. FAMILY:SEED runs one instance and prints it. Only a run of whole
families with the default settings is written to the data files.

The floor on the solved comes from solved.json. Of the chosen seeds that were solved there, a family may lose 5% and all
together 0.5%, rounded up. Other seeds are held to their family's share, less three standard deviations. Under a lower
--rounds the floor counts those solved in half as many, and with --method there is none.

A problem is drawn well scaled and then given twists, each of a log-uniform size. A fifth of the draws have each of
the first three, from 1e-6 to 1e6. Two in fifteen have each of the last three, which exclude each other, from 1 to 1e12.
A family skips a twist that has no meaning for it. Nine in ten problems of Python agents have at most five agents.

    values         all costs, payoffs or targets
    unit           the unit of all variables or columns
    entries        the unit of one variable, column or battery, or of each
    offset         the origin of one variable or all; a base load; a constant in all payoffs
    outlier        one multiplier, payoff, cost or slack limit
    conditioning   the curvature along a direction that is no axis

The error is the largest of any variable of any agent, in the units before the twists. Where the solution is not unique,
it is that of what all solutions share: the objective, the duality gap, the predictions or the net draws, and the
limits. The judges are:

    affine, and most Python agents             a planted solution; the data are checked to be exact as doubles
    games and plants                           Lemke's method in 120 digits, on the stored data
    least squares and logistic                 a proximal Newton method in 120 digits, on the stored data
    basis pursuit, least absolute deviations   HiGHS, before the twists
"""

import argparse
import json
import multiprocessing
import sys
from dataclasses import asdict
from functools import partial
from itertools import starmap
from pathlib import Path

from dffp_mpi.transport.environment import limit_threads

limit_threads()

from .families import FAMILIES  # noqa: E402
from .floors import shortfalls, store_floors  # noqa: E402
from .tables import line, write_tables  # noqa: E402
from .trial import FAILURES, ROUNDS, run_trial  # noqa: E402


def _seeds(text: str) -> range:
    first, _, end = text.partition(":")
    return range(int(first or 0), int(end) if end else int(first) + 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--seeds", type=_seeds, help="one, or FIRST:END, in place of each family's own")
    parser.add_argument("--every", type=int, default=1, help="only every so many of the seeds")
    parser.add_argument("--jobs", type=int, default=1, help="processes side by side")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--method")
    parser.add_argument(
        "--list", nargs="+", default=[], choices=["undecided", "diverged", "right"], help="list these instances too"
    )
    parser.add_argument("--store", type=Path, help="a file for every outcome, as JSON")
    parser.add_argument("--record", action="store_true", help="take the families' floors from this run, if it passes")
    given = parser.parse_args()
    run = partial(run_trial, rounds=given.rounds, method=given.method)

    named = [word.split(":") for word in given.words if ":" in word]
    unknown = [name for name, _ in named if name not in FAMILIES]
    unknown += [word for word in given.words if ":" not in word and not any(word in name for name in FAMILIES)]
    if unknown:
        parser.error(f"no family matches {unknown[0]!r}. They are {', '.join(FAMILIES)}.")
    whole = not (named or given.seeds or given.every > 1 or given.method or given.rounds != ROUNDS)
    if given.record and not whole:
        parser.error("--record needs whole families, with the default method and rounds.")
    if named:
        outcomes = []
        for name, seed in named:
            outcomes.append(run(name, int(seed), show=True))
            print(line(outcomes[-1]), end="\n\n")
    else:
        chosen = [name for name in FAMILIES if any(word in name for word in given.words or [""])]
        cases = [
            (name, seed) for name in chosen for seed in (given.seeds or range(FAMILIES[name].count))[:: given.every]
        ]
        if given.jobs > 1:
            with multiprocessing.get_context("spawn").Pool(given.jobs) as pool:
                outcomes = pool.starmap(run, cases, chunksize=4)
        else:
            outcomes = list(starmap(run, cases))
        listed = [*FAILURES, "unjudged", *given.list]
        write_tables(outcomes, save=whole)
        print()
        print(*(line(one) for verdict in listed for one in outcomes if one.verdict == verdict), sep="\n")
    if given.store:
        given.store.write_text(json.dumps([asdict(outcome) for outcome in outcomes]))
    too_few = [] if given.method or named else shortfalls(outcomes, given.rounds)
    print(*too_few, sep="\n")
    failed = bool(too_few) or any(outcome.verdict in FAILURES for outcome in outcomes)
    if given.record and not failed:
        store_floors(outcomes)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
