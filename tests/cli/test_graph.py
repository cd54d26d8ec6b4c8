"""`sqda graph`, `sqda explain --data` and `sqda predict --why`."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

from sqda import SQDA, JointGraphicalLasso, load, save
from sqda.explain import class_differences, contributions, edge_stability, edge_tests, interactions
from sqda.solvers import FusedNorm

X, y = load_wine(return_X_y=True, as_frame=True)
X, SITES = X.iloc[:, 5:11], (np.arange(178) // 6).astype(str)


@pytest.fixture
def run(sqda):
    X.assign(kind=y, site=SITES).to_csv("wine.csv", index=False)

    def result(command):
        status, out, err = sqda(*command.split(), "--json")
        assert status == 0, err
        return json.loads(out)

    return result


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--alpha 0.3 --ridge 0.5 --norm fused", {"alpha": 0.3, "ridge": 0.5, "norm": FusedNorm()}),
        ("--alpha cv --cv 3 --adaptive", {"alpha": "cv", "cv": 3, "adaptive": True}),
        ("--alpha StARS --seed 4", {"alpha": "stars", "random_state": 4}),
        ("--max-edges 2", {"max_edges": 2}),
        ("--false-share 0.4", {"false_share": 0.4}),
        ("--latent auto", {"latent": "auto"}),
        ("--gamma 20", {"gamma": 20}),
        ("--normal-scores", {"normal_scores": True}),
    ],
)
def test_graph_is_the_estimator(flags, options, run):
    result = run(f"graph wine.csv --target kind --groups site --jobs 1 {flags}")
    model = JointGraphicalLasso(**options).fit(X, y, groups=SITES)
    assert (result["alpha"], result["edges"]) == (model.alpha_, model.graph().size())
    strengths = [edge["strength"] for edge in result["interactions"]]
    assert strengths == pytest.approx(interactions(model)["strength"].tolist())
    assert result["path"] is None or result["path"]["score"] == pytest.approx(model.path_["score"])


@pytest.mark.filterwarnings("ignore:Neighbouring rows")  # the classes are sorted
def test_graph_without_classes_exports_reports_and_saves(run, sqda):
    command = "graph wine.csv --drop kind --drop site --evidence --export g.graphml --report r.html"
    status, out, _ = sqda(*command.split(), "-o", "g")
    assert status == 0
    assert "edges are stable" in out
    assert "classes" not in out
    graph = nx.read_graphml("g.graphml")
    assert graph.size() == JointGraphicalLasso().fit(X).graph().size()
    assert graph["total_phenols"]["flavanoids"]["stability"] == 1
    assert "Score against edges" in Path("r.html").read_text("utf-8")
    assert "stability" in run("explain g --data wine.csv")["interactions"][0]


@pytest.mark.parametrize("most_features", [1000, 3])
def test_a_chain_of_four_tenths_is_shown_as_that(most_features, sqda, monkeypatch):
    monkeypatch.setattr("sqda.explain.evidence._MOST_FEATURES", most_features)
    theta = np.eye(6) - 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(6), np.linalg.inv(theta), 2000)
    pd.DataFrame(rows).add_prefix("g").to_csv("t.csv", index=False)
    out = sqda(*["graph", "t.csv", "--export", "e.csv", "--report", "r.html", "-o", "m"])[1]
    edges, page = pd.read_csv("e.csv"), Path("r.html").read_text("utf-8")
    assert edges["partial_correlation"].tolist() == pytest.approx([0.4] * 5, abs=0.05)
    assert edges["class 0"].equals(edges["partial_correlation"])
    for name in ("partial_correlation", "lower", "upper"):
        assert f"{edges[name][0]:.3f}" in page
        assert str(round(edges[name][0], 3)) in out
    assert "About 0.0 of the 5 edges are expected to be false" in out
    assert "q_value" not in out
    assert edges["probability"].min() > 0.999
    by_ebic = sqda("graph", "t.csv", "--alpha", "ebic")[1]
    assert "5 of the 5 edges" in by_ebic
    assert ("No other pair was tested" in by_ebic) == (most_features == 3)
    assert all(text in page for text in ('alt="Sizes and intervals"', "expected influence"))
    assert "enalised" not in out + page
    assert "penalised_partial_correlation" in sqda("explain", "m", "--report", "r.html")[1]
    assert "penalised partial correlation" in Path("r.html").read_text("utf-8")


@pytest.mark.filterwarnings("default")
def test_skewed_columns_get_the_flag_that_helps(sqda):
    counts = np.random.default_rng(0).negative_binomial(0.2, 0.01, (130, 100))
    pd.DataFrame(counts).add_prefix("g").to_csv("t.csv", index=False)
    _, out, err = sqda("graph", "t.csv", "--alpha", "ebic")
    assert "edges: 0 " in out
    assert "Give --normal-scores" in err
    assert sqda("graph", "t.csv", "--alpha", "ebic", "--normal-scores")[::2] == (0, "")


def test_explain_with_data_remembers_the_target_and_the_groups(run, sqda):
    run("fit wine.csv --target kind --groups site --jobs 1 -o m")
    assert "class 0" not in sqda("explain", "m")[1]
    assert "class 0" in run("explain m")["interactions"][0]
    result = run("explain m --data wine.csv --seed 3 --jobs 2 --export e.csv --report r.html")
    model, arguments = load("m"), (X, y.astype(str), SITES)
    expected = interactions(
        model,
        tests=edge_tests(model, *arguments, random_state=3),
        stability=edge_stability(model, *arguments, random_state=3),
        differences=class_differences(model, *arguments, random_state=3),
    )
    pd.testing.assert_frame_equal(pd.read_csv("e.csv"), expected, check_dtype=False)
    assert (len(result["differences"]), result["importance"][0]["kind"]) == (15, "feature")
    assert "The given rows" not in Path("r.html").read_text("utf-8")


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_model_from_python_and_a_part_that_cannot_be_measured(run, sqda):
    save(SQDA().fit(X, y), "m")
    pd.read_csv("wine.csv").assign(site=y).to_csv("few.csv", index=False)
    status, out, err = sqda(
        *["explain", "m", "--data", "few.csv", "--target", "kind", "--groups", "site"]
    )
    assert status == 0
    assert "stability" not in out
    assert "edge_stability was left out. A subsample needs all 3 groups" in err


def test_why_gives_each_rows_leading_terms(run, sqda):
    model = SQDA(degrees_of_freedom=5).fit(X, y)
    save(model, "m")
    rows = X[:4].copy()
    rows.iloc[1, 0] = np.nan
    rows.to_csv("new.csv", index=False)
    _, out, err = sqda("predict", "m", "new.csv", "--why", "--top", "2", "--missing", "drop")
    table, terms = pd.read_csv(io.StringIO(out)), contributions(model, rows.dropna()).iloc[:, 1:]
    assert "heavy tails" in err
    assert table.iloc[1].isna().all()
    table = table.dropna()
    assert table["term 1"].tolist() == [name for _, name in terms.abs().idxmax(axis=1)]
    odds = np.log(np.sort(table.filter(like="p(")))
    np.testing.assert_allclose(table["log odds"], odds[:, -1] - odds[:, -2])
    np.testing.assert_allclose(table[["value 1", "value 2", "rest"]].sum(axis=1), table["log odds"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("graph wine.csv --alpha best", "or fdr, ebic, stars, cv"),
        ("graph wine.csv --alpha 0.1 --max-edges 3", "limits a rule's choice"),
        ("graph wine.csv --gamma high", "or auto"),
        ("graph wine.csv --gamma 1 --alpha cv", "Leave one of them out"),
        ("graph wine.csv --export g.txt", "end the name in"),
        ("predict g wine.csv", "does not classify"),
        ("explain m --data wine.csv", "--target COLUMN"),
        ("explain m --data wine.csv --target site", "no class '10'"),
        ("explain m --target kind", "add --data"),
    ],
)
def test_mistakes_get_a_sentence(command, message, run, sqda):
    save(SQDA().fit(X, y), "m")
    save(JointGraphicalLasso(0.5).fit(X), "g")
    status, out, err = sqda(*command.split())
    assert (status, out) == (2, "")
    assert message in err
