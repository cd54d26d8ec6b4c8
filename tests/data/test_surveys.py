"""Survey files: their labels, codes and precision, their headers, and choosing their columns."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sqda.data import ReadOptions, read_for_model, read_training

NAN = np.nan


def same(table, expected):
    np.testing.assert_equal(table.X.to_dict("list"), expected)


SURVEY = pd.DataFrame({"sex": [1, 2, 2, 1], "item": [1, 2, NAN, 2], "x": [0, 1.5, -2, 3.25]})
LABELS = {"sex": {1: "man", 2: "woman"}, "item": {1: "no", 2: "yes"}}
ANSWERS = {"item": [1, 2, NAN, 2], "x": [0, 1.5, -2, 3.25]}
KEEP = ReadOptions(missing="model")


def check_survey(path):
    table = read_training(path, "sex", options=KEEP)
    same(table, ANSWERS)
    assert table.y.tolist() == ["man", "woman", "woman", "man"]
    assert "codes of 'item' as numbers" in table.notes[0]
    encoded = read_training(path, "sex", options=ReadOptions(missing="model", encode=("item",)))
    np.testing.assert_equal(encoded.X["item=no"].tolist(), [1, 0, NAN, 0])


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(tmp_path, version):
    SURVEY.to_stata(tmp_path / "s", write_index=False, version=version, value_labels=LABELS)
    plain, extended = (
        np.float64(2.0**1023).tobytes(),
        np.float64(2.0**1023 * (1 + 2**-12)).tobytes(),
    )
    content = (tmp_path / "s").read_bytes()
    assert content.count(plain) == 1
    (tmp_path / "s").write_bytes(gzip.compress(content.replace(plain, extended)))  # the value .a
    check_survey(tmp_path / "s")


@pytest.mark.parametrize("compress", [False, True])
def test_spss(tmp_path, compress):
    labels = LABELS | {"item": LABELS["item"] | {9: "refused"}}
    pyreadstat.write_sav(
        SURVEY.fillna(9),
        tmp_path / "s",
        compress=compress,
        variable_value_labels=labels,
        missing_ranges={"item": [9]},
    )
    check_survey(tmp_path / "s")


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("n", [39, 40, 41])
def test_a_sas_transport_file_keeps_its_last_row(tmp_path, version, n):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=list("abc"))
    rows.loc[0, "a"] = 0
    texts = ["a long text here"] * (n - 10) + ["b"] * 10
    pyreadstat.write_xport(rows.assign(t=texts), tmp_path / "s", file_format_version=version)
    table = read_training(tmp_path / "s", "t")
    assert table.y.tolist() == texts
    np.testing.assert_allclose(table.X, rows, rtol=1e-14)


@pytest.fixture(params=["Stata", "SPSS"])
def labelled(request, tmp_path):
    def write(columns, labels):
        if request.param == "Stata":
            pd.DataFrame(columns).to_stata(tmp_path / "s", write_index=False, value_labels=labels)
        else:
            pyreadstat.write_sav(
                pd.DataFrame(columns), tmp_path / "s", variable_value_labels=labels
            )
        return tmp_path / "s"

    return write


@pytest.mark.parametrize(
    ("answers", "code", "label"),
    [
        (range(1, 8), -2, "Refused"),
        (range(1, 6), 8, "8. Don't know"),
        (range(11), -1, "-1. Inap, not a voter"),
        (range(-3, 4), -9, "Not asked in this wave"),
        (range(0, 101, 5), 998, "Don't know where to rate"),
        (range(0, 90000, 999), 9999999, "Missing value"),
        (range(1, 6), 9, "WEIß NICHT"),
    ],
)
def test_a_code_that_is_labelled_as_no_answer_is_missing(labelled, answers, code, label):
    path = labelled({"q": [*answers, code], "x": 1.5}, {"q": {code: label}})
    table = read_training(path, None, options=ReadOptions(missing="model", keep=("q",)))
    same(table, {"q": [*answers, NAN]})
    with pytest.raises(ValueError, match=r"the file labels .* is no answer(.|\n)*missing='model'"):
        read_training(path, None)


@pytest.mark.parametrize(
    ("answers", "code", "label"),
    [
        (range(1, 8), -4, "Technical error"),
        (range(5), -1, "Filter"),
        (range(1, 8), 99, "Haven't thought much about this"),
        (range(1, 5), 0, "Not applicable"),
        ((1, 2, 4, 5), 3, "Don't know"),
        (range(1, 8), 8, "Don't know"),
        (range(1, 7), 7, "Does not apply"),
        ((0, 0), 1, "Refused"),
        (range(1, 31), 88, "None"),
        (range(1, 8), 55, "Other"),
    ],
)
def test_a_doubtful_code_is_named_with_one_flag(labelled, answers, code, label):
    column = [*answers] * 5 + [code]
    path = labelled({"p": column, "q": column}, {"p": {code: label}, "q": {code: label}})
    with pytest.warns(UserWarning, match=rf"{label}.* in 2 cells.*na=\('labelled',\)"):
        same(read_training(path, None), {"p": column, "q": column})
    for na in ("labelled", label.upper(), str(code)):
        table = read_training(path, None, options=ReadOptions(missing="model", na=(na,)))
        np.testing.assert_equal(table.X["q"].tolist(), [*column[:-1], NAN])


@pytest.mark.parametrize(
    "labels",
    [
        {-2: "Much worse", -1: "Worse", 0: "Same", 1: "Better", 2: "Much better"},
        {-2: "Much worse", -1: "Worse", 1: "Better", 2: "Much better"},
        {0: "Did not apply to me at all", 1: "Some", 2: "Often", 3: "Always"},
        {1: "Improved", 2: "The same", 3: "Declined"},
        {1: "Never skip", 2: "Rarely skip", 3: "Often skip", 4: "Always skip"},
        {0: "No teeth missing", 1: "1-5 missing", 2: "6 or more teeth missing"},
        {7: "Year 7", 8: "Year 8", 9: "Year 9"},
        {j: f"Step {j}" for j in range(1, 10)},
    ],
)
def test_labelled_answers_stay_answers(labelled, labels):
    column = [*labels] * 3
    same(read_training(labelled({"q": column}, {"q": labels}), None), {"q": column})


def test_a_refusal_is_missing_in_a_covariate_and_a_class_in_the_target(labelled):
    columns = {"x": [1.5, 2, 3, 5], "age": [30, -9, 50, 60], "vote": [1, 2, -9, 1]}
    path = labelled(columns, {"age": {-9: "Refused"}, "vote": {1: "a", 2: "b", -9: "Refused"}})
    table = read_training(path, "vote", adjust=["age"], options=ReadOptions(missing="drop"))
    assert table.covariates["age"].tolist() == [30, 50, 60]
    assert table.y.tolist() == ["a", "Refused", "a"]
    assert any("na=('vote=Refused',)" in note for note in table.notes)
    for code in ("vote=Refused", "vote=-9"):
        options = ReadOptions(missing="drop", na=(code,), drop=("age",))
        assert read_training(path, "vote", options=options).y.tolist() == ["a", "b", "a"]


def test_a_number_is_no_label(labelled):
    path = labelled({"q": [1, 2, 3, 99]}, {"q": {1: "0", 2: "1-49", 3: "50-99"}})
    table = read_training(path, None, options=ReadOptions(missing="model", na=("99", "0")))
    same(table, {"q": [1, 2, 3, NAN]})


def test_a_model_remembers_the_labelled_codes(labelled, file):
    path = labelled({"q": [1, 2, -2, 3], "x": 1.5}, {"q": {-2: "Refused", -1: "Don't know"}})
    like = read_training(path, None, options=KEEP).reading
    same(
        read_for_model(file("q\n-2\n-1\n3\n"), ["q"], options=KEEP, like=like), {"q": [NAN, NAN, 3]}
    )


def test_labelled_codes_are_noticed_in_every_role(labelled):
    columns = {"x": [1.5, 2, 3, 5], "w": [1, 999, 2, 2], "g": [1, 2, -9, 2], "z": [1, 2, 3, -4]}
    path = labelled(columns, {"w": {999: "Missing"}, "g": {-9: "Refused"}, "z": {-4: "Error"}})
    with pytest.warns(UserWarning, match=r"-4 \('Error'\) in 1 cell of 'z'"):
        table = read_training(path, None, groups="g", adjust=["z"], weights="w", options=KEEP)
    assert table.kept.tolist() == [True, False, True, True]
    assert any("na=('g=-9',)" in note for note in table.notes)


def test_two_codes_with_one_label_affect_no_other_column(labelled):
    labels = {"sex": {1: "man", 2: "woman"}, "item": {1: "low", 2: "low", 3: "high"}}
    path = labelled({"sex": [1, 2, 2], "item": [1, 2, 3], "x": [0.5, 1, 3]}, labels)
    assert read_training(path, "sex").y.tolist() == ["man", "woman", "woman"]
    assert read_training(path, "item").y.tolist() == ["low", "low", "high"]


@pytest.mark.parametrize("method", ["to_stata", "to_parquet"])
def test_a_code_matches_in_single_precision(tmp_path, method):
    column = np.float32([*np.linspace(1, 5, 30), 99.9])
    getattr(pd.DataFrame({"a": column, "b": column}), method)(tmp_path / "s")
    with pytest.warns(UserWarning, match=r"na=\('99.9',\)"):
        read_training(tmp_path / "s", None, options=ReadOptions(keep=("a",)))
    options = ReadOptions(missing="drop", na=("99.9",), keep=("a",))
    table = read_training(tmp_path / "s", None, adjust=["b"], options=options)
    same(table, {"a": column[:-1].tolist()})
    assert "Read 2 coded cells as missing." in table.notes


NAMES = 'ResponseId,Q1,Q2,Q3\nResponse ID,"How often,\nin a week?",How much?,Why?\n'
KEYS = ",".join(['"{""ImportId"":""QID1""}"'] * 4) + "\n"
ROWS = "R_a,1,2,so\nR_b,3,5,well\nR_c,4,1,no\n"


def test_a_survey_tools_three_header_lines_are_one_header(file):
    table = read_training(file(NAMES + KEYS + ROWS), "Q3", options=ReadOptions(keep=("Q*",)))
    same(table, {"Q1": [1, 3, 4], "Q2": [2, 5, 1]})
    assert "Skipped 2 lines of the header, below its names." in table.notes


def test_its_workbook_has_two(file):
    table = read_training(
        file(NAMES + ROWS), "Q3", options=ReadOptions(keep=("Q1",), encode=("Q1",))
    )
    assert table.y.tolist() == ["so", "well", "no"]


def test_items_take_their_names_from_the_second_line(file):
    path = file("id,Agree?,,\n,calm,sad,tense\n7,1,2,3\n8,2,1,5\n")
    table = read_training(path, "id", options=ReadOptions(header="1-2"))
    assert list(table.X) == ["Agree?", "sad", "tense"]


def test_a_refusal_also_drops_what_never_varies(file):
    path = file("a,done,who\n" + "".join(f"{i}.5,1,n{i}\n" for i in range(12)))
    with pytest.raises(ValueError, match=r"drop=\('done',\), id='who'\)$"):
        read_training(path, None)


def test_another_long_header_is_refused_with_the_option_that_reads_it(file):
    path = file("who,Q1,Q2,Q3\n,days,cups,text\n" + ROWS)
    with pytest.raises(ValueError, match=r"ReadOptions\(header='1-2', id='who'\)$"):
        read_training(path, "Q3")
    table = read_training(path, "Q3", options=ReadOptions(header="1-2", id="1"))
    same(table, {"Q1": [1, 3, 4], "Q2": [2, 5, 1]})


@pytest.mark.parametrize(
    ("options", "features"),
    [
        ({"keep": ("phq*",)}, ["PHQ1", "PHQ2", "PHQ10"]),
        ({"keep": ("age", "PHQ?")}, ["PHQ1", "PHQ2", "age"]),
        ({"keep": ("PHQ*",), "drop": ("*0",)}, ["PHQ1", "PHQ2"]),
        ({"drop": ("*k*", "*Q*")}, ["age"]),
        ({"keep": ("Q[*",)}, ["Q[a]"]),
        ({"keep": ("2", "kind")}, ["PHQ2"]),
    ],
)
def test_keep_chooses_the_features(file, options, features):
    path = file("PHQ1,PHQ2,PHQ10,age,Q[a],remark,kind\n1,2,3,4,5,why,x\n2,3,5,7,9,,y\n")
    table = read_training(path, "kind", options=ReadOptions(**options))
    assert list(table.X) == features
    assert table.y.tolist() == ["x", "y"]


def test_keep_is_checked_and_remembered(file):
    with pytest.raises(ValueError, match=r"no column 'GAD\*' to keep"):
        read_training(file("a,b\n1,2\n"), None, options=ReadOptions(keep=("a", "GAD*")))
    with pytest.raises(ValueError, match="needs columns that are not kept: 'b'"):
        read_for_model(file("a,b\n1,2\n"), ["a", "b"], options=ReadOptions(keep=("a",)))
    path = file("1.5,2,3,x\n4,5,7,y\n")
    table = read_training(path, "4", options=ReadOptions(keep=("1", "3")))
    same(read_for_model(path, list(table.X), like=table.reading), {"V1": [1.5, 4], "V3": [3, 7]})


def test_a_class_called_na_comes_with_the_options_that_drop_it(file):
    path = file("a,kind\n1,x\n2,NA\n3,y\n4,None\n")
    assert "na=('kind=NA', 'kind=None') missing='drop'" in read_training(path, "kind").notes[0]
    table = read_training(path, "kind", options=ReadOptions(na=("kind=NA",), missing="drop"))
    assert table.y.tolist() == ["x", "y", "None"]


@pytest.mark.parametrize("missing", ["error", "drop", "model"])
def test_a_target_that_is_always_empty_is_named(file, missing):
    with pytest.raises(ValueError, match="column 'kind' is empty in every row"):
        read_training(file("a,b,kind\n1,2,\n3,4,\n"), "kind", options=ReadOptions(missing=missing))


def test_a_stata_month_is_a_date_and_no_number(tmp_path):
    table = pd.DataFrame({"x": [1.5, 2], "month": pd.to_datetime(["2020-01-01", "2020-02-01"])})
    table.to_stata(tmp_path / "s", write_index=False, convert_dates={"month": "tm"})
    assert read_training(tmp_path / "s", "month").y[1].startswith("2020-02-01")


def test_labels_in_another_encoding_are_still_read(tmp_path):
    labels = {"sex": {1: "é", 2: "b"}}
    SURVEY.to_stata(tmp_path / "s", write_index=False, version=118, value_labels=labels)
    content = (tmp_path / "s").read_bytes()
    (tmp_path / "s").write_bytes(content.replace("é".encode(), "éé".encode("latin-1")))
    table = read_training(tmp_path / "s", "sex", options=KEEP)
    assert table.y.tolist() == ["éé", "b", "b", "éé"]
    assert "Latin-1" in table.notes[0]
