"""A refusal ends with a command that works, and a model remembers how its table was read."""

import errno
import io
import json
import pickle
import re
import shlex
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine

from sqda import SQDA, SQDACV, load, save
from sqda.cli import app
from sqda.cli.options import as_flag
from sqda.data import ReadOptions, read_training
from sqda.runtime.messages import Message

QUICK = ["--alpha", "0.1", "--ridge", "0.1", "--pooling", "0.5", "--jobs", "1"]


def passengers(n, seed):
    rng = np.random.default_rng(seed)
    sex = rng.choice(["male", "female"], n, p=[0.65, 0.35])
    return pd.DataFrame(
        {
            "PassengerId": np.arange(1, n + 1),
            "Survived": ((sex == "female") ^ (rng.random(n) < 0.1)).astype(int),
            "Pclass": rng.integers(1, 4, n),
            "Name": [f'Family{j}, Mx. "Given" {j}' for j in range(n)],
            "Sex": sex,
            "Age": np.where(rng.random(n) < 0.2, np.nan, rng.integers(1, 70, n)),
            "Ticket": [f"PC {t}" if t % 4 == 0 else t for t in rng.integers(1000, 9999, n)],
            "Fare": rng.gamma(2, 15, n).round(4),
            "Cabin no.": [f"C{j}" if j % 4 == 0 else None for j in range(n)],
            "Embarked": rng.choice(["S", "C", "Q", None], n, p=[0.68, 0.2, 0.1, 0.02]),
        }
    )


def pasted(err):
    program, *arguments = shlex.split(err.splitlines()[-1])
    assert program == "sqda"
    return arguments


def answers(out):
    return pd.read_csv(io.StringIO(out))


def test_a_passenger_list_reaches_a_model_on_the_second_attempt(sqda):
    passengers(200, 0).to_csv("my train.csv", index=False)
    new = passengers(100, 1).assign(Embarked=lambda t: t["Embarked"].mask(t.index < 3, "X"))
    new.to_csv("test.csv", index=False)
    new.drop(columns="Survived").to_csv("new.csv", index=False)
    first = "my train.csv", "--target", "Survived", "--test", "test.csv", "-o", "m", *QUICK
    status, out, err = sqda("fit", *first)
    assert (status, out) == (2, "")
    assert all(repr(name) in err for name in ("Name", "Sex", "Age", "Ticket", "Embarked"))

    status, out, err = sqda(*pasted(err), "--json")
    features = ["Pclass", "Sex=female", "Age", "Fare", "Embarked=C", "Embarked=Q"]
    assert (status, json.loads(out)["features"]) == (0, features)
    assert "Warning" not in err

    status, out, err = sqda("predict", "m", "new.csv")
    assert answers(out)["PassengerId"].tolist() == new["PassengerId"].tolist()
    assert (answers(out)["prediction"] == new["Survived"]).mean() > 0.8
    assert "did not see in 3 rows: 'X'" in err
    assert sqda("explain", "m", "--data", "test.csv", "--jobs", "1")[0] == 0


def test_a_gene_table_with_gaps_needs_one_paste_too(sqda):
    table = load_iris(as_frame=True).frame[::3].rename("sample {}".format)
    table.iloc[5, 1] = np.nan
    table.T.to_csv("genes.tsv", sep="\t")
    for command in (["fit", "-o", "m", *QUICK], ["graph", "--jobs", "1"]):
        status, _, err = sqda(*command, "genes.tsv", "--target", "target")
        assert (status, pasted(err)[-3:]) == (2, ["--transpose", "--missing", "model"])
        assert sqda(*pasted(err))[0] == 0
    assert answers(sqda("predict", "m", "genes.tsv")[1]).iloc[:, 0].tolist() == list(table.index)


def test_explain_says_when_the_remembered_groups_are_absent(sqda):
    table = load_iris(as_frame=True).frame
    table.assign(who=table.index % 10).to_csv("t.csv", index=False)
    table.to_csv("plain.csv", index=False)
    sqda("fit", "t.csv", "--target", "target", "--groups", "who", "-o", "m", *QUICK)
    status, _, err = sqda("explain", "m", "--data", "plain.csv", "--jobs", "1")
    assert status == 0
    assert "count as independent" in err


def test_a_model_remembers_its_flags_and_a_flag_overrides(sqda):
    table = load_iris(as_frame=True).frame.assign(tag=lambda t: "t" + t.index.astype(str))
    table.iloc[0, 0] = np.nan
    table.assign(other="o").to_csv("t.csv", index=False)
    table.drop(columns="tag").to_csv("bare.csv", index=False)
    flags = "--target", "target", "--id", "tag", "--drop", "other", *QUICK
    for missing in ("drop", "median"):
        assert sqda("fit", "t.csv", *flags, "--missing", missing, "-o", missing)[0] == 0
    got = answers(sqda("predict", "drop", "t.csv")[1])
    assert (got["tag"].tolist(), got["prediction"].isna().sum()) == (table["tag"].tolist(), 1)
    assert answers(sqda("predict", "drop", "t.csv", "--id", "other")[1]).columns[0] == "other"
    assert answers(sqda("predict", "drop", "bare.csv")[1]).columns[0] == "prediction"
    assert answers(sqda("predict", "median", "t.csv")[1])["prediction"].notna().all()
    for model in ("drop", "median"):
        status, _, err = sqda("predict", model, "t.csv", "--missing", "error")
        assert (status, sqda(*pasted(err))[0]) == (2, 0)


@pytest.mark.parametrize("labels", [[400, 410, 420, 430], [400.0, 402.5, 405.0, 411.0]])
def test_a_header_of_wavelengths_is_not_classified(labels, sqda):
    X, y = load_iris(return_X_y=True)
    table = pd.DataFrame(X, columns=labels)
    save(model := SQDA().fit(table, y), "m")
    for header in ([f"{label:g}" for label in labels], True, False, ["x0", "x1", "x2", "x3"]):
        table.to_csv("t.csv", index=False, header=header)
        got = answers(sqda("predict", "m", "t.csv")[1])
        assert got["prediction"].tolist() == model.predict(X).tolist()


@pytest.mark.filterwarnings("default")
def test_predict_warns_of_rows_that_are_no_data(sqda):
    X, y = load_iris(return_X_y=True)
    save(SQDA().fit(X, y), "m")
    pd.DataFrame(np.vstack([X, X.sum(axis=0)]), columns=[400, 410, 420, 430]).to_csv(
        "t.csv", index=False
    )
    assert "give --header 1" in sqda("predict", "m", "t.csv")[2]
    _, out, err = sqda("predict", "m", "t.csv", "--header", "1")
    assert len(answers(out)) == 151
    assert "line, 152, is the sum" in err


@pytest.mark.parametrize(
    "command", [["fit", *QUICK], ["graph", "--jobs", "1"]], ids=["fit", "graph"]
)
def test_a_full_disk_does_not_lose_the_results(command, sqda, monkeypatch, tmp_path):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    load_iris(as_frame=True).frame.to_csv("t.csv", index=False)
    monkeypatch.setattr("numpy.save", full)
    status, out, err = sqda(*command, "t.csv", "--target", "target", "-o", "m.sqda")
    assert (status, [path.name for path in tmp_path.iterdir()]) == (2, ["t.csv"])
    assert "edges: " in out
    assert "Cannot write m.sqda: No space left" in err


@pytest.mark.parametrize("model", ["auto", "sqda", "drda", "community"])
def test_an_ordinary_table_gets_no_warning(model, sqda):
    load_iris(as_frame=True).frame.to_csv("t.csv", index=False)
    status, _, err = sqda("fit", "t.csv", "--target", "target", "--model", model, "--jobs", "1")
    assert (status, err) == (0, "")


@pytest.mark.filterwarnings("default")
def test_advice_names_a_flag_that_has_the_effect(sqda):
    table = load_iris(as_frame=True).frame[:103]
    table.to_csv("t.csv", index=False)
    command = "fit t.csv --target target --model sqda --jobs 1 -o m --ridge 30 --ridge 50"
    err = sqda(*command.split())[2]
    assert (
        "The best of the ridges, 30, is at the end of its grid. Try smaller values of --ridge"
        in err
    )
    assert "lower --cv." in err
    assert "--cv" not in sqda(*command.split(), "--cv", "3", "--ridge", "0.1")[2]
    assert load("m").ridge_ == 0.1


@pytest.mark.parametrize("command", ["fit", "graph", "explain"])
def test_no_advice_names_a_parameter_that_only_python_has(command, sqda):
    X, y = load_wine(return_X_y=True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        SQDACV([0.01], [0], [0], solver="admm", max_iter=1).fit(X, y)
    raised = [warning.message for warning in caught]
    for alpha, rows in ((0.1, np.c_[X, y]), (0, np.c_[X, X])):
        with pytest.raises(ValueError, match="`ridge`") as error:
            SQDA(alpha, ridge=0).fit(rows, y)
        raised.append(error.value)
    assert len(raised) == 4
    usage = sqda(command, "--help")[1]
    for each in pickle.loads(pickle.dumps(raised)):  # as from a worker
        text = Message.of(each).worded(partial(as_flag, app))
        assert not re.search(r"max_iter|cv_results_|`", text)
        assert ("--ridge" in text) == (command != "explain")
        assert all(flag in usage for flag in re.findall(r"--\w+", text))


def test_one_fault_is_worded_for_python_and_for_the_shell(sqda, tmp_path):
    (tmp_path / "t.csv").write_text("a,b {0},kind\n1,,x\n2,3,y\n3,4,y\n")
    err = sqda("graph", "t.csv", "--drop", "kind")[2]
    assert all(text in err for text in ("'b {0}'", "with --missing model, or"))
    with pytest.raises(ValueError, match="with missing='model', or") as error:
        read_training("t.csv", None, options=ReadOptions(drop=("kind",)))
    assert "--" not in str(error.value)
    call = f"read_training('t.csv', None, {str(error.value).splitlines()[-1]})"
    np.testing.assert_equal(eval(call).X.to_numpy(), [[1, np.nan], [2, 3], [3, 4]])


def test_the_library_spells_out_no_flag():
    for package in ("solvers", "classifiers", "graphs", "data", "explain", "paper"):
        for path in Path(import_module(f"sqda.{package}").__file__).parent.rglob("*.py"):
            lines = (line for line in path.read_text("utf-8").splitlines() if '"""' not in line)
            assert not re.findall(r"[ \"']--[a-z]+", "\n".join(lines)), path
