"""`sqda paper` and `sqda compare`, as commands."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from sklearn.datasets import load_iris

from sqda.paper import experiments

RELEASED = Path(__file__).parents[1] / "released" / "v1-paper"


def test_paper_prints_a_table_and_what_it_shows(sqda):
    status, out, _ = sqda("paper", "table2", "--quick", "--grid", "5", "--jobs", "1")
    assert status == 0
    assert ".238 (.028)" in out
    assert "at least 67% of DRDA's fits" in out
    assert "paired differences" in Path("sqda-paper-quick/table2.md").read_text("utf-8")
    assert sqda("paper", "table2", "--quick", "--seed", "1")[0] == 2


def test_table_5s_norm_separates_table_3s_classes_further(sqda, monkeypatch):
    monkeypatch.setitem(experiments._REPLICATED, "table3", (["p = 8"], 50))

    def bayes_error(norm):
        command = f"paper table3 --quick --jobs 1 --json --mean-norm {norm} --out {norm}"
        rows = json.loads(sqda(*command.split())[1])["tables"]["table3"]
        return next(float(row["ours"].split()[0]) for row in rows if row["measure"] == "Bayes")

    assert bayes_error("table5") < bayes_error("stated") - 0.01


def test_a_results_folder_of_the_first_release_redraws_and_resumes(sqda):
    shutil.copytree(RELEASED, "old")
    names = sorted(path.stem for path in Path("old/results").glob("*.csv"))
    for arguments in ([*names, "--redraw"], ["table2", "--quick"], ["table2", "--quick"]):
        status, out, err = sqda("paper", *arguments, "--out", "old", "--json")
        assert status == 0, err
        assert "sqda 0.1 computed this" in json.loads(out)["findings"]["table2"][-1]
    released = pd.read_csv(RELEASED / "table2.csv")
    pd.testing.assert_frame_equal(pd.read_csv("old/table2.csv"), released.assign(quick=True))
    assert len(list(Path("old").glob("figure*.pdf"))) == 3


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_results_folder_of_a_later_release_redraws_and_resumes(sqda, version):
    stored = RELEASED.with_name(f"{version}-paper")
    shutil.copytree(stored, "old")
    for arguments in (["--redraw"], ["--quick", "--grid", "5"]):
        Path("old/table2.csv").unlink()
        assert sqda("paper", "table2", *arguments, "--out", "old")[0] == 0
        released = pd.read_csv(stored / "table2.csv")
        assert pd.read_csv("old/table2.csv").equals(released.assign(quick=True))


@pytest.mark.parametrize("quick", [True, False])
def test_every_saved_table_says_whether_it_is_quick(sqda, quick):
    full = Path(__file__).parents[2] / "figures" / "paper"
    shutil.copytree((RELEASED if quick else full) / "results", "saved/results")
    sqda("paper", "table2", "--redraw", "--out", "saved")
    for name in ("table2.csv", "table2-orderings.csv"):
        assert set(pd.read_csv(f"saved/{name}")["quick"]) == {quick}, name
    for name in ("table2.md", "table2.tex"):
        assert ("quick version" in Path("saved", name).read_text("utf-8")) == quick, name


def test_compare_races_the_solvers_on_a_file(sqda):
    load_iris(as_frame=True).frame.to_csv("iris.csv", index=False)
    command = "compare iris.csv --target target --solver cd --solver admm --alpha 0.3 --json"
    status, out, _ = sqda(*command.split(), "--time-limit", "600")
    result = json.loads(out)
    assert status == 0
    assert result["disagree"] == []
    assert [(run["solver"], run["alpha"], run["status"]) for run in result["runs"]] == [
        ("cd", 0.3, "ok"),
        ("admm", 0.3, "ok"),
    ]
    assert Path("sqda-compare/convergence.pdf").exists()
    assert sqda("compare", "iris", "--solver", "best")[0] == 2
