"""Which edges are stable, and which differ between the classes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

from sqda import DRDACV, SQDA, SQDACV, AutoSQDA, CommunityBayesCV, JointGraphicalLasso
from sqda.classifiers import SmallClassWarning
from sqda.compare.significance import Design, draw, replicate
from sqda.explain import class_differences, edge_stability, interactions

WINE, KINDS = load_wine(return_X_y=True, as_frame=True)


def test_true_edges_are_stable_and_false_ones_are_not():
    X, y = draw(Design((200, 200), p=12), np.random.default_rng(0))
    model = SQDA(0.2).fit(X, y)
    table = edge_stability(model, X, y)
    true = table["target"].str[1:].astype(int) - table["source"].str[1:].astype(int) == 1
    assert (true.sum(), table["stability"][true].min() > 0.9) == (11, True)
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


def test_a_planted_difference_is_found_and_estimated_whatever_the_sizes():
    X, y = draw(Design((3000, 1000, 300), p=10, planted=-0.35), np.random.default_rng(0))
    table = class_differences(SQDA().fit(X, y), X, y, n_permutations=99)
    first = table.iloc[0]
    assert (first["source"], first["target"], first["p_adjusted"]) == ("x0", "x1", 0.01)
    own = [np.linalg.inv(np.cov(X[y == k].T)) for k in range(3)]
    expected = [-theta[0, 1] / np.sqrt(theta[0, 0] * theta[1, 1]) for theta in own]
    assert first.iloc[2:5].tolist() == pytest.approx(expected, abs=0.05)
    assert len(table) == 45
    assert table["p_adjusted"].is_monotonic_increasing
    assert (table["p_adjusted"] >= table["p_value"]).all()


def test_classes_with_one_covariance_look_alike_though_the_fit_says_otherwise():
    X, y = draw(Design((3600, 400), p=6), np.random.default_rng(0))
    model = SQDA(0.3).fit(X, y)
    fitted = interactions(model).head(5)
    fair = class_differences(model, X, y, n_permutations=9).merge(fitted[["source", "target"]])

    def ratio(table):
        return table["class 1"].abs().sum() / table["class 0"].abs().sum()

    assert ratio(fitted) < 0.6
    assert ratio(fair) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["heavy tails, 180 and 20", "groups of five, 150 and 50"])
def test_the_level(name):
    # At a level of 0.05, more than 5 of 25 has a chance of about 0.001.
    assert sum(replicate(name, number)[1] for number in range(25)) <= 5


def test_ignoring_groups_finds_differences_that_are_not_there():
    X, y = draw(Design((400, 400), p=8, group_size=40), np.random.default_rng(0))
    model = SQDA().fit(X, y)
    alone, grouped = (
        class_differences(model, X, y, groups, n_permutations=99)["p_value"].median()
        for groups in (None, np.arange(800) // 40)
    )
    assert alone < 0.2 < grouped


def test_groups_that_span_the_classes_exchange_their_own_labels():
    X, y = draw(Design((300, 300), p=6, planted=-0.35), np.random.default_rng(0))
    model = SQDA().fit(X, y)
    many, two = (class_differences(model, X, y, np.arange(600) % n) for n in (30, 2))
    assert many["p_adjusted"][0] < 0.01
    # Half of the four arrangements of two groups give the same statistic as the true one.
    assert two["p_value"][0] == pytest.approx(0.5, abs=0.06)


def test_units_labels_and_workers_do_not_matter():
    model = SQDA().fit(WINE, KINDS)
    table = class_differences(model, WINE, KINDS, n_permutations=60)
    moved = WINE * np.geomspace(1e-150, 1e150, 13) * (1 + KINDS.to_numpy()[:, None])
    other = class_differences(model, moved, KINDS, n_permutations=60, n_jobs=2)
    pd.testing.assert_frame_equal(other, table, atol=1e-3)


def test_a_tiny_class_is_left_out_and_a_constant_feature_has_no_estimate():
    X, y = WINE[:132].assign(flat=WINE["hue"] * KINDS), KINDS[:132]
    with pytest.warns(SmallClassWarning, match="Class 2 has too few rows"):
        table = class_differences(SQDA().fit(X, y), X, y, n_permutations=9)
    flat = table[table["target"] == "flat"]
    assert "class 2" not in table
    assert flat["class 0"].isna().all()
    assert (flat["p_value"] == 1).all()


def test_mistakes_are_named():
    model = SQDA().fit(WINE, KINDS)
    with pytest.raises(ValueError, match="give the rows' labels"):
        edge_stability(model, WINE)
    with pytest.raises(ValueError, match="needs all 3 groups"):
        edge_stability(model, WINE, KINDS, groups=KINDS)
    with pytest.raises(ValueError, match="one group per row"):
        class_differences(model, WINE, KINDS, groups=[1, 2])
    with pytest.raises(ValueError, match="takes two with 4 rows"):
        class_differences(model, WINE[:60], KINDS[:60])
