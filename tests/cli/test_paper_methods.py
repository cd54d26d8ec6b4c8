"""`sqda paper --method`. A copy of one of the paper's rows must get that row's saved results."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sqda.paper import run

FULL = Path(__file__).parents[2] / "figures" / "paper" / "results"
RELEASED = Path(__file__).parents[1] / "released" / "v3-paper"
MINE = """
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sqda import DRDA

QDA = DRDA(0, standardize=False, ridge=0)
LR = LogisticRegression(C=np.inf, max_iter=5000)
kNN = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1]}, scoring="neg_log_loss", cv=2)
Guess = make_pipeline(DummyClassifier(strategy="uniform"))
number = 3

class Edited(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.model_ = DRDA(0, standardize=False, ridge=0).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)

class Broken(Edited):
    def fit(self, X, y):
        raise KeyError("oops")
"""


@pytest.fixture
def paper(sqda, monkeypatch):
    """Run the command on a released folder of Table 2, whose own rows may not be fitted again."""
    Path("mine.py").write_text(MINE)
    shutil.copytree(RELEASED, "out")
    monkeypatch.setattr(run, "_run", None)
    common = ["--quick", "--grid", "5", "--out", "out", "--json", "--jobs", "1"]
    return lambda line: sqda("paper", *common, *line.split())


def row(out, measure):
    return [r["ours"] for r in json.loads(out)["tables"]["table2"] if r["measure"] == measure]


@pytest.mark.parametrize(
    ("table", "name"),
    [("table1", "QDA"), ("table3", "QDA"), ("table4", "kNN"), ("table5", "LR"), ("table6", "kNN")],
)
def test_a_method_gets_the_papers_splits(paper, table, name, request):
    if table in ("table1", "table4", "table6"):
        request.getfixturevalue("data_dir")
    shutil.copy(FULL / f"{table}.csv", "out/results")
    paper(f"{table} --method mine.py:{name}")
    yours = pd.read_csv(f"out/results/{table}-methods.csv")
    ours = pd.read_csv(FULL / f"{table}.csv").query("measure == @name and replication < 2")
    assert yours["case"].tolist() == ours["case"].tolist()
    # Where an unpenalised fit stops can move a few test rows.
    within = 0.005 if name == "LR" else 1e-4
    assert yours["value"].tolist() == pytest.approx(ours["value"].tolist(), abs=within)


def test_a_method_with_the_name_of_a_row_stands_beside_it(paper):
    _, out, _ = paper("table2 --method mine.py:QDA")
    assert len(row(out, "QDA")) == 2
    assert row(out, "QDA (yours)") == row(out, "QDA")
    assert pd.read_csv("out/table2.csv")["case"].is_monotonic_decreasing


def test_an_edited_method_is_fitted_again(paper):
    paper("table2 --method mine.py:Edited")
    Path("mine.py").write_text(MINE.replace("model_ = DRDA(0", "model_ = DRDA(1"))
    _, out, _ = paper("table2 --method mine.py:Edited")
    assert row(out, "Edited (yours)") == row(out, "naive Bayes")
    assert "earlier run" not in out


@pytest.mark.parametrize("later", ["--redraw", "", "--method mine.py:Guess"])
def test_a_saved_row_stays_and_says_that_it_is_old(paper, later):
    paper("table2 --method mine.py:Edited")
    _, out, _ = paper(f"table2 {later}")
    assert row(out, "Edited (yours)") == row(out, "QDA")
    assert "Edited (yours) is from an earlier run" in out


def test_workers_and_an_unset_random_state_change_nothing(paper):
    line = "table2 --method mine.py:Guess --method mine.py:Edited"
    paper(line)
    saved = Path("out/results/table2-methods.csv")
    serial = saved.read_text()
    saved.unlink()
    paper(f"{line} --jobs 2")
    assert saved.read_text() == serial


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("table2 --method mine.py:number", "number is no scikit-learn estimator"),
        ("table2 --method mine.py:LinearRegression", "is no classifier"),
        ("table2 --method mine.py:Broken", "Broken failed on 100 rows of 8 features"),
        ("table2 --method mine.py:QDA --method mine.py:QDA", "Two methods are called QDA"),
        ("table2 --method mine.py:QDA --redraw", "Leave out --method"),
        ("figure2 --method mine.py:QDA", "Name a table"),
        ("table2 --method QDA", "give FILE.py:NAME"),
        ("table2 --method mine.py:QDA --seed 1", "another output folder"),
    ],
)
def test_mistakes_are_named_and_save_nothing(paper, line, message):
    status, _, err = paper(line)
    assert status == 2
    assert message in err
    assert not list(Path("out/results").glob("*methods*"))


def test_damaged_results_are_named(paper):
    Path("out/results/table2-methods.csv").write_text("")
    assert "table2-methods.csv is damaged" in paper("table2 --redraw")[2]
