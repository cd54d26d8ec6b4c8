import pandas as pd
import pytest

from sqda.compare import accuracy
from sqda.compare.tables import SET_ASIDE, TABLES


@pytest.mark.usefixtures("data_dir")
def test_there_are_fourteen_tables_and_no_label_is_a_feature():
    shapes = {name: load()[0].shape for name, load in TABLES.items()}
    assert (len(shapes), len(SET_ASIDE)) == (14, 5)
    assert (shapes["myo7"], shapes["libras"], shapes["khan"]) == ((10437, 64), (360, 90), (83, 100))


def test_every_method_is_measured(monkeypatch):
    monkeypatch.setattr(accuracy, "TABLES", {"iris": TABLES["iris"]})
    results = accuracy.compare_accuracy(n_splits=1).set_index("method")
    assert {"AutoSQDA", "SQDACV", "DRDACV", "SVM", "forest", "logistic"} <= set(results.index)
    assert (results[["error", "Brier score"]] < 0.2).all(axis=None)
    assert results.loc["DRDACV", "share of edges"] in (0, 1)


def test_the_tables_set_aside_are_reported_apart():
    errors = [("iris", 0.1), ("iris", 0.3), ("wine", 0.6)]
    results = pd.DataFrame(errors, columns=["table", "error"]).assign(method="m")
    means = accuracy.summarize(results, "error")["m"]
    assert means[["mean, used", "mean, set aside", "mean, all"]].tolist() == pytest.approx(
        [0.2, 0.6, 0.4]
    )
