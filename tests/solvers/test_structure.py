"""Free and forbidden edges, and the stated model."""

import cvxpy as cp
import numpy as np
import pytest

from sqda.solvers import FusedNorm, Problem, methods, solve

CLIQUES, SEPARATORS = [[0, 1, 2], [1, 2, 3], [3, 4], [5, 6]], [[1, 2], [3]]


def pattern(cliques, elsewhere, p=7):
    weights = np.full((p, p), elsewhere, dtype=float)
    for clique in cliques:
        weights[np.ix_(clique, clique)] = 0
    return weights


def chordal_estimate(S):
    """The cliques' inverses, less the separators'."""
    theta = np.zeros_like(S)
    for sign, sets in ((1, CLIQUES), (-1, SEPARATORS)):
        for features in sets:
            at = (slice(None), *np.ix_(features, features))
            theta[at] += sign * np.linalg.inv(S[at])
    return theta


@pytest.mark.parametrize("solver", methods.SOLVERS)
@pytest.mark.parametrize("sizes", [(30, 12, 50), (5, 6)], ids=["regular", "singular"])
@pytest.mark.parametrize("lam", [0, 3])
def test_a_chordal_graph_has_its_closed_form(solver, sizes, lam, random_problem):
    problem = random_problem(0, sizes, weights=pattern(CLIQUES, np.inf))
    expected = chordal_estimate(problem.covariances)
    assert problem.lam_max == 0
    result = solve(problem, lam, solver)
    np.testing.assert_allclose(result.precisions, expected, rtol=1e-4, atol=1e-5)
    np.testing.assert_array_equal(result.precisions != 0, expected != 0)


@pytest.mark.parametrize("norm", [None, FusedNorm()], ids=["group", "fused"])
@pytest.mark.parametrize("seed", range(4))
def test_lam_max_is_the_smallest_that_leaves_only_free_edges(seed, norm, random_problem):
    weights = pattern([*CLIQUES, [4, 5]] if seed % 2 else CLIQUES, 1)
    problem = random_problem(seed, (30, 6), weights=weights, norm=norm, l1=seed // 2)
    free = np.argwhere(np.triu(weights == 0, 1)).tolist()
    for screen in (True, False):
        assert sorted(solve(problem, problem.lam_max, screen=screen).edges.tolist()) == free
    assert len(solve(problem, 0.999 * problem.lam_max, tol=1e-12).edges) == len(free) + 1


@pytest.mark.parametrize("solver", methods.SOLVERS)
@pytest.mark.parametrize("share", [0.5, 0.05, 0])
def test_mixed_structure_agrees_with_the_stated_model(solver, share, random_problem):
    weights = pattern([[0, 1], [1, 2], [2, 3], [3, 0]], 1.5, 5)
    weights[4, :3] = weights[:3, 4] = np.inf
    problem = random_problem(1, (40, 9), 5, weights=weights)
    model, thetas = problem.to_cvxpy(lam := share * problem.lam_max)
    model.solve("SCS", eps=1e-9)
    result = solve(problem, lam, solver, tol=1e-8)
    assert result.objective == pytest.approx(model.value, abs=1e-5)
    np.testing.assert_allclose(result.precisions, [t.value for t in thetas], rtol=2e-3, atol=2e-3)
    assert not result.precisions[:, 4, :3].any()
    assert problem.objective(np.linalg.inv(problem.covariances), lam) == np.inf


@pytest.mark.parametrize("solver", methods.SOLVERS)
def test_a_free_pattern_without_an_answer_is_explained(solver, random_problem):
    problem = random_problem(0, (30, 3), weights=pattern([[0, 1], [1, 2, 4]], 1))
    with pytest.raises(ValueError, match=r"no maximum-likelihood answer: class 1.*2, feature 4"):
        solve(problem, 5.0, solver)


@pytest.mark.parametrize(("order", "exists"), [([0, 1, 2, 3], False), ([0, 2, 1, 3], True)])
def test_a_cycle_of_four_on_two_dimensions_has_an_answer_only_out_of_order(order, exists):
    # Buhl's condition: no answer if the lines through the features' vectors follow the cycle.
    angles = np.array([0.1, 0.7, 1.5, 2.4])[order]
    weights = pattern([[0, 1], [1, 2], [2, 3], [3, 0]], np.inf, 4)
    problem = Problem([np.cos(angles[:, None] - angles)], [3], weights=weights)
    if exists:
        W = np.linalg.inv(solve(problem, 0, tol=1e-12).precisions)
        np.testing.assert_allclose(
            W[:, weights == 0], problem.covariances[:, weights == 0], atol=1e-5
        )
    else:
        with pytest.raises(ValueError, match="no maximum-likelihood answer"):
            solve(problem, 0)


def test_the_stated_model_is_f_and_takes_constraints(random_problem):
    problem = random_problem(2, p=4, l1=0.5)
    model, thetas = problem.to_cvxpy(3.0)
    guess = np.linalg.inv(problem.covariances)
    for theta, value in zip(thetas, guess, strict=True):
        theta.value = (value + value.T) / 2
    assert model.objective.value == pytest.approx(problem.objective(guess, 3.0))

    constrained = cp.Problem(model.objective, [theta[0, 1] == 0 for theta in thetas])
    weights = np.ones((4, 4))
    weights[0, 1] = weights[1, 0] = np.inf
    forbidden = solve(random_problem(2, p=4, l1=0.5, weights=weights), 3.0, tol=1e-10)
    assert constrained.solve("CLARABEL") == pytest.approx(forbidden.objective, abs=1e-4)
