import joblib
import numpy as np
import pandas as pd
import pytest

from sqda.paper import Settings, reproduce, run
from sqda.paper.experiments import patterned, run_experiment

QUICK = Settings(quick=True)


def test_the_classical_rules_match_the_paper(data_dir, tmp_path):
    done = reproduce(tmp_path, ["table1", "table4", "figure1", "figure2", "figure4"], QUICK)
    rows = pd.concat(done.tables.values()).query("measure in ('QDA', 'naive Bayes')")
    assert len(rows) == 6
    assert rows["ours"].tolist() == rows["paper"].tolist()
    assert len(list(tmp_path.glob("figure*"))) == 6


def test_spam_lists_every_feature_once(data_dir, tmp_path):
    reproduce(tmp_path, ["figure5"], QUICK)
    members = pd.read_csv(tmp_path / "results" / "figure5.csv")["members"].dropna().item().split()
    assert len(members) == len(set(members)) == 57


def test_simulations_run_without_data_and_are_kept_apart(tmp_path, monkeypatch):
    monkeypatch.delenv("SQDA_DATA", raising=False)
    first = reproduce(tmp_path, ["table4", "table2"], QUICK)
    assert "Put vowel.train in" in first.skipped["table4"]
    means = pd.read_csv(tmp_path / "table2.csv").set_index(["measure", "case"])["mean"]
    assert (means["Bayes"] < means["SQDA"]).all()

    monkeypatch.setattr(run, "_run", None)  # nothing below may fit
    for again in ({"settings": QUICK}, {"redraw": True}):
        assert (
            reproduce(tmp_path, ["table2"], **again).tables["table2"].equals(first.tables["table2"])
        )
    with pytest.raises(ValueError, match="another output folder"):
        reproduce(tmp_path, ["table2"], Settings(quick=True, seed=1))


def test_workers_change_nothing():
    serial = run_experiment("table2", QUICK)["table2"]
    with joblib.parallel_config(n_jobs=2):
        pd.testing.assert_frame_equal(run_experiment("table2", QUICK)["table2"], serial)


def test_patterns():
    assert patterned("decreasing", 3, 0.5)[0].tolist() == [1, 0.5, 0.25]
    assert patterned("block", 6, 0.8)[0].tolist() == [1, 0.8, 0.8, 0.8, 0, 0]
    assert patterned("q = 2", 4, 0.5)[2].tolist() == [0, 0, 1, 0.5]
    np.testing.assert_array_equal(patterned("full", 3, 0), np.eye(3))
