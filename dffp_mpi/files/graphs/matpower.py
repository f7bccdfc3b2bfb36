"""The buses and branches of a MATPOWER case. The file is read as data and never run."""

import re

from dffp_mpi.files.graphs.graph import GraphFile, Records, whole_number
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.decoding import line_at
from dffp_mpi.files.text.number_lines import read_number

MARK = re.compile(r"^[ \t]*(function\b.*=|mpc\.\w+\s*=)", re.M)
STRING = r"'(?:[^'\n]|'')*'"
BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.M | re.S)
STRING_OR_COMMENT = re.compile(rf"({STRING})|[%#].*")
ROW = re.compile(r"(?:\.\.\..*\n|[^;\n])+")
STATUS_COLUMN = {"branch": 10, "dcline": 2}


def read_matpower(source: Source, text: str) -> GraphFile:
    text = BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    text = STRING_OR_COMMENT.sub(r"\1", text)
    buses = _matrix(source, text, "bus", required=True)
    records = Records(source)
    for (line, words), name in zip(buses, _bus_names(source, text, len(buses)), strict=True):
        records.add_node(_bus(source, words[0], line), name, line)
    switched_off = 0
    for matrix, status in STATUS_COLUMN.items():
        for line, words in _matrix(source, text, matrix, required=matrix == "branch"):
            if len(words) <= status:
                raise source.error(f"a {matrix} needs {status + 1} columns, up to its status. Add them.", line)
            if read_number(source, words[status], line) == 0:
                switched_off += 1
            else:
                records.links.append((_bus(source, words[0], line), _bus(source, words[1], line), line))
    if switched_off:
        source.note(f"left out {counted(switched_off, 'line')} whose status is 0.")
    return records.graph("a MATPOWER case")


def _matrix(source: Source, text: str, name: str, required: bool) -> list[tuple[int, list[str]]]:
    found = re.search(rf"^[ \t]*(?:\w+\.)?{name}\s*=\s*\[([^\]=]*)(\]?)", text, re.M)
    if not found:
        if required:
            raise source.error(f"there is no 'mpc.{name} = [ ... ]'. Write the case with MATPOWER's savecase.")
        return []
    line, position, rows = line_at(text, found.start(1)), 0, []
    if not found[2]:
        raise source.error("this '[' is never closed. Copy the whole file again, or add '];'.", line)
    body = found[1]
    for row in ROW.finditer(body):
        line, position = line + body.count("\n", position, row.start()), row.start()
        if words := re.sub(r"\.\.\..*|,", " ", row[0]).split():
            rows.append((line, words))
    return rows


def _bus(source: Source, word: str, line: int) -> str:
    number = whole_number(word)
    if number is None:
        raise source.error(f"{quote(word)} is no bus number. Write a whole number.", line)
    return str(number)


def _bus_names(source: Source, text: str, count: int) -> list[str]:
    found = re.search(rf"\.bus_name\s*=\s*\{{((?:{STRING}|[^'}}])*+)\}}", text)
    names = [name[1:-1].replace("''", "'") for name in re.findall(STRING, found[1])] if found else []
    if found and len(names) != count:
        source.note(f"bus_name has {len(names)} names for {count} buses, so the buses' numbers are used.")
    return names if len(names) == count else [""] * count
