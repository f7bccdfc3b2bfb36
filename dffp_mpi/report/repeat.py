"""The command or the call that repeats a run, and all that it was run with."""

import shlex

from dffp_mpi.files.problems.overrides import dotted_keys
from dffp_mpi.network.sequence import SEQUENCE
from dffp_mpi.report.parts import Section, Table
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.summary_file import Given, Summary

_LONGEST_START = 12
_LONGEST_VALUE = 200


def repeat_section(run: Run) -> Section:
    summary = run.summary
    if summary.command:
        code, text = repeat_command(run), "Run this in the folder where the run was started. It writes a new result."
    else:
        launcher = f" under mpiexec -n {summary.ranks}" if summary.ranks > 1 else ""
        code, text = repeat_call(summary), f"The run came from Python. Make this call in your script{launcher}."
    if summary.resumed_from is not None:
        text += f" The run was resumed at round {summary.resumed_from:,}; this repeats it from round 0."
    groups = {
        "problem": summary.problem,
        "method": summary.parameters,
        "settings": run.content["settings"],
        "versions": summary.versions,
    }
    texts = {key: str(value) for key, value in dotted_keys(groups) if value is not None}
    rows = [(key, text[:_LONGEST_VALUE] + " …" * (len(text) > _LONGEST_VALUE)) for key, text in texts.items()]
    return Section("Repeat it", text, code=code, tables=[Table("Parameters and versions", (), rows, 2, folded=True)])


def repeat_command(run: Run) -> str:
    """Drop the flags for the output folder, which is now in use. Add the numbers of ranks and agents if missing."""
    summary = run.summary
    try:
        recorded = iter(shlex.split(summary.command or ""))
    except ValueError:
        raise run.damaged("the command in its summary has an open quote") from None
    words = []
    for word in recorded:
        if word == "--out":
            next(recorded, None)
        elif word not in ("--overwrite", "--resume") and not word.startswith("--out="):
            words.append(word)
    flags = {word.partition("=")[0] for word in words}
    end = words.index("--") if "--" in words else len(words)
    if "--ranks" not in flags and len(set(summary.network.hosts)) > 1:
        words, end = ["mpiexec", "-n", str(summary.ranks), *words], end + 3
    elif "--ranks" not in flags:
        words[end:end] = ["--ranks", str(summary.ranks)]
    if "--agents" not in flags:
        words[end:end] = ["--agents", str(summary.agents)]
    return shlex.join(words)


def repeat_call(summary: Summary) -> str:
    """An argument that a summary cannot store, such as a function or a NetworkX graph, appears as a variable."""
    given = summary.given or _inferred(summary)
    graph, start = summary.network.graph, summary.problem.get("start")
    is_function = "agent" in summary.problem and given.problem == summary.problem["agent"]
    arguments = {"graph": "graph" if graph in ("a NetworkX graph", SEQUENCE) else repr(graph)}
    arguments = ({} if summary.network.sequence else arguments) | {"agents": repr(summary.agents)}
    if given.method:
        # A class is stored by its name, which starts with a capital or lies within a function.
        is_class = ".py" not in given.method and _variable(given.method, "")[:1].isupper()
        arguments["method"] = _variable(given.method, "method") if is_class else repr(given.method)
    if given.mixing:
        arguments["mixing"] = "mixing" if given.mixing == "a matrix" else repr(given.mixing)
    if isinstance(start, list):
        arguments["start"] = repr(start) if len(start) <= _LONGEST_START else "start"
    settings = summary.settings
    values = {"keys": given.keys or None, "tol": settings.tol, "rounds": settings.rounds}
    values |= {"sample_every": settings.sample_every, "reference": given.reference}
    arguments |= {name: repr(value) for name, value in values.items() if value is not None}
    first = _variable(given.problem, "make_agent") if is_function else repr(given.problem)
    lines = "".join(f"    {name}={value},\n" for name, value in arguments.items())
    return f"from dffp_mpi import solve\n\nresult = solve(\n    {first},\n{lines})"


def _inferred(summary: Summary) -> Given:
    """For a summary without the key `given`."""
    if "agent" in summary.problem:
        return Given(str(summary.problem["agent"]), method=summary.method)
    keys = {key: value for key, value in dotted_keys(summary.problem) if value is not None}
    return Given(summary.kind, {key: keys[key] for key in keys if key not in ("kind", "start")}, summary.method)


def _variable(qualified_name: str, otherwise: str) -> str:
    name = qualified_name.rpartition(".")[2]
    return name if name.isidentifier() else otherwise
