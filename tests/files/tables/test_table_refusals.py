"""A doubtful or broken table gets one message with the file, the line and the cure."""

import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\n1,2\n3,\n5,6\n", "line 3: column 'b' is empty"),
        ("a,b\n1,2\n3,4\n5\n", "line 4: column 'b' is empty"),
        ("1,,3\n", "line 1: column 1 .* is empty"),
        ("1,2\n3,4,5\n6,7\n", "line 2: there are 3 cells"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: column 2 .* is empty"),
        ("1,2x,3\n4,5,6\n", "line 1: '2x' is no number"),
        ("1,2,x\n4,5,6\n", "line 1: 'x' is no number"),
        ("1,x,3\n4,y,6\n", "line 1: 'x' in column 1"),
        ("a,b\nNA,NA\n1,2\n3,4\n", "line 2: 'NA'"),
        ("a,b\n#N/A,2\n1,2\n3,4\n", "line 2: '#N/A'"),
        ("x\n#DIV/0!\n1\n2\n", "line 2: '#DIV/0!'"),
        ("x\nabout 5\n1\n2\n", "line 2: there are 2 cells"),
        ('x\n1\n""\n2\n', "line 3: the cell is empty"),
        ("t,x\n00:00,broken\n00:30,1\n01:00,2\n", "line 2: 'broken'"),
        ("a,b\n1,5 kW\n2,6 kW\n", "line 2: '5 kW'"),
        ("a,b\n1,2\n3,1e999\n", "line 3: '1e999'"),
        ("a,b\n1,2\n3,1_0\n", "line 3: '1_0'"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3: 'a'"),
        ("a;b\n1,5;2\n3;4.5\n", "line 3: '4.5'.*read.decimal"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1: the header has 2 names"),
        ("t,x\n00:00,1,5\n00:30,2,5\n", "line 1: the header has 2 names"),
        ("n,x\na,1\nb,2\nTotal,3\n", "line 4: 'Total' is a summary"),
        ('a,b\n1,"2\n3,4\n', "line 2: a quote is opened"),
        ("1,2\n" * 80 + "3,nan\n", "line 81: 'nan'"),
        ("1,2\n" * 80 + "3\n", "line 81: column 1"),
        ("a,1\n" * 80 + "Total,80\n", "line 81: 'Total' is a summary"),
        ("a,1\n" * 80 + "7,1\n", "line 1: 'a' in column 0"),
        ("1,5;2\n" * 80 + "3.5;4\n", "line 81: '3.5'"),
        ("1;2\n" * 80 + "3.500;4\n", "line 81: .*read.decimal"),
        (b"\x00\x01\x02\x00\x00\x03", "neither text nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
        (b"\x1f\x8b\x08\x00", "not a whole gzip file"),
        (b"PK\x03\x04 and no more", "not a whole zip file"),
    ],
)
def test_broken_table(save, text, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read_table(save(text))


@pytest.mark.parametrize(
    ("text", "key", "readings"),
    [
        ("a;b\n1,234;2\n", "decimal", {".": [[1234, 2]], ",": [[1.234, 2]]}),
        ("a;b\n1.234;2\n", "decimal", {".": [[1.234, 2]], ",": [[1234, 2]]}),
        ("x\n1,5\n2,25\n", "decimal", {",": [[1.5], [2.25]]}),
        ("x\n1,5\n2,25\n", "delimiter", {"comma": [[1, 5], [2, 25]]}),
        ("0,1,2\n.5,.5,.5\n", "header", {True: [[0.5] * 3], False: [[0, 1, 2], [0.5] * 3]}),
        ("x,2024\n1,2\n", "header", {True: [[1, 2]]}),
        ("Load, by hour\n1,2,3\n", "header", {False: [[1, 2, 3]]}),
        ("1/2\n3/4\n", "delimiter", {"/": [[1, 2], [3, 4]]}),
    ],
)
def test_ambiguity_names_the_key_that_settles_it(save, text, key, readings):
    path = save(text)
    with pytest.raises(InputError, match=f"--set read.{key}="):
        read_table(path)
    for value, expected in readings.items():
        assert read_table(path, ReadOptions(**{key: value})).values.tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ReadOptions(format="libsmv"), "read.format .* Did you mean 'libsvm'"),
        (ReadOptions(format="xlsx"), "not a whole zip file"),
        (ReadOptions(decimal=";"), "read.decimal"),
        (ReadOptions(delimiter="commas"), "read.delimiter"),
        (ReadOptions(encoding="klingon"), "no encoding 'klingon'"),
        (ReadOptions(encoding="ascii"), "line 2: this is not ascii"),
        (ReadOptions(header=False), "line 2: 'é'"),
    ],
)
def test_wrong_option(save, options, message):
    with pytest.raises(InputError, match=message):
        read_table(save("\né,b\n1,2\n"), options)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("demnd", "Did you mean 'demand'"),
        ("x", "2 columns are named 'x'"),
        (4, "4 columns, numbered from 0"),
        (-1, "line 2: 'yes' in column 'sick'"),
    ],
)
def test_wrong_column(save, column, message):
    with pytest.raises(InputError, match=message):
        read_table(save("demand,x,x,sick\n1,2,3,yes\n")).column(column)


def test_matrix_is_no_vector(save):
    with pytest.raises(InputError, match="Keep one row or one column"):
        read_table(save("agent,x,y\n0,1,2\n1,3,4\n")).vector()


def test_missing_file_suggests_a_spelling_but_no_other_agent(save):
    folder = save("1", "load_1.csv").parent
    with pytest.raises(InputError, match=r"Did you mean 'load_1\.csv'"):
        read_table(folder / "laod_1.csv")
    with pytest.raises(InputError, match=r"no such file\. Check the path"):
        read_table(folder / "load_2.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(folder)
