"""The dense end of the path, bad conditioning, and what a failure returns."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.exceptions import ConvergenceWarning

from sqda import SQDA
from sqda.compare.robustness import (
    draw_case,
    measure_robustness,
    proven_gap,
    try_case,
    with_factors,
)
from sqda.data import datasets
from sqda.runtime.progress import listening
from sqda.solvers import (
    Auto,
    CoordinateDescent,
    DualGradient,
    Iterate,
    Newton,
    Problem,
    Start,
    solve,
)
from sqda.solvers.certificates.gap import grade_offer
from sqda.solvers.methods.factors import Alternation
from sqda.solvers.methods.starts import starting_point


@pytest.mark.parametrize(("solver", "n_cases"), [("auto", 200), ("newton", 25)])
def test_random_hard_problems_are_certified_and_none_falsely(solver, n_cases):
    (row,) = measure_robustness([solver], n_cases).to_dict("records")
    assert row["false"] == 0
    assert row["certified"] >= 0.99 * n_cases


@pytest.mark.parametrize("fused", [False, True])
def test_admm_and_the_reference_certify_most_hard_problems(fused):
    admm = measure_robustness(["admm"], 100, fused=fused).iloc[0]
    reference = measure_robustness(["cvxpy"], 60, fused=fused).iloc[0]
    assert admm["false"] == reference["false"] == 0
    assert admm["certified"] >= 97
    assert admm["median iterations"] <= 35
    assert reference["certified"] >= 0.8 * reference["of"]


@pytest.mark.parametrize(("fused", "solver"), [(False, "newton"), (True, "admm")])
def test_the_independent_grader_refuses_a_rough_answer(fused, solver):
    case = draw_case(0, 0, fused)
    rough = solve(case.problem(), case.lam, solver, tol=1e-2)
    assert 1e-6 < proven_gap(case, rough) == pytest.approx(rough.gap, rel=1e-4)


def test_breast_cancer_at_a_tiny_alpha_is_nearly_full():
    X, y = load_breast_cancer(return_X_y=True)
    model, other = (SQDA(1e-4, ridge=0.001, solver=s).fit(X, y) for s in ("auto", "admm"))
    assert model.graph().number_of_edges() == pytest.approx(other.graph().number_of_edges(), abs=2)
    assert model.graph().number_of_edges() > 425


@pytest.mark.parametrize("share", [1e-4, 1e-5, 1e-6])
def test_the_papers_digits_at_the_dense_end(share, data_dir):
    problem = Problem.from_samples(*datasets.load_digits(data_dir)[0])
    assert solve(problem, share * problem.lam_max).converged


@pytest.mark.parametrize("solver", ["auto", "gradient", "newton"])
def test_two_equal_features(solver):
    problem, w = Problem([[[1, 1], [1, 1]]], [2]), 1 - 1e-5
    theta = solve(problem, 1e-5 * problem.lam_max, solver, tol=1e-9).precisions
    assert theta[0, 0, 0] == pytest.approx(1 / (1 - w**2), rel=1e-3)


@pytest.mark.parametrize("share", [0.5, 0.1, 1e-3])
def test_one_class_on_a_far_smaller_scale(share):
    X, y = load_iris(return_X_y=True)
    problem = Problem.from_samples(np.where(y[:, None] == 0, 1e-3 * X, X), y)
    ours, other = (solve(problem, share * problem.lam_max, s) for s in ("auto", "newton"))
    assert ours.objective / 600 == pytest.approx(other.objective / 600, abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "cd", "gradient", "newton"])
@pytest.mark.parametrize("factor", [1e-120, 1e120])
def test_the_most_extreme_units(solver, factor, random_problem):
    problem = random_problem(5)
    other = Problem(problem.covariances * factor, problem.counts)
    a, b = (solve(p, 0.3 * p.lam_max, solver) for p in (problem, other))
    np.testing.assert_allclose(a.precisions, b.precisions * factor, atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "cd", "gradient", "admm", "newton"])
def test_a_failure_at_a_small_lambda_is_far_better_than_naive_bayes(solver, random_problem):
    problem = random_problem(0, (6, 8), 12)
    lam = 1e-4 * problem.lam_max
    with pytest.warns(ConvergenceWarning):
        failed = solve(problem, lam, solver, max_iter=1)
    best, naive = solve(problem, lam).objective, solve(problem, problem.lam_max).objective
    assert failed.objective == pytest.approx(problem.objective(failed.precisions, lam))
    assert failed.objective - best < 0.25 * (naive - best)
    assert (failed.objective - best) / problem.size <= failed.gap < np.inf


@pytest.fixture
def turns(monkeypatch):
    """Each method that is started, and the gap of its start."""
    started = []
    for method in (CoordinateDescent, DualGradient, Newton):

        def spy(self, problem, lam, tol, start, real=method.iterates):
            gap = problem.certify(start.precisions, lam, start.covariances).gap
            started.append((type(self), gap))
            return real(self, problem, lam, tol, start)

        monkeypatch.setattr(method, "iterates", spy)
    return started


@pytest.mark.parametrize(("share", "method"), [(0.5, CoordinateDescent), (0.001, DualGradient)])
def test_auto_chooses_by_the_density(share, method, turns, random_problem):
    problem = random_problem(0, (200, 200), 40)
    solve(problem, share * problem.lam_max, screen=False)
    assert [kind for kind, _ in turns] == [method]


def test_auto_leaves_a_stalled_method_and_keeps_its_best(turns, monkeypatch, random_problem):
    problem = random_problem(0)
    rough = solve(problem, 1.0, "admm", tol=1e-3)

    def stalled(*_):
        return (Iterate(rough.precisions, rough.covariances, n) for n in range(0, 10**9, 500))

    monkeypatch.setattr(DualGradient, "iterates", stalled)
    assert solve(problem, 1.0).converged
    assert turns[0][0] is Newton
    assert turns[0][1] <= rough.gap * (1 + 1e-6)


@pytest.mark.parametrize("p", [2, 3, 5, 16, 17, 33, 70])
@pytest.mark.parametrize("K", [1, 9])
def test_the_kernels_agree_with_admm_at_any_width(p, K, random_problem):
    problem = random_problem(p, 3 * p + 5 * np.arange(K), p)
    lam = 0.2 * problem.lam_max
    expected = solve(problem, lam, "admm", 1e-8, screen=False).objective
    for solver in ("cd", "gradient"):
        theta = solve(problem, lam, solver, 1e-8, screen=False).precisions
        assert abs(problem.objective(theta, lam) - expected) <= 1e-8 * problem.size


@pytest.mark.parametrize("number", range(40))
def test_the_compiled_certificate_is_the_plain_one(number):
    case, rng = draw_case(7, number), np.random.default_rng(number)
    problem = Problem(case.S, case.n, l1=case.l1, weights=case.weights * (case.weights > 0.15))
    plain = Problem(case.S, case.n, l1=case.l1, weights=case.weights)
    start, best = starting_point(plain, case.lam, Auto()), solve(plain, case.lam)
    noise = rng.normal(size=case.S.shape)
    for theta in (best.precisions, start.precisions, -best.precisions, np.nan * noise):
        for size in (0, 1e-6, 1e-2, 1e6, np.nan):
            W = best.covariances * (1 + size * (noise + noise.swapaxes(1, 2)))
            for each in (problem, plain):
                grade = grade_offer(each, Start(theta, W), case.lam)
                expected = each.objective(theta, case.lam), each.dual_bound(W, case.lam)
                if each is problem and each.penalty.free is not None:
                    # A free clique can make W singular, and then only rounding decides D.
                    grade, expected = grade[:1], expected[:1]
                assert grade[: len(expected)] == pytest.approx(expected, abs=1e-8 * each.size)


@pytest.mark.parametrize("solver", ["auto", "newton"])
def test_hard_problems_with_hidden_factors_are_certified(solver):
    cases = [with_factors(draw_case(1, number), 1, number) for number in range(8)]
    assert all(try_case(case, solver)["certified"] for case in cases)


def test_auto_ends_with_newton_where_edges_and_factors_cost_nearly_nothing():
    """The variances span eleven orders of magnitude, and μ is far below the largest."""
    case = with_factors(draw_case(7, 97), 7, 97)
    assert not try_case(case, "admm")["certified"]
    result = solve(case.problem(), case.lam, max_iter=100)
    assert result.converged
    assert abs(proven_gap(case, result)) < 1.001e-6


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_mended_dual_point_proves_more_of_the_same_answer(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 40)) + rng.normal(size=(200, 3)) @ rng.normal(size=(3, 40)) / 2
    X[:, 1:] += 0.5 * X[:, :-1].copy()
    problem = Problem.from_samples(X, np.zeros(200), latent=1.5)
    arguments = problem, 0.3 * problem.lam_max, Alternation(Auto(), max_iter=10), 1e-14
    mended = solve(*arguments)
    monkeypatch.setattr("sqda.solvers.methods.factors._mended", lambda move, *_: move)
    shrunk = solve(*arguments)
    assert mended.objective == pytest.approx(shrunk.objective)
    assert mended.gap < shrunk.gap / 3


def test_factors_are_exact_where_mu_equals_every_variance():
    """S − μ I then has a zero diagonal, which says nothing of its size."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12)) + rng.normal(size=(100, 2)) @ rng.normal(size=(2, 12))
    problem = Problem([np.corrcoef(X.T)], [100], latent=1.0)
    result = solve(problem, 0.8 * problem.lam_max, Alternation(Auto()), tol=1e-12)
    assert result.converged
    assert result.low_rank.any()


def test_auto_ends_with_admm_on_a_large_block_whose_variances_differ_wildly():
    case = draw_case(3, 3, large=True)
    share = 10 ** np.random.default_rng(3).uniform(-3, 0)
    case = replace(case, lam=share * case.lam, l1=share * case.l1)
    assert try_case(case, "auto")["certified"]


def test_the_grader_of_hidden_factors_sees_a_wrong_price():
    case = with_factors(draw_case(1, 0), 1, 0)
    case = replace(
        case, S=np.ones((1, 5, 5)) + np.eye(5), n=np.array([50.0]), weights=np.ones((5, 5))
    )
    case = replace(case, l1=0.0, lam=30.0, latent=0.5)
    result = solve(case.problem(), case.lam, tol=1e-9)
    assert abs(proven_gap(case, result)) < 1e-8
    for mu in (0.25, 1.0):
        assert proven_gap(replace(case, latent=mu), result) > 1e-3


def test_a_wide_table_with_a_strong_factor_needs_few_steps():
    """S less the factor is indefinite, so the last W is no start for the next plain problem."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 120))
    X[:, 1:] += 0.6 * X[:, :-1].copy()
    X += rng.normal(size=(30, 1)) * rng.normal(size=120)
    problem = Problem.from_samples(X, np.zeros(30), latent=15)
    result = solve(problem, 0.4 * problem.lam_max)
    assert result.converged
    assert result.n_iter <= 30


def test_a_slow_block_reports_the_digits_of_its_gap(monkeypatch):
    monkeypatch.setattr("sqda.solvers.driver._SLOW_BLOCK", 2)
    problem, heard = Problem([np.ones((6, 6)) + 0.1 * np.eye(6)], [10]), []
    with listening(lambda label, done, total: heard.append((done, total))):
        solve(problem, 0.5, "admm", tol=1e-12)
    assert heard == sorted(heard)
    assert heard[0][0] < 12
    assert heard[-1] == (12, 12)
