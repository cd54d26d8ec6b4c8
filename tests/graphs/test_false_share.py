"""The default rule: each pair's probability, and the graph at a share of false edges."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm
from sklearn.datasets import load_iris

from sqda import JointGraphicalLasso, load, save
from sqda.compare.graph_designs import GROWING, chain, planted, skewed_answers, with_factors
from sqda.compare.graphs import measure, try_growth
from sqda.explain import centrality, edge_stability, edge_tests, interactions
from sqda.explain.plots import plot_edge_curve
from sqda.graphs import mixture
from sqda.graphs.regressions import given_neighbours
from sqda.solvers import FusedNorm, Problem, solve


def rng():
    return np.random.default_rng(0)


def edges(model):
    return set(model.graph().edges)


def test_a_pair_given_neighbours_is_a_plain_partial_correlation():
    R = np.corrcoef(rng().normal(size=(12, 6)).T)
    graph = np.zeros((6, 6))
    graph[0, [1, 2, 3]] = graph[[1, 2, 3], 0] = 1
    found = given_neighbours(R[None], graph, np.array([100.0]))
    r = (found.covariances / np.sqrt(found.own * found.other))[0]
    for i, j, fixed in [(0, 5, [1, 2, 3]), (0, 2, [1, 3]), (2, 0, []), (1, 4, [0])]:
        theta = np.linalg.inv(R[np.ix_([i, j, *fixed], [i, j, *fixed])])
        assert r[i, j] == pytest.approx(-theta[0, 1] / np.sqrt(theta[0, 0] * theta[1, 1]), abs=1e-6)
        assert found.n_fixed[0, i, j] == len(fixed)


@pytest.mark.parametrize("agreement", [1, 0])
def test_the_chances_are_those_of_bayes_rule_and_pool_only_classes_that_agree(agreement):
    g, K = rng(), 3
    law = np.eye(K) + 16 * (agreement * np.ones((K, K)) + (1 - agreement) * np.eye(K)) / K
    z = np.vstack([g.normal(size=(18_000, K)), g.multivariate_normal(np.zeros(K), law, 2000)])
    cells = mixture.cells_of(z.sum(axis=1) / K**0.5, (z**2).sum(axis=1))
    none, some = 0.9 * norm.pdf(z).prod(axis=1), 0.1 * multivariate_normal(cov=law).pdf(z)
    errors = mixture.Mixture(K, []).false_chances(cells) - none / (none + some)
    assert np.abs(errors).mean() < 0.02


def test_the_false_share_is_kept_and_pooling_finds_more_than_ebic():
    right, found, expected = np.zeros(3), np.zeros(3), 0.0
    for g in rng().spawn(6):
        X, y, _, precisions, *_ = planted(g, "chain", 60, [30, 30, 30])
        options = [{"alpha": "ebic"}, {}, {"false_share": 0.3}]
        models = [JointGraphicalLasso(**own).fit(X, y) for own in options]
        assert edges(models[1]) <= edges(models[2])
        np.testing.assert_array_equal(*(model.edge_probabilities_ for model in models[1:]))
        right += [sum(precisions[0][edge] != 0 for edge in edges(model)) for model in models]
        found += [len(edges(model)) for model in models]
        expected += (1 - interactions(models[2])["probability"]).sum()
    assert 1.2 * right[0] < right[1] < right[2]
    assert (1 - right / found <= [0.1, 0.13, 0.33]).all()
    assert 0.4 < (found[2] - right[2]) / expected < 1.3


def test_the_fit_is_the_optimum_of_the_problem_that_it_states(tmp_path):
    X, y, _, precisions, *_ = chain(rng(), [500, 300], p=6)
    save(JointGraphicalLasso(standardize=False, tol=1e-9).fit(X, y), tmp_path / "m")
    model = load(tmp_path / "m")
    problem = Problem.from_samples(X, y, weights=model.edge_weights_)
    assert problem.certify(model.precisions_, model.lam_).gap < 1e-4
    reference = solve(problem, model.lam_, "cvxpy").precisions
    np.testing.assert_allclose(model.precisions_, reference, atol=5e-3)
    assert edges(model) == {(j, j + 1) for j in range(5)}
    assert (np.isfinite(model.edge_weights_) == precisions.any(axis=0)).all()
    tests = interactions(model, by_class=False, tests=edge_tests(model, X, y))
    fitted = interactions(model, by_class=False)
    np.testing.assert_allclose(fitted["partial_correlation"], tests["partial_correlation"], 0.1)


def test_what_programs_read_of_the_search_is_still_there():
    X, y, *_ = chain(rng(), [100, 100])
    model = JointGraphicalLasso().fit(X, y)
    path = pd.DataFrame(model.path_)
    assert model.rule_ == "fdr"
    assert model.fallback_ is None
    assert model.gamma_ >= 0
    assert path["alpha"][path["score"].idxmin()] == model.alpha_
    assert len(edges(JointGraphicalLasso(max_edges=5).fit(X, y))) == 5
    assert plot_edge_curve(model).lines[-1].get_xdata()[0] == len(edges(model))
    stability = edge_stability(model, X, y, n_subsamples=10)
    assert stability["stability"][stability["in_model"]].median() >= 0.8


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"gamma": 0.5}, "setting of eBIC"),
        ({"alphas": [1, 0.5, 0.3, 0.01]}, "setting of eBIC"),
        ({"norm": FusedNorm()}, "group norm"),
        ({"adaptive": True}, "group norm"),
        ({"latent": 1}, "hidden factors"),
        ({}, "too many features"),
    ],
)
def test_where_it_cannot_serve_ebic_does_and_says_why(options, reason, monkeypatch):
    if not options:
        monkeypatch.setattr("sqda.graphs.fdr._MOST_FEATURES", 5)
    X, y, *_ = chain(rng(), [200, 200], p=6)
    model = JointGraphicalLasso(**options).fit(X, y)
    assert model.rule_ == "ebic"
    assert model.edge_probabilities_ is None
    assert reason in model.fallback_
    expected = JointGraphicalLasso("ebic", **options).fit(X, y)
    np.testing.assert_allclose(model.precisions_, expected.precisions_)
    with pytest.warns(UserWarning, match="The false share has no effect"):
        JointGraphicalLasso(false_share=0.2, **options).fit(X, y)


def test_dependence_that_is_spread_thinly_is_not_called_independence():
    X = rng().normal(size=(300, 31))
    X = X[:, :30] + X[:, 30:]
    with pytest.warns(UserWarning, match="too few can be singled out.*latent='auto'"):
        model = JointGraphicalLasso().fit(X)
    assert model.rule_ == "ebic"
    assert len(edges(model)) >= 30
    hidden = JointGraphicalLasso(latent="auto").fit(X)
    assert hidden.ranks_.tolist() == [1]
    assert len(edges(hidden)) <= 1


def test_features_that_stand_in_for_each_other_do_not_all_leave_together():
    lags = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    X = rng().normal(size=(30, 60)) @ np.linalg.cholesky(0.995**lags).T
    assert sum(j - i == 1 for i, j in edges(JointGraphicalLasso().fit(X))) >= 52


def test_one_clear_edge_is_found_at_any_share():
    X = rng().normal(size=(200, 5))
    X[:, 1] += X[:, 0]
    assert edges(JointGraphicalLasso(false_share=0.001).fit(X)) == {(0, 1)}


@pytest.mark.filterwarnings("ignore:Chance alone", "ignore:The dependence is spread")
@pytest.mark.parametrize("rule", ["fdr", "ebic"])
def test_more_skewed_answers_never_find_less(rule):
    tables = (skewed_answers(rng(), n).X for n in (300, 1000, 5000))
    found = [len(edges(JointGraphicalLasso(rule).fit(X))) for X in tables]
    assert found == sorted(found)
    assert found[-1] == 36


def test_ebic_keeps_a_dense_graph_under_another_norm():
    assert len(edges(JointGraphicalLasso(norm=FusedNorm()).fit(*load_iris(return_X_y=True)))) >= 4


def test_a_slice_of_the_benchmark_with_something_to_find():
    designs = {name: design for name, design in GROWING.items() if "1,000" in name}
    draws = measure(try_growth, designs, 1, n_jobs=1)
    assert draws["fdr: recall"].min() > 0.6


@pytest.mark.parametrize("options", [{}, {"alpha": "ebic", "adaptive": True}])
def test_the_order_of_the_columns_does_not_matter(options):
    for g in rng().spawn(6):
        X, y, *_ = chain(g, [40, 40], p=12)
        age, order = g.normal(size=80), g.permutation(12)
        first, second = (
            JointGraphicalLasso(**options).fit(rows, y, covariates=age) for rows in (X, X[:, order])
        )
        assert first.gamma_ == second.gamma_
        moved = first.precisions_[:, order[:, None], order]
        np.testing.assert_array_equal(moved != 0, second.precisions_ != 0)


def test_predictability_is_the_share_of_variance_that_the_neighbours_explain():
    X, _, _, (theta,), *_ = with_factors(rng(), 5000, 0)
    X = np.column_stack([X, rng().permutation(X[:, 0])])
    expected = [*(1 - 1 / np.linalg.inv(theta).diagonal()), 0]
    model, names = JointGraphicalLasso().fit(X), [f"x{j}" for j in range(31)]
    shrunk = JointGraphicalLasso(0.7).fit(X)
    for own, tests in ((model, None), (shrunk, edge_tests(shrunk, X))):
        found = centrality(own, tests).set_index("feature")["predictability"][names]
        np.testing.assert_allclose(found, expected, atol=0.04)
    assert centrality(shrunk)["predictability"].max() < 0.2


def test_a_pair_is_tested_on_all_the_rows_that_inform_it():
    """Later columns drop out, so only a quarter of the rows are complete."""
    X = with_factors(rng(), 1500, 0).X[:, :8]
    X[np.arange(8) >= rng().choice([4, 5, 6, 8], (1500, 1))] = np.nan
    tests = edge_tests(JointGraphicalLasso(missing="model").fit(X), X)
    first = tests.set_index(["source", "target"]).loc["x0", "x1"]
    worth = (2 * 1.96 / (np.arctanh(first["upper"]) - np.arctanh(first["lower"]))) ** 2
    assert worth > 1100
    assert first["lower"] < 0.4 < first["upper"]
