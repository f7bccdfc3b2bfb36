"""The gallery: each example in problems/ is run, and drawn as `dffp report` draws it."""

import ast
import os
import re
import shlex
import subprocess
import tempfile
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

from dffp_mpi.report.convergence import convergence_section
from dffp_mpi.report.solutions import solution_section
from dffp_mpi.report.style import save_figure
from dffp_mpi.results.load_run import load_run

_COMMAND = re.compile(r"^ *((?:dffp run|python|launch/\S+) .*)$", re.MULTILINE)
_SMALL_STUDY = "--graphs cycle --agents 20 --seeds 1"  # a whole one takes hours


class Example(NamedTuple):
    files: list[Path]
    command: str


def examples(problems):
    """A problem file, a compare file, a module whose docstring has a command, or else a script."""
    found = []
    for path in sorted(problems.rglob("*.toml")):
        keys, name = tomllib.loads(path.read_text()), path.relative_to(problems.parent)
        code = [path.parent / keys["agent"].rpartition(":")[0]] if "agent" in keys else []
        command = f"dffp run {name}" if "kind" in keys else f"dffp compare {name} {_SMALL_STUDY}"
        found.append(Example([path, *code], command))
    for path in sorted(problems.rglob("*.py")):
        text = path.read_text()
        if any(path in example.files for example in found):
            continue
        if command := _COMMAND.search(ast.get_docstring(ast.parse(text)) or ""):
            named = [problems.parent / name for name in re.findall(r"problems/\S+\.py", command[1])]
            found.append(Example(list(dict.fromkeys([path, *named])), command[1]))
        elif '__name__ == "__main__"' in text or re.search(r"^\w.*\b(solve|compare)\(", text, re.MULTILINE):
            found.append(Example([path], f"python {path.relative_to(problems.parent)}"))
    return sorted(found)


def gallery(problems, add):
    """Markdown. `add(name, content)` puts a picture on the site."""
    blocks = []
    for example in examples(problems):
        with tempfile.TemporaryDirectory() as scratch:
            for folder in (problems, problems.parent / "launch"):
                Path(scratch, folder.name).symlink_to(folder)
            blocks += _entry(example, problems, Path(scratch), add)
    return "\n\n".join(blocks)


def _entry(example, problems, scratch, add):
    parts = example.files[0].relative_to(problems).with_suffix("").parts
    words = dict.fromkeys(part.replace("_", " ") for part in parts if part not in ("problem", "compare"))
    yield f"## {': '.join(words).capitalize().replace('Svm', 'SVM')}"
    if scripts := [path for path in example.files if path.suffix == ".py"]:
        yield (ast.get_docstring(ast.parse(scripts[0].read_text())) or "").partition("\n\n")[0]
    for path in example.files:
        code = f"```{'python' if path.suffix == '.py' else 'toml'}\n{path.read_text().strip()}\n```"
        fold = "???+" if path.suffix == ".toml" else "???"
        yield f'{fold} example "{path.relative_to(problems.parent)}"\n\n{textwrap.indent(code, "    ")}'
    command = example.command + " --ranks 1 --out results/example" * example.command.startswith("dffp ")
    env = os.environ | {"PYTHONUNBUFFERED": ""}  # or the lines of two ranks may run into each other
    done = subprocess.run(shlex.split(command), cwd=scratch, env=env, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr}")
    is_table = done.stdout.startswith("graph ")  # whose lines the site must not wrap, as it does those of text
    yield f"```sh\n{command}\n```\n\n```{'console' if is_table else 'text'}\n{done.stdout.strip()}\n```"
    captions = {}
    if command.startswith("dffp run"):
        run = load_run(scratch / "results/example")
        for plot in (*solution_section(run).plots, *convergence_section([run]).plots):
            captions[save_figure(plot.figure, scratch / plot.name)[0]] = plot.caption, plot.figure.get_figwidth()
    for picture in captions or sorted([*scratch.glob("*.png"), *scratch.glob("results/**/*.png")]):
        name, (caption, inches) = f"gallery/{'-'.join(parts)}-{picture.name}", captions.get(picture, ("", 7.5))
        add(name, picture.read_bytes())
        yield f'<img src="{name}" alt="{picture.stem}" width="{105 * inches:.0f}">\n\n{caption}'
