"""Which edges are stable."""

import numpy as np
import pytest
from sklearn.datasets import load_wine

from sqda import DRDACV, SQDA, SQDACV, AutoSQDA, CommunityBayesCV, JointGraphicalLasso
from sqda.compare.graph_designs import chain
from sqda.explain import edge_stability, interactions

WINE, KINDS = load_wine(return_X_y=True, as_frame=True)


def test_true_edges_are_stable_and_false_ones_are_not():
    X, y, *_ = chain(np.random.default_rng(0), [200, 200], p=12)
    model = SQDA(0.2).fit(X, y)
    table = edge_stability(model, X, y)
    true = table["target"].str[1:].astype(int) - table["source"].str[1:].astype(int) == 1
    assert true.sum() == 11
    assert table["stability"][true].min() > 0.9
    assert table["stability"][~true].median() < 0.3
    assert table["in_model"].sum() == model.graph().size()
    assert edge_stability(model, X, y, n_jobs=2).equals(table)
    assert not edge_stability(model, X, y, random_state=1).equals(table)


def test_an_edge_that_one_group_makes_is_stable_only_if_groups_are_ignored():
    X, groups = np.random.default_rng(0).normal(size=(400, 5)), np.arange(400) // 40
    X[:, 3] += 2 * X[:, 2]
    X[:40, :2] += 4
    model = JointGraphicalLasso(0.3).fit(X)

    def stability(groups):
        table = edge_stability(model, X, groups=groups, n_subsamples=100)
        return table.set_index(["source", "target"])["stability"]["x0", "x1"]

    assert stability(None) == 1
    assert stability(groups) == pytest.approx(0.5, abs=0.15)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.parametrize(
    "model",
    [
        AutoSQDA(max_features=6, l1=0.01),
        SQDACV([0.5, 0.3], [0.1], [0.5], standardize=True, l1=0.1),
        DRDACV([0.5], [0.1], [0]),
        CommunityBayesCV(SQDA(), [3], param_grid={"alpha": [0.4]}),
        JointGraphicalLasso(lam=30),
    ],
    ids=lambda model: type(model).__name__,
)
def test_subsamples_are_fitted_with_the_chosen_parameters(model):
    edges = interactions(model.fit(WINE, KINDS))
    again = interactions(model._without_search().fit(WINE, KINDS))
    np.testing.assert_allclose(again["strength"][:3], edges["strength"][:3], atol=2e-3)
    table = edge_stability(model, WINE, KINDS, n_subsamples=3)
    assert interactions(model, stability=table)["stability"].between(0, 1).all()


def test_a_feature_that_is_constant_in_a_subsample():
    X = np.column_stack([WINE.iloc[:, :3], np.arange(178) == 0])
    assert len(edge_stability(JointGraphicalLasso(0.1).fit(X), X, n_subsamples=6))


def test_the_halves_take_the_weights():
    """Only the rows that weigh something have the edge."""
    X, weights = np.random.default_rng(0).normal(size=(600, 4)), 1.0 * (np.arange(600) < 100)
    X[:100, 1] += X[:100, 0]
    X[100:, 3] += 2 * X[100:, 2]
    model = JointGraphicalLasso(0.7).fit(X, sample_weight=weights)
    for given, expected in ((weights, 1), (None, 0)):
        table = edge_stability(model, X, sample_weight=given, n_subsamples=10)
        assert table.set_index(["source", "target"])["stability"]["x0", "x1"] == expected


def test_mistakes_are_named():
    model = SQDA().fit(WINE, KINDS)
    with pytest.raises(ValueError, match="give the rows' labels"):
        edge_stability(model, WINE)
    with pytest.raises(ValueError, match="needs all 3 groups"):
        edge_stability(model, WINE, KINDS, groups=KINDS)
