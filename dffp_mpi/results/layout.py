"""The files that every run's folder has, and the version of their format."""

FORMAT_VERSION = 1

SUMMARY = "summary.json"
HISTORY = "history.csv"
PRIVATE = "private.csv"
SOLUTION = "solution.csv"
WARM_STATE = "state.npz"

OWN_GRAPH = "the problem's own"  # the summary's network.graph, where the kind brings one
