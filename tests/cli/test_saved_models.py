import io
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from sqda import load

NAMES = ["$a^$", "<script>b", "[bold]c", "=d"]


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.parametrize("kind", ["auto", "sqda", "community"])
def test_from_a_file_to_predictions_and_an_explanation(kind, sqda):
    table = load_iris(as_frame=True).frame.set_axis([*NAMES, "kind"], axis=1)
    table["kind"] = table["kind"].map({0: "=1+1", 1: "$_$", 2: "01"})
    table.to_csv("train.csv", index=False)
    fit = "fit train.csv --target kind --missing median -o m --report r.html --jobs 1 --model"
    assert sqda(*fit.split(), kind)[0] == 0
    page = Path("r.html").read_text("utf-8")
    assert "<script>" not in page
    assert all(text in page for text in ("&lt;script&gt;b", "Confusion", "Cross-validation"))

    new = table.iloc[[0, 60, 120], ::-1].assign(who=["007", "b", "c"])
    new.loc[60, "=d"] = np.nan
    new.to_csv("new.csv", index=False)
    _, out, err = sqda("predict", "m", "new.csv", "--id", "who")
    answers = pd.read_csv(io.StringIO(out), dtype={"who": str})
    assert answers["who"].tolist() == ["007", "b", "c"]
    assert answers["prediction"].tolist() == ["'=1+1", "$_$", "01"]
    expected = load("m").predict_proba(new[NAMES].fillna(table["=d"].median()))
    np.testing.assert_allclose(answers.iloc[:, 2:], expected)
    assert "Filled 1 missing" in err
    out = sqda("predict", "m", "new.csv", "--id", "who", "--missing", "drop")[1]
    assert out.splitlines()[2] == "b,,,,"
    assert sqda("predict", "m", "new.csv", "-o", "new.csv")[0] == 2

    assert "[bold]c" in sqda("explain", "m", "--export", "g.graphml")[1]
    graph = nx.read_graphml("g.graphml")
    assert sorted(label for _, label in graph.nodes(data="label")) == sorted(NAMES)
    if kind != "community":
        own = load("m").graph()
        assert graph.size("strength") == pytest.approx(own.size("weight"))
        assert own.size() > 0


def test_a_model_of_version_2_still_reads_files_as_it_was_told(sqda):
    stem = Path(__file__).parents[1] / "models" / "v2-table"
    out = sqda("predict", f"{stem}.sqda", f"{stem}.csv")[1]
    expected = pd.read_csv(f"{stem}-predictions.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, atol=1e-9)
