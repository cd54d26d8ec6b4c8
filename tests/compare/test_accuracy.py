import pandas as pd
import pytest

from sqda.compare import accuracy
from sqda.compare.tables import TABLES, splits


@pytest.mark.usefixtures("data_dir")
def test_no_label_is_a_feature_and_no_group_is_on_both_sides():
    tables = {name: load() for name, load in TABLES.items()}
    assert len(tables) == 29
    shapes = [tables[name].X.shape for name in ("myo7", "libras", "khan", "pima")]
    assert shapes == [(10437, 64), (360, 90), (83, 100), (768, 8)]
    grouped = {name: table for name, table in tables.items() if table.groups is not None}
    counts = {name: len(set(table.groups)) for name, table in grouped.items()}
    assert counts == {"myo7": 3, "phoneme": 437, "vowel": 15}
    for table in grouped.values():
        for train, test in splits(table, 6, 0):
            assert not set(train.groups) & set(test.groups)


def test_every_method_is_measured(monkeypatch):
    monkeypatch.setattr(accuracy, "TABLES", {"iris": TABLES["iris"]})
    results = accuracy.compare_accuracy(n_splits=1).set_index("method")
    assert {"AutoSQDA", "its best", "SVM", "forest", "boosting"} <= set(results.index)
    assert (results[["error", "Brier score"]] < 0.2).all(axis=None)
    assert results.loc["DRDACV", "share of edges"] in (0, 1)


def test_differences_have_their_standard_error_over_tables():
    errors = [("iris", 0.1), ("iris", 0.3), ("pima", 0.6)]
    other = pd.DataFrame(errors, columns=["table", "error"]).assign(method="m")
    results = pd.concat([other, other.assign(method="AutoSQDA", error=0.1)])
    summary = accuracy.summarize(results, "error")["m"]
    assert summary.iloc[:5].tolist() == pytest.approx([0.2, 0.6, 0.2, 0.6, 0.4])
    assert summary["less AutoSQDA's, general"] == pytest.approx(0.5)
    assert summary.iloc[-2:].tolist() == pytest.approx([0.3, 0.2])
