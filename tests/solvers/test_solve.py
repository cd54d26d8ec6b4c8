"""Every solver against independent answers."""

import numpy as np
import pytest
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning

from sqda.data import datasets
from sqda.solvers import Problem, methods, solve, solve_path
from sqda.solvers.methods import reference

SOLVERS = list(methods.SOLVERS)
WITH_ZEROS = [name for name in SOLVERS if name != "cvxpy"]
ANY_SIZE = [name for name in WITH_ZEROS if name != "newton"]
# λ_max, then F / (N p), edges and components at 0.5, 0.1 and 0.01 λ_max, from two other solvers.
OPTIMA = {
    "digits": (
        210.63527,
        [-1.0293095790, -1.2997240317, -1.6758213497],
        [66, 486, 1384],
        [20, 4, 1],
    ),
    "vowels": (39.315153, [-0.2327554175, -0.5184121527, -0.9606801483], [7, 41, 45], [5, 1, 1]),
    "spam": (4767.5596, [-0.3589275187, -0.4158676582, -0.5577903172], [3, 132, 671], [54, 12, 1]),
}


def scaled(problem, objective):
    return objective / (problem.counts.sum() * problem.n_features)


@pytest.mark.parametrize(
    ("name", "solver"), [(n, s) for n in OPTIMA for s in (SOLVERS if n == "vowels" else ANY_SIZE)]
)
def test_known_optima(name, solver, data_dir):
    data = getattr(datasets, f"load_{name}")(data_dir)
    problem = Problem.from_samples(*(data if name == "spam" else data[0]))
    lam_max, optima, edges, components = OPTIMA[name]
    assert problem.lam_max == pytest.approx(lam_max, rel=1e-7)
    lams = problem.lam_max * np.array([0.5, 0.1, 0.01])
    results = [solve(problem, lam, solver) for lam in lams]
    assert [scaled(problem, r.objective) for r in results] == pytest.approx(optima, abs=1e-6)
    assert [r.components.max() + 1 for r in results] == components
    if solver in ("auto", "cd"):
        assert [len(r.edges) for r in solve_path(problem, lams, solver, 1e-12)] == edges


@pytest.mark.parametrize("seed", range(6))
def test_solvers_agree_with_the_reference(seed, random_problem):
    w = np.random.default_rng(seed).uniform(0.25, 1, (7, 7))
    problem = random_problem(seed, l1=2.0 * (seed % 2), weights=w + w.T if seed > 1 else None)
    lam = [0.4, 0.1, 0.03][seed % 3] * problem.lam_max
    expected = solve(problem, lam, "cvxpy", tol=1e-7, screen=False)
    for solver in WITH_ZEROS:
        result = solve(problem, lam, solver, tol=1e-12)
        assert scaled(problem, abs(result.objective - expected.objective)) <= 1e-7
        assert result.objective == pytest.approx(problem.objective(result.precisions, lam))
        np.testing.assert_allclose(result.precisions, expected.precisions, atol=2e-3)
        assert problem.kkt_residual(result.precisions, lam) < 1e-2 * lam


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("as_l1", [False, True])
def test_one_class_is_the_graphical_lasso(solver, as_l1, random_problem):
    problem = random_problem(0, sizes=[40], l1=8.0 * as_l1)
    _, expected = graphical_lasso(problem.covariances[0].copy(), 8 / 40, tol=1e-9, enet_tol=1e-12)
    result = solve(problem, 8.0 * (not as_l1), solver, tol=1e-8)
    np.testing.assert_allclose(result.precisions[0], expected, atol=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_path_is_the_cold_fits_in_the_order_given(solver, random_problem):
    problem = random_problem(1)
    lams = problem.lam_max * np.array([0.2, 1.5, 0.0, 0.6, 0.2, 0.05, 0.15])
    for lam, warm in zip(lams, solve_path(problem, lams, solver), strict=True):
        cold = solve(problem, lam, tol=1e-10, screen=False)
        assert warm.lam == lam
        assert -1e-10 <= scaled(problem, warm.objective - cold.objective) <= warm.gap + 1e-12


def test_the_reference_compiles_a_path_once(random_problem, monkeypatch):
    built, build = [], reference._ScaledModel
    monkeypatch.setattr(reference, "_ScaledModel", lambda p: built.append(1) or build(p))
    problem = random_problem(2, p=4)
    solve_path(problem, problem.lam_max * np.array([0.5, 0.2, 0.1]), "cvxpy", screen=False)
    assert len(built) == 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_early_stop_is_reported_and_its_gap_holds(solver, random_problem):
    problem = random_problem(3, sizes=[5, 6], p=12)
    lam = 0.02 * problem.lam_max
    with pytest.warns(ConvergenceWarning, match="the gap is .* Raise `max_iter`"):
        result = solve(problem, lam, solver, max_iter=1)
    assert not result.converged
    assert np.linalg.eigvalsh(result.precisions).min() > 0
    assert 1e-6 < scaled(problem, result.objective - solve(problem, lam).objective) <= result.gap


@pytest.mark.parametrize("solver", ANY_SIZE)
@pytest.mark.parametrize(("n", "p"), [(2, 5), (10, 50)])
def test_far_fewer_rows_than_features(solver, n, p, random_problem):
    problem = random_problem(4, sizes=[n, n], p=p)
    result = solve(problem, 0.02 * problem.lam_max, solver)
    assert result.converged
    assert np.linalg.eigvalsh(result.precisions).min() > 0


def test_thousands_of_features_cut_short_are_definite_and_say_so():
    X = np.random.default_rng(0).normal(size=(31, 2000))
    problem = Problem.from_samples(X, np.zeros(31))
    with pytest.warns(ConvergenceWarning):
        result = solve(problem, 0.1 * problem.lam_max, "cd", max_iter=1)
    assert not result.converged
    assert np.isfinite(np.linalg.cholesky(result.precisions)).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_matter(solver, factor, random_problem):
    problem = random_problem(5)
    other = Problem(problem.covariances * factor**2, problem.counts)
    a, b = (solve(p, 0.3 * p.lam_max, solver) for p in (problem, other))
    np.testing.assert_array_equal(a.edges, b.edges)
    np.testing.assert_allclose(a.precisions, b.precisions * factor**2, atol=1e-4)


@pytest.mark.parametrize("screen", [True, False])
def test_no_edge_where_lambda_equals_its_level(screen):
    problem = Problem([[[1, 0.3], [0.3, 1]], [[2, 0.4], [0.4, 1]]], [10, 10])
    assert problem.lam_max == 5
    assert len(solve(problem, 5.0, screen=screen).edges) == 0
    assert len(solve(problem, 4.999, screen=screen).edges) == 1


def test_collinear_columns_need_a_penalty():
    X = np.random.default_rng(0).normal(size=(40, 3))
    X = np.column_stack([X, X[:, 0], X[:, 1] - 2 * X[:, 2]])
    problem = Problem.from_samples(X, np.repeat(["a", "b"], 20))
    assert solve(problem, 0.01 * problem.lam_max).converged
    with pytest.raises(ValueError, match=r"class 'a' is singular.*above 0.*ridge"):
        solve(problem, 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_indefinite_matrix_is_solved_where_bounded(solver):
    # W_12 lies within λ / n of 1.5 and must be below 1, so F is bounded for λ > 5.
    problem = Problem([[[1, 1.5], [1.5, 1]]], [10])
    W = np.linalg.inv(solve(problem, 6, solver, tol=1e-9).precisions[0])
    assert W[0, 1] == pytest.approx(0.9, abs=1e-4)
    with pytest.raises(ValueError, match=r"class 0 is indefinite.*unbounded"):
        solve(problem, 4, solver)


@pytest.mark.parametrize("screen", [True, False])
def test_one_feature(screen):
    result = solve(Problem([[[4.0]]], [3]), 1.0, screen=screen)
    assert result.precisions.tolist() == [[[0.25]]]
    assert result.gap == np.finfo(float).eps
    assert result.objective == pytest.approx(3 * (1 + np.log(4)))


@pytest.mark.parametrize(
    "arguments", [{"lam": -1}, {"lam": np.nan}, {"solver": "x"}, {"tol": 0}, {"max_iter": 0}]
)
def test_bad_arguments_are_named(arguments, random_problem):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        solve(random_problem(0), **{"lam": 1.0, **arguments})
