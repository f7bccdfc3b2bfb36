"""Tables in every dialect are read back the same, or the user is told. A message that names a key is cured by it."""

import csv
import io
import re
from random import Random

import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table

WORDS = ["Low", "New York", "Site #2", "12 #5", "Größe", "a,b", 'say "hi"', "x;y", "18-29", "65+", "O'Neil", "5th Ave"]
MARKED = ["#1 Pizza", "#tag", "%share", "//server"]
SERIES = [(0, 1), (10, 10), (2019, 1), (400, 2), (100, -5)]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


def distinct(random, words, count):
    return (random.sample(words, len(words)) + [f"item {k}" for k in range(count)])[:count]


def draw(random, raw):
    """The rows to write, the numbers in them, and whether the first row is a header."""
    height, width = random.choice([2, 3, 4, 7, 60]), random.randint(3, 6)
    scale, digits = random.choice([3, 50, 1e5]), random.choice([None, 1, 3, 9])
    values = [[round(random.uniform(-scale, scale), digits) for _ in range(width)] for _ in range(height)]
    rows = [list(row) for row in values]
    if raw and height > 4 and random.random() < 0.4:
        for i in random.sample(range(height), 2):
            j = random.randrange(1, width - 1)
            rows[i][j], values[i][j] = random.choice(["", "NA", "?"]), None
    header, labels = random.choice([None, "words", "words", "series"]), random.choice([None, "words", "words", "count"])
    first, step = random.choice(SERIES)
    # Other numbers above bare numbers are beyond telling, unless they are whole above fractions.
    first, step = (first, step) if labels or digits else SERIES[0]
    names = distinct(random, WORDS, width) if header == "words" else [first + step * j for j in range(width)]
    if labels == "words" or (labels and header):
        column = distinct(random, WORDS + MARKED, height) if labels == "words" else range(height)
        rows = [[label, *row] for label, row in zip(column, rows, strict=True)]
        names = [random.choice(["", "Price", "row \\ column"]) if labels == "words" else "", *names]
    return [names] * bool(header) + rows, values, bool(header)


def write(random, rows):
    delimiter, decimal = random.choice([",.", ",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,"])
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    if delimiter == " " and any("" in row for row in rows):
        quoting = csv.QUOTE_ALL
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator=random.choice(["\n", "\r\n"]))
    writer.writerows([c if isinstance(c, str) else repr(c).replace(".", decimal) for c in row] for row in rows)
    return stream.getvalue().encode(random.choice(ENCODINGS)), {"delimiter": delimiter, "decimal": decimal}


def numbers(path, raw, **options):
    table = read_table(path, ReadOptions(**options), raw=True) if raw else read_payoff(path, ReadOptions(**options))
    for note in table.notes:
        if "read.header" in note or "skipped as a comment" in note:
            raise InputError(note)
    if not raw:
        return table.values.tolist()
    labelled = table.row_labels or 0 in table.words
    if mixed := [words for j, words in table.words.items() if j or not (words.is_text or table.row_labels)]:
        raise InputError(mixed[0].refusal)
    return [[value if value == value else None for value in row[labelled:]] for row in table.values.tolist()]


def outcome(save, seed, raw):
    random = Random(seed)
    rows, values, header = draw(random, raw)
    content, truth = write(random, rows)
    path, options = save(content), {}
    while True:
        try:
            assert numbers(path, raw, **options) == values, (seed, content[:300])
            return "cured" if options else "read"
        except InputError as error:
            keys = set(re.findall(r"read\.(header|delimiter|decimal)", str(error))) - options.keys()
            if not keys:
                return f"refused: {error}"
            options |= {key: (truth | {"header": header})[key] for key in keys}


@pytest.mark.parametrize("raw", [False, True], ids=["payoff", "raw"])
def test_a_table_is_read_back_the_same_or_the_user_is_told(save, raw):
    outcomes = [outcome(save, seed, raw) for seed in range(300)]
    assert outcomes.count("read") > 150 and outcomes.count("read") + outcomes.count("cured") > 225
