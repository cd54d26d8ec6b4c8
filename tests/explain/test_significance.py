"""Unshrunk partial correlations, their intervals, and the tests of edges and of differences."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.naive_bayes import GaussianNB

from sqda import SQDA, JointGraphicalLasso
from sqda.classifiers import SmallClassWarning
from sqda.compare.graph_designs import ALIKE, DIFFERING, chain
from sqda.compare.graphs import measure, try_tests
from sqda.explain import centrality, class_differences, edge_tests, export_graph, interactions
from sqda.explain.significance import PairTests

WINE, KINDS = load_wine(return_X_y=True, as_frame=True)
ENDS = ["source", "target"]


def rng():
    return np.random.default_rng(0)


def even_chain(n, p):
    theta = np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    return rng().normal(size=(n, p)) @ np.linalg.inv(np.linalg.cholesky(theta))


def partial(rows):
    theta = np.linalg.inv(np.cov(rows.T))
    return -theta / np.sqrt(np.outer(theta.diagonal(), theta.diagonal()))


def at(table, matrix):
    return matrix[tuple(table[end].str[1:].astype(int) for end in ENDS)]


def test_with_many_rows_it_is_the_textbook_estimate_and_interval(monkeypatch):
    monkeypatch.setattr("sqda.graphs.rows._NOT_GAUSSIAN", np.inf)  # no normal scores
    X = even_chain(2000, 8)
    tests = edge_tests(JointGraphicalLasso().fit(X), X)
    np.testing.assert_allclose(tests["partial_correlation"], at(tests, partial(X)), atol=1e-6)
    widths = (np.arctanh(tests["upper"]) - np.arctanh(tests["lower"])) / 2
    assert (widths / (1.96 / np.sqrt(2000 - 9))).between(1, 1.25).all()
    np.testing.assert_allclose(tests["q_value"], stats.false_discovery_control(tests["p_value"]))
    assert tests["p_value"].is_monotonic_increasing


@pytest.mark.parametrize("grouped", [False, True])
def test_the_jackknife_is_that_of_plain_refits(grouped):
    """Two features have no regression to hold fixed. A few rows decide their correlation."""
    X = (rng().random((80, 2)) < 0.08).astype(float)
    X[::20] = 1
    groups = np.where(np.arange(80) % 20, np.arange(80) // 2, -1) if grouped else np.arange(80)
    found = PairTests.of(JointGraphicalLasso(1).fit(X), X, None, groups if grouped else None)
    r, n = np.corrcoef(X.T)[0, 1], len(set(groups))
    without = np.array([np.corrcoef(X[groups != g].T)[0, 1] for g in set(groups)])
    expected = (n - 1) / n * np.sum((without - r) ** 2) / (1 - r**2) ** 2
    assert expected > 1.5 / 77
    assert found.estimates.pooled.variance[0] == pytest.approx(expected, rel=1e-4)


def test_classes_with_opposite_signs_have_an_edge_and_their_own_intervals():
    X, y, *_ = chain(rng(), [200, 200], p=8, last=-0.35)
    model = SQDA().fit(X, y)
    pooled = edge_tests(model, X, y).set_index(ENDS).loc["x0", "x1"]
    assert pooled["lower"] < 0 < pooled["upper"]
    assert pooled["q_value"] < 1e-4
    each = edge_tests(model, X, y, by_class=True)
    own = each[(each["source"] == "x0") & (each["target"] == "x1")].set_index("class")
    assert len(each) == 56
    assert own["lower"][0] > 0 > own["upper"][1]
    assert own["partial_correlation"][1] == pooled["class 1"]


def test_a_slice_of_the_benchmark_of_intervals_and_power():
    name = ".35 against −.35, 100 + 100 rows"
    means = measure(try_tests, {name: DIFFERING[name]}, 30, n_jobs=1).mean(numeric_only=True)
    assert means["coverage"] >= 0.93
    assert means["of edges"] >= 0.93
    assert min(means["coverage"], means["of edges"]) < 0.98
    assert means["false share"] < 0.06
    assert means["power"] > 0.7


@pytest.mark.parametrize(
    "name", [name for name in ALIKE if "t₃" in name or "group" in name or "sum" in name]
)
def test_the_level_of_class_differences(name):
    # At a level of 0.05, more than 5 of 25 has a chance of about 0.001.
    assert measure(try_tests, {name: ALIKE[name]}, 25, n_jobs=1)["false difference"].sum() <= 5


def test_a_planted_difference_is_found_and_estimated_whatever_the_sizes():
    X, y, *_ = chain(rng(), [3000, 1000, 300], p=10, last=-0.35)
    table = class_differences(SQDA().fit(X, y), X, y, n_permutations=99)
    first = table.iloc[0]
    assert first["source"] == "x0"
    assert first["target"] == "x1"
    assert first["p_adjusted"] < 1e-6
    expected = [partial(X[y == k])[0, 1] for k in range(3)]
    assert first.iloc[2:5].tolist() == pytest.approx(expected, abs=0.01)
    assert len(table) == 45
    assert table["p_adjusted"].is_monotonic_increasing
    assert first["p_adjusted"] == pytest.approx(45 * first["p_value"], abs=0)


def test_two_classes_get_welchs_t_test():
    X, y, *_ = chain(rng(), [60, 25], p=4)
    found = PairTests.of(SQDA().fit(X, y), X, y, None)
    z, variance, df = found.estimates.by_class
    sides = [(z[k], np.sqrt(variance[k] * (df[k] + 1)), df[k] + 1) for k in (0, 1)]
    expected = stats.ttest_ind_from_stats(*sides[0], *sides[1], equal_var=False).pvalue
    np.testing.assert_allclose(found.differences()["p_value"], np.sort(expected), rtol=1e-6)


def test_classes_with_one_covariance_look_alike_though_the_fit_says_otherwise():
    X, y, *_ = chain(rng(), [3600, 400], p=6)
    model = SQDA(0.3).fit(X, y)
    fitted, fair = interactions(model), interactions(model, tests=edge_tests(model, X, y))

    def ratio(table):
        return table["class 1"][:5].abs().sum() / table["class 0"][:5].abs().sum()

    assert ratio(fitted) < 0.6
    assert ratio(fair) == pytest.approx(1, abs=0.15)


def test_ignoring_groups_finds_differences_that_are_not_there_and_warns():
    X, y, groups, *_ = chain(rng(), [400, 400], p=8, group_size=40)
    model = SQDA().fit(X, y)
    with pytest.warns(UserWarning, match="Neighbouring rows"):
        alone = class_differences(model, X, y)["p_value"].median()
    assert alone < 0.2 < class_differences(model, X, y, groups)["p_value"].median()


@pytest.mark.parametrize("n_groups", [1, 2, 5])
def test_too_few_groups_are_said_to_be_so(n_groups):
    X, y, *_ = chain(rng(), [300, 300], p=6, last=-0.35)
    model = SQDA().fit(X, y)
    assert class_differences(model, X, y, np.arange(600) % 30)["p_adjusted"][0] < 0.01
    with pytest.warns(UserWarning, match=f"only {n_groups} of the groups.*too few"):
        table = class_differences(model, X, y, np.arange(600) % n_groups)
    assert table["p_adjusted"][1] > 0.05


def test_units_workers_and_the_model_do_not_matter():
    table = class_differences(SQDA().fit(WINE, KINDS), WINE, KINDS)
    moved = WINE * np.geomspace(1e-150, 1e150, 13) * (1 + KINDS.to_numpy()[:, None])
    other = class_differences(GaussianNB().fit(WINE, KINDS), moved, KINDS, n_jobs=2)
    pd.testing.assert_frame_equal(other, table, atol=1e-3)


def test_some_pairs_get_the_estimates_that_all_would_give_them(monkeypatch):
    X = even_chain(150, 120)
    model = JointGraphicalLasso().fit(X)
    whole = edge_tests(model, X).set_index(ENDS)
    monkeypatch.setattr("sqda.explain.pair_estimates._PAIRS_PER_TASK", 50)
    some = PairTests.of(model, X, None, None, n_jobs=2, only=model._edges()[0]).edges()
    some = some.set_index(ENDS)
    pd.testing.assert_frame_equal(some.iloc[:, :4], whole.loc[some.index].iloc[:, :4])
    assert (some["q_value"] >= 0.999 * whole["q_value"][some.index]).all()


def test_dependence_that_no_sparse_graph_explains_is_warned_of():
    noise = rng().normal(size=(80, 201))
    X = noise[:, 1:] + noise[:, :1]  # one hidden cause of every column
    with pytest.warns(UserWarning, match="No sparse graph explains.*plain associations"):
        edge_tests(JointGraphicalLasso(1).fit(X), X)


@pytest.mark.filterwarnings("ignore:Neighbouring rows")
def test_weights_are_copies():
    X, copies = even_chain(80, 5), rng().integers(0, 4, 80)
    model = JointGraphicalLasso(0.5).fit(X)
    expected = edge_tests(model, X.repeat(copies, axis=0))
    pd.testing.assert_frame_equal(edge_tests(model, X, sample_weight=copies), expected)


def test_other_weights_are_a_surveys():
    """Rows of one kind are oversampled, and their weights undo that."""
    g, n = rng(), 4000
    is_rare = g.random(n) < 0.5
    X = g.normal(size=(n, 2))
    X[is_rare, 1] = 0.9 * X[is_rare, 0] + 0.19**0.5 * X[is_rare, 1]
    weights, model = np.where(is_rare, 0.1, 0.9), JointGraphicalLasso(0.5).fit(X)
    (test,) = edge_tests(model, X, sample_weight=weights).itertuples()
    (scaled,) = edge_tests(model, X, sample_weight=33.3 * weights).itertuples()
    C, worth = np.cov(X.T, aweights=weights), weights.sum() ** 2 / (weights**2).sum()
    assert test.partial_correlation == pytest.approx(C[0, 1] / (C[0, 0] * C[1, 1]) ** 0.5, abs=2e-3)
    assert (test.upper - test.lower) / 2 == pytest.approx(1.96 / worth**0.5, rel=0.2)
    assert scaled.lower == pytest.approx(test.lower, abs=2e-3)


def test_a_tiny_class_is_left_out_and_a_constant_feature_has_no_estimate():
    X, y = WINE[:132].assign(flat=WINE["hue"] * KINDS), KINDS[:132]
    model = SQDA().fit(X, y)
    with pytest.warns(SmallClassWarning, match="Class 2 has too few rows"):
        table, tests = class_differences(model, X, y), edge_tests(model, X, y)
    flat = table[table["target"] == "flat"]
    assert "class 2" not in table
    assert flat["class 0"].isna().all()
    assert (flat["p_value"] == 1).all()
    assert interactions(model, tests=tests)["class 2"].isna().all()


@pytest.mark.parametrize("n", [12, 200])
def test_one_column_twins_and_kept_columns(n):
    X, y = rng().normal(size=(n, 6)), np.arange(n) % 2
    assert edge_tests(SQDA().fit(X[:, :1], y), X[:, :1], y).empty
    twins = X[:, [0, 1, 2, 2]]
    with pytest.warns(UserWarning, match="feature 3, from feature 2"):
        tests = edge_tests(SQDA().fit(twins, y), twins, y)
    assert tests["q_value"].isna().equals(tests["target"] == "x3")
    X[:, [2, 5]] += 9 * y[:, None]
    assert edge_tests(SQDA(max_features=2).fit(X, y), X, y)[ENDS].to_numpy().tolist() == [
        ["x2", "x5"]
    ]


def test_centrality_is_that_of_networkx(tmp_path):
    model = JointGraphicalLasso(0.5).fit(WINE, KINDS)
    tests = edge_tests(model, WINE, KINDS)
    export_graph(model, tmp_path / "g.graphml", tests=tests)
    graph, table = nx.read_graphml(tmp_path / "g.graphml"), centrality(model, tests)
    graph = nx.relabel_nodes(graph, dict(graph.nodes(data="label")))
    assert len(table) == 13
    assert table["degree"].min() == 0
    assert not table["penalised"].any()
    for row in table.set_index("feature").itertuples():
        sizes = [size for *_, size in graph.edges(row.Index, data="partial_correlation")]
        expected = [graph.degree(row.Index), np.abs(sizes).sum(), np.sum(sizes)]
        assert list(row[1:4]) == pytest.approx(expected)
        assert [graph.nodes[row.Index][name] for name in table.columns[1:4]] == list(row[1:4])
    shrunk = centrality(model)
    assert shrunk["penalised"].all()
    assert shrunk["strength"].sum() < table["strength"].sum() / 2


def test_mistakes_are_named():
    model = SQDA().fit(WINE, KINDS)
    with pytest.raises(ValueError, match="one group per row"):
        class_differences(model, WINE, KINDS, groups=[1, 2])
    with pytest.raises(ValueError, match="takes two with 4 rows"):
        class_differences(model, WINE[:60], KINDS[:60])
    with pytest.raises(ValueError, match="give the rows' labels"):
        edge_tests(model, WINE)
    with pytest.raises(ValueError, match="without by_class"):
        interactions(model, tests=edge_tests(model, WINE, KINDS, by_class=True))
