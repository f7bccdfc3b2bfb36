"""A paper's figure: four methods and five seeds, with the error against terms evaluated and against bytes sent.

Eight agents on a cycle fit a softmax model to synthetic rows, and each holds an uneven share of the four classes.
Each baseline gets the best step of a grid, chosen on a seed that the figure does not use. It writes paper_figure.png.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dffp_mpi import compare

STEPS = [0.25, 0.5, 1, 2, 4]  # multiples of each method's own bound
BASELINES = [
    {"name": "dsgd", "batch": 8, "decay": 1},
    {"name": "gt-saga", "batch": 16},
    {"name": "proxskip", "probability": 0.5},
]


def run(data, methods, seeds):
    """A seed draws the split of the rows, the batches and ProxSkip's coin."""
    keys = {"data": data, "l2": 0.01, "split": 0.5}
    return compare("logistic", "cycle", 8, keys=keys, methods=methods, seeds=seeds, reference=True, rounds=1000)


def tuned(data, method):
    """The step that converges in the fewest terms, or else ends with the least error."""
    trials = [method | {"step": step, "label": f"{method['name']}, step {step}"} for step in STEPS]
    runs = run(data, trials, seeds=[100]).runs
    scores = [(0, one["terms"]) if one["status"] == "converged" else (1, one["optimality_gap"]) for one in runs]
    return trials[scores.index(min(scores))]


def main():
    random, labels = np.random.default_rng(0), np.arange(1600) % 4
    features = 0.4 * random.normal(size=(4, 10))[labels] + random.normal(size=(labels.size, 10))
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "rows.npy")
        np.save(data, np.column_stack([features, labels]))
        found = run(data, [*(tuned(data, method) for method in BASELINES), "auto"], seeds=5)
    print(found)
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    found.plot("optimality_gap", against="terms", ax=left)
    found.plot("optimality_gap", against="bytes", ax=right)
    right.get_legend().remove()
    left.legend(loc="upper right")
    left.ticklabel_format(axis="x", scilimits=(0, 0))
    right.set_ylabel("")
    figure.savefig("paper_figure.png", dpi=120)


if __name__ == "__main__":
    main()
