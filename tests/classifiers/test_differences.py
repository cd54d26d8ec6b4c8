"""The classifiers under penalties that spare what the classes share."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from sqda import SQDA, SQDACV, AutoSQDA, JointGraphicalLasso, load, save
from sqda.explain import contributions, export_graph, interactions, write_report
from sqda.solvers import DifferenceNorm

DIFFERING = [(0, 5), (2, 7)]


def draw(n, seed, size=0.3):
    """Ten features with a dense shared precision, of which two pairs differ between two classes."""
    rng, rows = np.random.default_rng(seed), []
    for sign in (1, -1):
        theta = np.eye(10) + 0.3
        for i, j in DIFFERING:
            theta[i, j] = theta[j, i] = 0.3 + sign * size
        rows.append(rng.multivariate_normal(np.full(10, 0.1 * sign), np.linalg.inv(theta), n))
    return np.vstack(rows), np.repeat([0, 1], n)


X, y = draw(1000, 0)


@pytest.fixture(scope="module")
def model():
    return AutoSQDA(norm=DifferenceNorm()).fit(X, y)


def test_the_graph_is_the_pairs_that_differ_and_is_sparser_than_the_default(model):
    strongest = interactions(model).head(2)
    assert sorted(zip(strongest["source"], strongest["target"], strict=True)) == [
        ("x0", "x5"),
        ("x2", "x7"),
    ]
    assert model.precisions_.all()
    assert model.graph().size() <= 6 < AutoSQDA().fit(X, y).graph().size()
    assert "differs between the classes" in model.graph().graph["edge_meaning"]


def test_the_frontier_counts_those_edges_and_refits(model):
    assert model.frontier_["edges"][0] == 0
    for count in model.frontier_["edges"]:
        other = model.select(max_edges=count)
        assert (
            other.graph().size()
            == np.count_nonzero(np.triu(np.ptp(other.precisions_, 0), 1))
            == count
        )
        again = SQDA(**other.best_params_).fit(X, y)
        np.testing.assert_allclose(again.predict_proba(X), other.predict_proba(X), atol=5e-3)


def test_only_its_edges_interact_in_the_decision_rule():
    fitted = SQDA(0.5, norm=DifferenceNorm()).fit(X, y)
    unit = np.eye(10)

    def interaction(i, j):
        corners = np.array([unit[i] + unit[j], unit[i], unit[j], np.zeros(10)])
        return fitted.decision_function(corners) @ [1, -1, -1, 1]

    pairs = zip(*np.triu_indices(10, 1), strict=True)
    assert (
        [p for p in pairs if abs(interaction(*p)) > 1e-9]
        == sorted(fitted.graph().edges)
        == DIFFERING
    )
    terms = contributions(fitted, X[:5], 1, 0)
    np.testing.assert_allclose(terms.sum(axis=1), fitted.decision_function(X[:5]))


def test_classes_that_differ_only_in_their_means_have_no_edge():
    rows, labels = draw(500, 1, size=0)
    assert AutoSQDA(norm=DifferenceNorm()).fit(rows + labels[:, None], labels).graph().size() == 0
    assert SQDA(0.5, pooling=1, norm=DifferenceNorm()).fit(X, y).graph().size() == 0


def test_files_keep_what_an_edge_means(model, tmp_path):
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    assert loaded.norm == DifferenceNorm()
    assert nx.utils.graphs_equal(loaded.select().graph(), model.select().graph())
    export_graph(loaded, tmp_path / "g.graphml")
    write_report(loaded, tmp_path / "r.html", X, y)
    for name in ("g.graphml", "r.html"):
        assert "differs between the classes" in Path(tmp_path / name).read_text("utf-8")


def test_the_grid_search_and_the_graph_estimator_take_it():
    search = SQDACV(ridges=[0.03], poolings=[0], norm=DifferenceNorm()).fit(X, y)
    assert search.cv_results_["mean_edges"][0] == 0
    assert set(DIFFERING) <= set(
        JointGraphicalLasso("cv", norm=DifferenceNorm()).fit(X, y).graph().edges
    )
    with pytest.raises(ValueError, match="Give alpha='cv'"):
        JointGraphicalLasso(norm=DifferenceNorm()).fit(X, y)
    with pytest.raises(ValueError, match="only one"):
        JointGraphicalLasso(0.5, norm=DifferenceNorm()).fit(X)
