"""The stress benchmark. It exits with 1 if any verdict is untrue.

    python -m benchmarks.stress [WORD ...] [--seeds 0:10] [--jobs 2] [--list open] [--store FILE]
    python -m benchmarks.stress affine-box:17

A word keeps the families whose names contain it. FAMILY:SEED runs one instance and prints it.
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
from .tables import line, tables  # noqa: E402
from .trial import ROUNDS, UNTRUE, run_trial  # noqa: E402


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
    parser.add_argument("--list", nargs="+", default=[], choices=["open", "right"], help="list these instances too")
    parser.add_argument("--store", type=Path, help="a file for every outcome, as JSON")
    given = parser.parse_args()
    run = partial(run_trial, rounds=given.rounds, method=given.method)

    named = [word.split(":") for word in given.words if ":" in word]
    unknown = [name for name, _ in named if name not in FAMILIES]
    unknown += [word for word in given.words if ":" not in word and not any(word in name for name in FAMILIES)]
    if unknown:
        parser.error(f"no family matches {unknown[0]!r}. They are {', '.join(FAMILIES)}.")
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
        listed = [*UNTRUE, "raised", "unjudged", *given.list]
        print(tables(outcomes), end="\n\n")
        print(*(line(one) for verdict in listed for one in outcomes if one.verdict == verdict), sep="\n")
    if given.store:
        given.store.write_text(json.dumps([asdict(outcome) for outcome in outcomes]))
    return int(any(outcome.verdict in UNTRUE for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
