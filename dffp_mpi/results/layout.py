"""The files that every run's folder has, and the version of their format."""

FORMAT_VERSION = 1

SUMMARY = "summary.json"
HISTORY = "history.csv"
PRIVATE = "private.csv"
SOLUTION = "solution.csv"
WARM_STATE = "state.npz"
LAST_ATTEMPT = "last-attempt"  # the folder of a later run, which did not replace these files

OWN_GRAPH = "the problem's own"  # the summary's network.graph, where the kind brings one

# Past this, where agents hold only some entries, solution.csv has x in one row, and not a row an agent.
MOST_SOLUTION_CELLS = 20_000_000
