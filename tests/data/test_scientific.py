"""Tables as scientists have them: coded, labelled, weighted, or only a matrix."""

import numpy as np
import pandas as pd
import pytest

from sqda.data import ReadOptions, read_for_model, read_training

NAN = np.nan


def same(table, expected):
    np.testing.assert_equal(table.X.to_dict("list"), expected)


def test_missing_values_stay_missing_in_numbers_and_in_indicators(file):
    path = file("a,port,kind\n1,S,x\ninf,Q,x\n3,,y\n4,S,\n,S,y\n")
    table = read_training(path, "kind", options=ReadOptions(missing="model", encode=("port",)))
    same(table, {"a": [1, NAN, 3, NAN], "port=Q": [0, 1, NAN, 0]})
    assert table.kept.tolist() == [True, True, True, False, True]


def test_codes_match_by_value_or_as_text_and_are_remembered(file):
    path = file("q,age,port,kind\n99.0,99,S,99\n-9,30,99,b\nrefused,-1,Q,b\n0,40,S,-9\n1,0,S,b\n")
    na = ("q=99", "-9", "refused", "2=-1", "port=99", "kind=-9")
    table = read_training(
        path, "kind", options=ReadOptions(missing="model", na=na, encode=("port",))
    )
    same(table, {"q": [NAN, NAN, NAN, 1], "age": [99, 30, NAN, 0], "port=Q": [0, NAN, 1, 0]})
    assert table.y.tolist() == ["99", "b", "b", "b"]
    assert "Read 6 coded cells as missing." in table.notes
    options = ReadOptions(missing=None)
    new = read_for_model(
        file("age,port,q\n-1,Q,99\n"), list(table.X), options=options, like=table.reading
    )
    same(new, {"q": [NAN], "age": [NAN], "port=Q": [1]})


@pytest.mark.parametrize(("top", "code"), [(5, 99), (5, -9), (5, 9), (7, 99), (10, 999), (2, 9)])
def test_a_likely_code_is_warned_of(file, top, code):
    answers = pd.DataFrame(
        np.random.default_rng(0).integers(1, top + 1, (200, 3)), columns=list("abc")
    )
    assert len(read_training(file(answers.to_csv(index=False)), None).X) == 200
    answers.loc[4, "b"] = code
    with pytest.warns(UserWarning, match=rf"line 6, column 'b'.*na=\('{code}',\)"):
        read_training(file(answers.to_csv(index=False)), None)


def test_a_code_that_is_a_true_value_elsewhere_is_advised_for_its_own_column(file):
    table = pd.DataFrame({"age": np.arange(200) % 50, "answer": [9] + [1, 2] * 99 + [-9]})
    with pytest.warns(UserWarning, match=r"na=\('-9', 'answer=9'\)"):
        read_training(file(table.to_csv(index=False)), None)


@pytest.mark.filterwarnings("ignore:The feature|The last", "error:.*often means")
def test_no_real_table_seems_to_have_codes(data_dir):
    """But `ada` does: 999 in a column whose other values are far smaller."""
    paths = [path for path in data_dir.glob("*.csv.gz") if path.stat().st_size < 200_000]
    for path in (path for path in paths if path.name != "ada.csv.gz"):
        options = ReadOptions(missing="model", drop=("mouse",) * ("mice" in path.name))
        assert len(read_training(path, "label", options=options).X) > 50
    assert paths


def test_covariates_are_numbers_or_categories(file):
    path = file("x;age;site;batch;kind\n1,5;30,5;a;1;p\n2,5;NA;b;2;p\n3,5;50;b;2;q\n")
    adjust = ["age", "site", "batch"]
    with pytest.raises(ValueError, match="line 3, column 'age' is empty"):
        read_training(path, "kind", adjust=adjust)
    table = read_training(
        path, "kind", adjust=adjust, options=ReadOptions(missing="drop", encode=("batch",))
    )
    same(table, {"x": [1.5, 3.5]})
    assert table.covariates.to_dict("list") == {
        "age": [30.5, 50],
        "site": ["a", "b"],
        "batch": ["1", "2"],
    }
    again = read_for_model(path, ["x"], options=ReadOptions(missing=None), like=table.reading)
    pd.testing.assert_frame_equal(again.covariates, table.covariates)
    with pytest.raises(ValueError, match="line 4, column 'age': '5o' is not a number"):
        read_training(file("x,age\n1,30\n2,40\n3,5o\n"), None, adjust=["age"])


@pytest.mark.parametrize("corner", [",", "sample,", ""])
def test_numeric_identifiers_above_named_rows_are_a_header(file, corner):
    path = file(corner + "7157,672,1956\ns1,.1,.2,.3\ns2,.4,.5,.7\ns3,.9,.1,.3\ns4,.2,.2,.8\n")
    table = read_training(path, None, options=ReadOptions(id="sample" if "s" in corner else None))
    assert (list(table.X), table.ids.tolist()) == (
        ["7157", "672", "1956"],
        ["s1", "s2", "s3", "s4"],
    )


def test_a_first_cell_that_is_only_missing_makes_no_header(file):
    table = read_training(
        file(",2,3\n4,5,6\n7,8,10\n1,3,3\n"), None, options=ReadOptions(missing="model")
    )
    assert table.X.shape == (4, 3)


def test_named_rows_without_a_target_may_be_the_features(file):
    rows = "".join(f"g{i},{i}.5,{i % 3}.1\n" for i in range(30))
    with pytest.raises(ValueError, match=r"rows are the features.*transpose=True"):
        read_training(file("gene,s1,s2\n" + rows), None)
    assert "transpose=True" in read_training(file(",s1,s2\n" + rows), None).notes[0]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
        (b"MATLAB 7.3 MAT-file", "a MATLAB file"),
        (b"\x93NUMPY", "a NumPy array"),
        (b"X\n\0\0\0\3", "R's own"),
        (b"\x07\x01", "not text"),
        (b"<stata_dta>", "not a readable Stata file"),
        (bytes(12) + b"\xc2\xea\x81\x60", "not a readable SAS file"),
    ],
)
def test_a_binary_file_is_refused_for_what_it_is(file, start, cause):
    with pytest.raises(ValueError, match=cause) as error:
        read_training(file(start + bytes(3000) + b"\xff\xd8" * 9), None)
    assert "encoding" not in str(error.value)


def test_libsvm_lines_may_have_no_label_and_labels_are_numbers(file):
    table = read_training(file("+1 1:1 2:2\n1 1:3\n-1 2:4\n1.0 1:5\n-1.0 1:6\n"), "class")
    assert table.y.tolist() == ["+1", "+1", "-1", "+1", "-1"]
    for text in ("1:7 2:8\n2:9\n", " 1:7 2:8\n-1 2:9\n"):
        same(read_for_model(file(text), ["f1", "f2"]), {"f1": [7, 0], "f2": [8, 9]})
    with pytest.raises(ValueError, match="line 1, column 'class' is empty"):
        read_training(file(text), "class")


def test_arff_weights_escapes_and_numbers_as_categories(file):
    head = "@relation r\n@attribute dose {10,20,30}\n@attribute x real\n"
    head += "@attribute kind string\n@data\n"
    rows = "10,1,'a\\tb',{5}\n20,2,'a\\\\tb'\n{0 30, 1 3, 2 '{7}'}, {0.5}\n{1 4, 2 c}\n"
    table = read_training(file(head + rows), "kind")
    same(table, {"dose=20": [0, 1, 0, 0], "dose=30": [0, 0, 1, 0], "x": [1, 2, 3, 4]})
    assert (table.y.tolist(), table.weights.tolist()) == (
        ["a\tb", "a\\tb", "{7}", "c"],
        [5, 1, 0.5, 1],
    )
    with pytest.raises(ValueError, match="line 6 has the weight '-1'"):
        read_training(file(head + "10,1,a,{-1}\n"), "kind")
