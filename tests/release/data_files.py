"""What a data file gives, through names that every release has. `data_files.toml` has each release's own values."""

import tomllib
from pathlib import Path

from dffp_mpi import Agent, solve

FILES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def solved(case, folder):
    """The value, and the notes of the run."""
    path = folder / case.get("name", "data.csv")
    path.write_text(case["text"], encoding="utf-8")
    keys = case.get("keys", {})
    match case["as"]:
        case "graph":
            result = solve(lambda i, n: Agent(1, lambda x: x - i), path, rounds=0)
            names, edges = (result.summary["network"][key] for key in ("names", "edges"))
            value = " ".join(f"{names[i]}-{names[j]}" for i, j in edges)
        case "payoff":
            result = solve("matrix-game", agents=2, keys={"payoff": path} | keys)
            value = [result.metrics["value"], result.x.size]
        case "matrix":
            (offset := folder / "offset.csv").write_text("1\n" * case["size"])
            result = solve("affine", agents=2, keys={"matrix": path, "offset": offset} | keys)
            value = result.x.tolist()
        case _:
            result = solve(case["as"], agents=2, keys={"data": path} | keys)
            value = result.x.tolist()
    assert case["as"] == "graph" or result.status == "converged"
    return value, "\n".join(result.summary["notes"])
