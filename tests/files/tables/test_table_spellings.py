"""Every spelling of a table gives the clean file's numbers, on the short path and the long one."""

import gzip

import numpy as np
import pytest
from launching import script

from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table

HEADER = "demand,Größe,price\n"
BODY = "1234.5,-0.25,3\n2,0.5,-1000.125\n0.75,6,7\n"
VALUES = [[1234.5, -0.25, 3], [2, 0.5, -1000.125], [0.75, 6, 7]]


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def continental(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def quoted(text, decimal="."):
    return each_line(text, lambda line: ",".join(f'"{c.replace(".", decimal)}"' for c in line.split(",")))


SPELLINGS = {
    "clean": lambda text: text,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-16 big-endian": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    "ctrl-z": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", " | "),
    "spaces": lambda text: each_line(text, lambda line: "  " + line.replace(",", "   ")),
    "padded": lambda text: text.replace(",", " , "),
    "comma and tab": lambda text: text.replace(",", ",\t"),
    "matlab rows": lambda text: text.replace(",", " ").replace("\n", ";\n"),
    "decimal commas": continental,
    "decimal commas and tabs": lambda text: continental(text, "\t"),
    "decimal commas and spaces": lambda text: continental(text, " "),
    "quoted": quoted,
    "quoted decimal commas": lambda text: quoted(text, ","),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"'),
    "thousands with points": lambda text: continental(text).replace("1234,5", "1.234,5"),
    "thousands with spaces": lambda text: continental(text).replace("1234,5", "1\u202f234,5"),
    "typeset minus": lambda text: text.replace("-", "−"),
    "percent": lambda text: text.replace("0.75", "75%"),
    "currency": lambda text: text.replace("-0.25", "-$0.25"),
    "fortran": lambda text: text.replace("0.75", "7.5D-01"),
    "excel hint": lambda text: "sep=;\n" + continental(text),
    "comments": lambda text: "# from the meter\n% raw\n" + text + "# end\n",
    "comments after rows": lambda text: text.replace(",7\n", ",7 # checked\n"),
    "empty rows": lambda text: "\n\n" + text.replace("\n", "\n\n") + ",,\n",
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "margin": lambda text: each_line(text, lambda line: ",," + line),
    "title": lambda text: "Plant 7 in 2024\n\n" + text,
    "padded title": lambda text: "Plant 7;;\n;;\n" + continental(text),
    "title between spaces": lambda text: "The load of plant 7\n" + text.replace(",", " "),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "footnote": lambda text: text + "\nSource: the meter\n",
}


@pytest.mark.parametrize("repeats", [1, 30])
@pytest.mark.parametrize("header", [HEADER, ""], ids=["header", "bare"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_gives_the_clean_table(save, spelling, header, repeats):
    table = read_table(save(SPELLINGS[spelling](header + BODY * repeats)))
    assert table.values.tolist() == VALUES * repeats
    assert table.values.dtype == np.float64 and table.values.flags.c_contiguous
    assert table.names == (["demand", "Größe", "price"] if header else None)


@pytest.mark.parametrize(
    "text",
    [
        "# a,b\n1.5,2\n3,4\n",
        "#,a,b\n1,1.5,2\n2,3,4\n",
        ",a,b\n0,1.5,2\n1,3,4\n",
        "Unnamed: 0,a,b\n0,1.5,2\n1,3,4\n",
        '"","a","b"\n"1",1.5,2\n"2",3,4\n',
        '"a" "b"\n"1" 1.5 2\n"2" 3 4\n',
        "a,b\n[kW],[-]\n1.5,2\n3,4\n",
        "Year,2024,final\n\nb,a\n2,1.5\n4,3\n",
        "time,a,b\n2024-01-01 00:00,1.5,2\n2024-01-01 00:30,3,4\n",
        "day;a;b\n01.02.2024;1,5;2\n02.02.2024;3;4\n",
        'a,b,remark\n1.5,2,"two\nlines"\n3,4\n',
        "A (kW), B \n1.5,2\n3,4\n",
    ],
)
def test_columns_are_found_among_labels_and_remarks(save, text):
    table = read_table(save(text))
    assert table.values.shape == (2, 2)
    assert (table.column("a").tolist(), table.column("b").tolist()) == ([1.5, 3], [2, 4])


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n-3\n",
        "1.5,2,-3",
        "1,5\n2\n-3\n",
        "x\n1.5\n2\n-3\n",
        "x;\n1,5;\n2;\n-3;\n",
        "a b c\n1.5 2 -3\n",
        "agent,x0,x1,x2\n7,1.5,2,-3\n",
        "agent,x0,x1,x2\nNew York,1.5,2,-3\n",
        "New York,1.5,2,-3\n",
        "rownames,x\n1,1.5\n2,2\n3,-3\n",
        ",0\n0,1.5\n1,2\n2,-3\n",
    ],
)
def test_vector(save, text):
    assert read_table(save(text)).vector().tolist() == [1.5, 2, -3]


def test_scikit_learn_first_line_is_a_title(save):
    assert read_table(save("2,3,no,yes\n1,2,3,0\n4,5,6,1\n")).values.shape == (2, 4)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Потребление мощности"),
        ("cp1252", "coût"),
        ("gbk", "温度和时间"),
        ("cp949", "서울 지역의 시간별 전력 사용량"),
    ],
)
def test_code_page_is_detected_and_reported(save, encoding, name):
    table = read_table(save(f"{name},y\n1,2\n".encode(encoding)))
    # Older detectors take so short a Chinese name for Big5. The note then has the right spelling.
    assert table.names == [name, "y"] or (encoding == "gbk" and name in table.notes[0])
    assert "read.encoding" in table.notes[0]


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "北京"), ("gbk", "价格面积"), ("gbk", "温度"), ("cp949", "서울")]
)
def test_a_short_name_that_two_code_pages_spell_is_shown_both_ways(save, encoding, name):
    path = save(f"{name},y\n1,2\n".encode(encoding))
    table = read_table(path)
    assert "gb18030" in table.notes[0] and "read.encoding" in table.notes[0]
    assert table.names[0] == name if encoding == "cp949" else name in table.notes[0]
    assert read_table(path, ReadOptions(encoding=encoding)).names == [name, "y"]


def test_a_long_run_of_spaces_in_a_cell_takes_no_time(tmp_path):
    """A pattern that tries each split of the spaces would need hours."""
    source = "from dffp_mpi.files.text.numerals import is_word; assert is_word('(' + ' ' * 10**6 + 'x')"
    script(tmp_path, source, timeout=60)


def test_stated_encoding(save):
    assert read_table(save("Łódź\n1\n".encode("cp1250")), ReadOptions(encoding="cp1250")).names == ["Łódź"]


def test_stray_byte_leaves_the_rest_utf8(save):
    assert read_table(save("Größe,µ".encode() + b"\xe9\n1,2\n")).names == ["Größe", "µé"]


@pytest.mark.parametrize("rows", [3, 100])
def test_rows_know_their_lines(save, rows):
    path = save("Title\n\na,b\n1,2\n\n" + "3,4\n" * rows)
    table = read_table(path)
    assert (table.where(0), table.where(1)) == (f"{path}, line 4", f"{path}, line 6")


def test_numbers_of_columns_count_those_left_out(save):
    table = read_table(save("time,a,b\n00:00,1,2\n00:30,3,4\n"))
    assert (table.index(1), table.index("2"), table.index(-1)) == (0, 1, 1)
    assert table.has("Time") and not table.has("c")
    assert "'time' holds text" in table.notes[0]


@pytest.mark.parametrize("text", ["x,sick\n1,yes\n2,No\n3,YES\n", "1,yes\n2,No\n3,YES\n"])
def test_raw_table_keeps_its_words(save, text):
    table = read_table(save(text), raw=True)
    assert table.column(0).tolist() == [1, 2, 3]
    assert table.words[1].cells == ["yes", "No", "YES"]


def test_truth_values_are_numbers(save):
    assert read_table(save("x,on\n1,TRUE\n2,False\n")).column("on").tolist() == [1, 0]


@pytest.mark.parametrize("rows", [3, 100])
def test_gap_in_a_single_column_is_reported(save, rows):
    assert f"line {rows + 1}: skipped" in read_table(save("1\n" * rows + "\n2\n")).notes[0]


@pytest.mark.parametrize("spell", [str, continental])
def test_long_file_with_text_is_not_read_cell_by_cell(save, monkeypatch, spell):
    monkeypatch.delattr("dffp_mpi.files.tables.delimited.table_from_cells")
    rows = [f'{i},12:{i:02},{i}.5,"{"no" if i < 50 else "yes"}"\n' for i in range(60)]
    text = ",time,x,sick\n" + "".join(rows) + "# the end\n"
    table = read_table(save(spell(text)), raw=True)
    assert table.column("x").tolist() == [i + 0.5 for i in range(60)]
    assert table.words[3].cells == ["no"] * 50 + ["yes"] * 10 and table.row_labels
