"""Our solvers keep the contract, and a user's cannot get a wrong answer certified."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sqda.solvers import ADMM, FusedNorm, Iterate, Problem, check_solver, methods, solve, solve_path


@pytest.mark.parametrize("solver", methods.SOLVERS)
def test_the_contract(solver):
    check_solver(solver)


@pytest.mark.parametrize("solver", ["auto", "admm", "cvxpy"])
def test_the_contract_under_another_norm(solver):
    check_solver(solver, FusedNorm(0.5))


@dataclass
class Ignoring:
    penalty: dict

    def iterates(self, problem, *rest):
        simpler = problem.replaced(penalty=replace(problem.penalty, **self.penalty))
        return ADMM(100).iterates(simpler, *rest)


@pytest.mark.parametrize(
    ("ignored", "duties"),
    [({"l1": 0.0}, ["λ₁"]), ({"weights": None}, ["weights", "free and forbidden edges"])],
)
def test_the_contract_lists_what_fails(ignored, duties):
    with pytest.raises(AssertionError) as caught:
        check_solver(Ignoring(ignored))
    assert [line[2:].split(":")[0] for line in str(caught.value).splitlines()[1:]] == duties


class Offering:
    def __init__(self, offers):
        self.iterates = lambda problem, lam, tol, start: offers(problem, start)


def spoiling(problem, start):
    yield Iterate(start.precisions, start.covariances, 1)
    start.precisions[...] = np.nan


@pytest.mark.parametrize(
    "offers",
    [
        lambda *_: [],
        lambda _, start: [Iterate(-start.precisions, None, 1)],
        lambda _, start: [Iterate(start.precisions, np.full_like(start.precisions, np.nan), 1)],
        lambda _, start: [Iterate(start.precisions, 9 * start.covariances, 1)],
        spoiling,
    ],
    ids=["nothing", "indefinite", "no dual", "an infeasible dual", "overwritten afterwards"],
)
def test_bad_offers_give_an_unconverged_definite_result(offers, random_problem):
    problem = random_problem(0)
    with pytest.warns(ConvergenceWarning):
        result = solve(problem, 1.0, Offering(offers))
    assert result.objective == pytest.approx(problem.objective(result.precisions, 1.0))
    assert (result.objective - solve(problem, 1.0).objective) / (92 * 7) <= result.gap


@pytest.mark.parametrize("solver", methods.SOLVERS)
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_no_gap_is_smaller_than_rounding_can_show(solver, share, random_problem):
    problem = random_problem(0, p=3)
    with pytest.warns(ConvergenceWarning):
        result = solve(problem, share * problem.lam_max, solver, tol=1e-30)
    assert not result.converged
    assert result.gap >= np.finfo(float).eps


def test_objectives_that_agree_exactly_prove_no_gap_of_zero():
    identity = np.eye(2)[None]
    problem = Problem(identity, [8])
    assert problem.objective(identity, 1.0) == problem.dual_bound(identity, 1.0) == 16
    assert problem.certify(identity, 1.0).gap >= np.finfo(float).eps


def test_an_instance_is_used_as_it_is(random_problem):
    problem = random_problem(0)
    with pytest.warns(ConvergenceWarning):
        assert solve_path(problem, [1.0], ADMM(max_iter=2))[0].n_iter == 2
    with pytest.raises(ValueError, match="Set it on your instance"):
        solve(problem, 1.0, ADMM(), max_iter=2)
    with pytest.raises(ValueError, match="give a name, or an instance"):
        solve(problem, 1.0, ADMM)
    with pytest.raises(TypeError, match=r"yielded a ndarray; yield Iterate"):
        solve(problem, 1.0, Offering(lambda _, start: [start.precisions]))
