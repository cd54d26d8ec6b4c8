"""The reader's harder cases; `test_tables.py` has the everyday forms."""

import io
import random
import sys
import unicodedata
import warnings
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sqda.data import ReadOptions, read_for_model, read_training

PLAIN = "a,b,kind\n1.5,2,x\n3,4,y\n"


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def rows(table):
    return table.X.to_numpy().tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("0,125", 0.125),
        ("−1,5E3", -1500),
        ("１．５", 1.5),
    ],
)
def test_spellings_of_a_number(cell, value, file):
    assert rows(read_training(file(f"a;kind\n{cell};x\n"), "kind")) == [[value]]


@pytest.mark.parametrize(("decimal", "value"), [(".", 1234), (",", 1.234)])
def test_an_option_settles_the_decimal_mark(decimal, value, file):
    path = file("a\tkind\n1,234\tx\n")
    assert rows(read_training(path, "kind", options=ReadOptions(decimal=decimal))) == [[value]]


def test_one_decimal_mark_holds_across_batches(file, monkeypatch):
    monkeypatch.setattr("sqda.data.reading.cells._BATCH_CELLS", 1)
    assert rows(read_training(file("a;kind\n1;x\n2,5;y\n1.000;x\n"), "kind")) == [[1], [2.5], [1e3]]
    with pytest.raises(ValueError, match=r"line 3.*decimal[`=]"):
        read_training(file("a;kind\n2,5;x\n2.5;y\n"), "kind")


@pytest.mark.parametrize(("label", "encoding"), [("Класс", "cp1251"), ("类别", "gbk")])
def test_other_scripts_need_their_code_page(label, encoding, file):
    path = file(f"a,kind\n1,{label}\n".encode(encoding))
    with pytest.raises(ValueError, match=r"line 2.*`encoding`"):
        read_training(path, "kind")
    assert read_training(path, "kind", options=ReadOptions(encoding=encoding)).y[0] == label


def test_a_guessed_code_page_is_shown(file):
    assert "'café'" in read_training(file("a,kind\n1,café\n".encode("cp1252")), "kind").notes[0]


def test_labels_that_look_the_same_are_one_class(file):
    labels = ["café", unicodedata.normalize("NFD", "café"), "café\0", '"café" ']
    path = file("a,kind\n" + "".join(f"1,{label}\n" for label in labels))
    assert set(read_training(path, "kind").y) == {"café"}


@pytest.mark.parametrize("above", ["# Exported: 2021\n# By: me\n", "Values,,\n", "Target,kind\n"])
def test_what_stands_above_the_header(above, file):
    table = read_training(file(above + PLAIN), "kind")
    assert rows(table) == [[1.5, 2], [3, 4]]
    assert "above the table" in table.notes[0]


def test_numbers_as_names(file):
    path = file("400,402,kind\n1.5,2,x\n3,4,y\n")
    assert list(read_training(path, "kind").X) == ["400", "402"]
    assert rows(read_for_model(path, ["402", "400"])) == [[2, 1.5], [4, 3]]
    path = file("0,1,2\n1.5,2,7\n")
    assert read_training(path, "2", options=ReadOptions(header=1)).y.tolist() == ["7"]
    assert read_training(path, "-1", options=ReadOptions(header="none")).y.tolist() == ["2", "7"]


def test_a_first_row_full_of_gaps_is_no_title(file):
    path = file("x,1,2,,,,\ny,1,2,3,4,5,6\ny,1,2,3,4,5,6\n")
    assert read_training(path, "1", options=ReadOptions(missing="median")).y[0] == "x"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n1.5,2,7\n", "header=1, or header='none'"),
        ("a,b,kind\ncm,kg,\n1,2,x\n", "line 2.*as units are, give header='1-2'"),
        ("a,kind\n1,x\n2024_01,y\n", "line 3.*'2024_01' is not a number"),
        ('a,kind\n1,"x\ny"\n2,z,9\n3,z\n4,z\n', "line 4.*3 cells"),
        ("a,b,kind\n1,,x\n", "'b' has no finite value.*`drop`"),
        ("a,kind\n1,thé\n".encode() + b"2,th\xe9\n", "line 3.*`encoding`"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PAR1\x15\x00", "not a readable Parquet"),
    ],
)
def test_refusals_name_the_cause(content, message, file):
    with pytest.raises(ValueError, match=message):
        read_training(file(content), "kind")


@pytest.mark.parametrize("name", ["encoding", "sep", "decimal", "header", "missing", "id"])
def test_a_bad_option_is_named(name, file):
    with pytest.raises(ValueError, match="identifier" if name == "id" else name):
        read_training(file(PLAIN), "kind", options=ReadOptions(**{name: "nonsense"}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,kind\n" + "2,x\n" * 5 + "10,Total\n", "line, 7, is the sum"),
        ("a,kind\n1,Cat\n2,cat\n", "differ only in case"),
        ("400,class\n" + "1.5,x\n" * 10, "header=1"),
    ],
)
def test_doubts(content, message, file):
    with pytest.warns(UserWarning, match=message):
        read_training(file(content), "kind" if "kind" in content else "2")


def test_a_workbook_with_a_sheet_of_remarks(file):
    data = [["a", "b", "kind"], [1.234, 2, "01"], ["2,5", None, 1]]
    path = file(workbook(remarks=[["Read me"]], data=data))
    table = read_training(path, "kind", options=ReadOptions(decimal=",", missing="median"))
    assert (rows(table), table.y.tolist()) == ([[1.234, 2], [2.5, 2]], ["01", "1"])
    assert "'data'" in table.notes[0]


def test_parquet_keeps_every_bit_and_its_index(file):
    frame = pd.DataFrame({"a": [0.1 + 0.2, 1e-300], "b": np.float32([0.1, 3])}, index=["p", "q"])
    table = read_training(file(frame.assign(kind=[1, 2]).to_parquet()), "kind")
    assert (rows(table), table.ids.tolist()) == (frame.to_numpy().tolist(), ["p", "q"])


def test_a_missing_extra_is_named(file, monkeypatch):
    path = file(workbook())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        read_training(path, "kind")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("formats.MAX_BYTES", workbook),
        ("formats.MAX_CELLS", pd.read_csv(io.StringIO(PLAIN)).to_parquet),
        ("cells.MAX_CELLS", PLAIN.replace(",", " ").encode),
        ("text.MAX_CELLS", PLAIN.encode),
        ("layout.MAX_COLUMNS", PLAIN.encode),
    ],
)
def test_limits(limit, content, file, monkeypatch):
    monkeypatch.setattr(f"sqda.data.reading.{limit}", 2)
    with pytest.raises(ValueError, match="which is the limit"):
        read_training(file(content()), "kind")


def test_dropped_rows_keep_their_place_and_id(file):
    path = file("name,B ,note,note,a\n007,1,hi,,2\n008,inf,,,3\n009,4,,,5\n")
    table = read_for_model(path, ["a", "b"], options=ReadOptions(id="name", missing="drop"))
    assert rows(table) == [[2, 1], [5, 4]]
    assert (table.ids.tolist(), table.kept.tolist()) == (["007", "008", "009"], [True, False, True])


def test_exact_names_come_first(file):
    assert rows(read_for_model(file("A,a\n1,2\n"), ["a", "A"])) == [[2, 1]]
    with pytest.raises(ValueError, match=r"lacks 1 column.*'A'"):
        read_for_model(file("a,b\n1,2\n"), ["a", "A"])


def test_positions_must_be_unambiguous(file):
    path = file("7,8,9\n")
    assert rows(read_for_model(path, ["V2", "V3"])) == [[8, 9]]
    assert rows(read_for_model(path, ["a", "b"], options=ReadOptions(drop=("2",)))) == [[7, 9]]
    with pytest.raises(ValueError, match="cannot be matched"):
        read_for_model(path, ["a", "b"])


def test_test_labels_take_the_spelling_of_one_equal_class(file):
    path = file("a,kind\n1,6\n2,1\n3,x\n")
    table = read_for_model(path, ["a"], target="kind", classes=["6.0000", "01", "1.0"])
    assert table.y.tolist() == ["6.0000", "1", "x"]


def test_damage_raises_only_value_errors(file):
    rng = random.Random(0)
    pieces = [*'\n\n,,;\t "._-\0\xa0é', "", "1", "inf", "1e999", "NA", "kind", "sep="]
    for _ in range(400):
        text = list(PLAIN)
        for _ in range(rng.randint(1, 12)):
            text[rng.randrange(len(text))] = rng.choice(pieces)
        path = file("".join(text))
        options = ReadOptions(
            header=rng.choice([None, None, 2, "none"]),
            missing=rng.choice(["error", "drop", "median"]),
        )
        with suppress(ValueError), warnings.catch_warnings(action="ignore", category=UserWarning):
            table = read_training(path, rng.choice(["kind", "1"]), options=options)
            assert np.isfinite(table.X).all(axis=None)
        with suppress(ValueError):
            assert np.isfinite(read_for_model(path, ["a", "b"], options=options).X).all(axis=None)


@pytest.mark.parametrize(
    ("name", "target", "drop", "shape", "classes"),
    [
        ("zip.train.gz", "1", (), (7291, 256), 10),
        ("spam.data", "58", (), (4601, 57), 2),
        ("vowel.train", "y", ("row.names",), (528, 10), 11),
        ("phoneme.csv.gz", "g", ("speaker",), (4509, 256), 5),
        ("nci60.csv.gz", "tumour", (), (64, 6830), 14),
    ],
)
def test_the_papers_data(name, target, drop, shape, classes, data_dir):
    table = read_training(data_dir / name, target, options=ReadOptions(drop=drop))
    assert (table.X.shape, len(set(table.y))) == (shape, classes)
