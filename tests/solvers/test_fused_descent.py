"""Coordinate descent under the fused norm, against ADMM, CVXPY and a grader of its own."""

from dataclasses import replace

import numpy as np
import pytest

from sqda.compare.race.workloads import chain
from sqda.compare.robustness import draw_case, try_case
from sqda.solvers import DifferenceNorm, FusedNorm, Problem, solve


@pytest.mark.parametrize("sizes", [(40,), (40, 15), (30, 12, 50)])
@pytest.mark.parametrize("fusion", [0, 0.7])
def test_it_has_the_answer_of_the_reference(sizes, fusion, random_problem):
    weights = 1 + np.add.outer(np.arange(7), np.arange(7)) / 6
    weights[0, 1] = weights[1, 0] = np.inf
    weights[2, 3] = weights[3, 2] = 0
    problem = random_problem(0, sizes, norm=FusedNorm(fusion), l1=0.5, weights=weights)
    lam = 0.2 * problem.lam_max
    ours, reference = solve(problem, lam, "cd", 1e-9), solve(problem, lam, "cvxpy", 1e-7)
    assert ours.converged
    np.testing.assert_allclose(ours.precisions, reference.precisions, atol=2e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_auto_takes_it_on_a_sparse_problem_and_fuses_the_entries_that_admm_does(n_classes):
    whole = chain(50)
    rows = whole.y < n_classes
    problem = replace(whole, X=whole.X[rows], y=whole.y[rows], norm=FusedNorm()).problem()
    ours, admm = (solve(problem, 0.15 * problem.lam_max, name, 1e-11) for name in ("auto", "admm"))
    assert ours.n_iter == solve(problem, ours.lam, "cd", 1e-11).n_iter
    assert 0 < np.mean(np.ptp(ours.precisions, axis=0)[*ours.edges.T] == 0) < 1
    np.testing.assert_array_equal(*(np.ptp(own.precisions, axis=0) > 1e-6 for own in (ours, admm)))


def test_it_makes_no_false_claim_on_hard_problems():
    tried = [try_case(draw_case(1, number, fused=True), "cd") for number in range(30)]
    assert not any(row["false"] for row in tried)
    assert sum(row["certified"] for row in tried) >= 20


def test_it_still_refuses_other_norms():
    problem = Problem([[[1, 0.6], [0.6, 2]], [[1, 0], [0, 2]]], [10, 10], norm=DifferenceNorm())
    with pytest.raises(ValueError, match="not for DifferenceNorm"):
        solve(problem, 0.1, "cd")
