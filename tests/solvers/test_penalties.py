"""Penalties that are not norms, and latent variables, against CVXPY and GGLasso."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from sqda import SQDA, AutoSQDA
from sqda.solvers import (
    DifferenceNorm,
    EdgePenalty,
    FusedNorm,
    GroupNorm,
    Iterate,
    Problem,
    SingularCovarianceError,
    check_solver,
    solve,
    solve_path,
)
from sqda.theory_checks.theorem1 import check_theorem1


class RidgeFusion(EdgePenalty):
    def value(self, v):
        return ((v - v.mean(axis=0)) ** 2).sum(axis=0)

    def prox(self, v, t):
        return v.mean(axis=0) + (v - v.mean(axis=0)) / (1 + 2 * t)

    def expression(self, v):
        return cp.sum(cp.square((np.eye(v.shape[0]) - 1 / v.shape[0]) @ v), axis=0)


class ElasticNet(EdgePenalty):
    def value(self, v):
        return (np.abs(v) + v**2).sum(axis=0)

    def prox(self, v, t):
        return (v - np.clip(v, -t, t)) / (1 + 2 * t)

    def expression(self, v):
        return cp.sum(cp.abs(v) + cp.square(v), axis=0)


class WeightedElasticNet(ElasticNet):
    def weighted_prox(self, v, t, l1, weights):
        return (v - np.clip(v, -(t + l1) / weights, (t + l1) / weights)) / (1 + 2 * t / weights)


class Attractive(EdgePenalty):
    """No partial correlation is negative, and nothing else is asked."""

    def value(self, v):
        return np.where((v <= 0).all(axis=0), 0, np.inf)

    def prox(self, v, t):
        return np.minimum(v, 0)

    def expression(self, v):
        return cp.transforms.indicator([v <= 0])


class SparseAttractive(EdgePenalty):
    def value(self, v):
        return GroupNorm().value(v) + Attractive().value(v)

    def prox(self, v, t):
        return GroupNorm().prox(np.minimum(v, 0), t)

    def expression(self, v):
        return cp.norm(v, 2, axis=0) + Attractive().expression(v)


class OwnDifferences(EdgePenalty):
    value, prox, expression = (
        staticmethod(getattr(DifferenceNorm(), name)) for name in ("value", "prox", "expression")
    )


PENALTIES = [
    RidgeFusion(),
    ElasticNet(),
    WeightedElasticNet(),
    Attractive(),
    SparseAttractive(),
    DifferenceNorm(),
]
SIZES = (30, 9, 50)


def name(value):
    return type(value).__name__


def assert_agrees_with_cvxpy(problem, lam, solver="auto"):
    model, thetas = problem.to_cvxpy(lam)
    model.solve("SCS", eps=1e-9)
    result = solve(problem, lam, solver, tol=1e-10)
    assert result.objective == pytest.approx(model.value, abs=1e-4)
    np.testing.assert_allclose(result.precisions, [t.value for t in thetas], atol=2e-3)
    return result, model


@pytest.mark.parametrize("norm", PENALTIES, ids=name)
@pytest.mark.parametrize(("seed", "solver"), list(enumerate(["auto", "admm", "gradient"])))
def test_each_penalty_agrees_with_cvxpy(norm, seed, solver, random_problem):
    weights = np.add.outer(*[np.linspace(0.2, 1, 5)] * 2)
    weights[[0, 1], [1, 0]], weights[[2, 3], [3, 2]] = 0, np.inf
    problem = random_problem(seed, SIZES, 5, norm=norm, weights=weights if seed else None)
    lam = 0.2 * problem.lam_scale
    result, model = assert_agrees_with_cvxpy(problem, lam, solver)
    assert problem.kkt_residual(result.precisions, lam) < 2e-2 * problem.lam_scale
    assert solve(problem, lam, "cvxpy").converged
    # Whatever W is offered, the bound stays below the optimum.
    noise = np.random.default_rng(seed).normal(size=result.covariances.shape)
    for size in (0, 1e-4, 1e-2, 1):
        W = result.covariances + size * (noise + noise.swapaxes(1, 2))
        assert problem.dual_bound(W, lam) <= model.value + 1e-4


@pytest.mark.parametrize("norm", [GroupNorm(), FusedNorm(0.3), DifferenceNorm()], ids=name)
@pytest.mark.parametrize("K", [1, 2, 3, 12])
def test_the_weighted_steps_are_those_of_convex_programs(norm, K):
    rng, l1 = np.random.default_rng(K), 0.2 * (norm != DifferenceNorm())
    v, t = rng.normal(size=(K, 40)) + rng.normal(size=40), np.linspace(0, 3 / K**0.5, 40) ** 2
    weights, z = 10 ** rng.uniform(-1, 1, v.shape), cp.Variable(v.shape)
    distance = cp.sum(cp.multiply(weights, cp.square(z - v))) / 2
    cp.Problem(cp.Minimize(t @ norm.expression(z) + l1 * cp.sum(cp.abs(z)) + distance)).solve(
        "CLARABEL"
    )
    np.testing.assert_allclose(norm.weighted_prox(v, t, l1, weights), z.value, atol=3e-3)


@pytest.mark.parametrize("norm", PENALTIES, ids=name)
def test_the_solvers_keep_their_contract_and_theorem_1_holds(norm):
    check_solver("auto", norm)
    assert all(verdict.passed for verdict in check_theorem1(quick=True, norm=norm, n_jobs=1))


def test_the_estimators_search_a_penalty_that_is_never_sparse():
    X, y = load_iris(return_X_y=True)
    model = AutoSQDA(poolings=[0], ridges=[0.03], norm=RidgeFusion()).fit(X, y)
    assert len(model.cv_results_["alpha"]) == 8
    assert model.score(X, y) > 0.95
    loose, tight = (SQDA(alpha, norm=RidgeFusion()).fit(X, y) for alpha in (0.01, 1))
    assert np.ptp(tight.precisions_[:, 0, 2]) < np.ptp(loose.precisions_[:, 0, 2]) / 2


def test_a_constraint_holds_at_lambda_0_and_is_screened_by_sign():
    problem = Problem([[[1, 0.5, -0.3], [0.5, 1, -0.2], [-0.3, -0.2, 1]]], [10], norm=Attractive())
    assert problem.components(0).tolist() == [0, 0, 1]
    expected = np.linalg.inv([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    np.testing.assert_allclose(solve(problem, 0, tol=1e-12).precisions[0], expected, atol=1e-5)
    assert problem.lam_max == np.inf
    assert problem.lam_scale == 5
    with pytest.raises(ValueError, match="multiple of lam_scale"):
        solve(problem, 0.1 * problem.lam_max)


@pytest.mark.parametrize(
    "options",
    [
        {"norm": DifferenceNorm()},
        {"norm": OwnDifferences()},
        {"norm": SparseAttractive()},
        {"norm": ElasticNet(), "l1": 1.0},
        {"latent": 0.3},
        {"latent": 0.3, "norm": DifferenceNorm()},
    ],
)
def test_lam_max_is_where_the_last_edge_goes(options, random_problem):
    lam_max = random_problem(0, SIZES, 5, **options).lam_max
    lams = np.multiply([1.01, 0.99], lam_max)
    above, below = solve_path(random_problem(0, SIZES, 5, **options), lams, tol=1e-10)
    assert (len(above.edges), len(below.edges)) == (0, 1)


def test_the_edges_of_differences_are_the_pairs_that_differ(random_problem):
    problem = random_problem(0, SIZES, 6, norm=DifferenceNorm())
    result = solve(problem, 0.5 * problem.lam_max)
    assert result.precisions.all()
    assert 0 < len(result.edges) < 15
    assert result.edges.tolist() == np.argwhere(np.triu(np.ptp(result.precisions, 0), 1)).tolist()


def test_differences_need_the_pooled_rows_to_suffice_and_take_no_l1(random_problem):
    assert solve(random_problem(0, (4, 30), 6, norm=DifferenceNorm()), 1.0).converged
    with pytest.raises(SingularCovarianceError, match=r"DifferenceNorm leaves.*ridge"):
        solve(random_problem(0, (3, 3), 8, norm=DifferenceNorm()), 1.0)
    with pytest.raises(ValueError, match="takes no l1"):
        random_problem(0, norm=DifferenceNorm(), l1=1.0)


FAULTS = {
    "a little too much": ("prox", lambda s, v, t: ElasticNet.prox(s, v, 1.001 * t), "of ‖v‖²"),
    "not convex": ("value", lambda s, v: np.log1p(np.abs(v)).sum(axis=0), "not convex.*reweight"),
    "not separable": ("value", lambda s, v: ElasticNet.value(s, v) * v[0].size, "MatrixPenalty"),
    "not 0 at 0": ("value", lambda s, v: ElasticNet.value(s, v) + 1, "1 at zero"),
    "weights ignored": ("weighted_prox", lambda s, v, t, l1, w: s.prox(v, t), "weighted_prox"),
    "another stated": ("expression", lambda s, v: cp.sum(cp.abs(v), axis=0), "value gives"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_methods_that_disagree_are_caught(fault, random_problem):
    method, function, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        random_problem(0, norm=type("Mine", (ElasticNet,), {method: function})())


@pytest.mark.parametrize(
    ("method", "function", "message"),
    [
        ("prox", lambda s, v, t: v, "value there is infinite"),
        ("expression", lambda s, v: 0 * v[0], "value gives inf"),
    ],
)
def test_a_constraint_must_be_in_every_method(method, function, message, random_problem):
    with pytest.raises(ValueError, match=message):
        random_problem(0, norm=type("Mine", (Attractive,), {method: function})())


@pytest.mark.parametrize("kind", [ElasticNet, RidgeFusion, SparseAttractive, GroupNorm])
@pytest.mark.parametrize("factor", [0.0, 0.9, 1.1, 3.0])
def test_an_error_that_hides_from_the_self_check_gets_no_certificate(kind, factor, random_problem):
    class Mine(kind):
        def prox(self, v, t):
            is_probe = v[0].size > 50
            return kind.prox(self, v, t if is_probe else factor * t)

        if kind is GroupNorm:

            def project(self, u, t, l1):
                return u - self.prox(u, t)

    problem = random_problem(0, SIZES, 5, norm=Mine())
    with pytest.raises((ValueError, ConvergenceWarning), match=r"Mine.prox is not|the gap is"):
        solve(problem, 0.2 * random_problem(0, SIZES, 5).lam_max, max_iter=100)


@pytest.mark.parametrize("norm", [None, FusedNorm(), ElasticNet()], ids=name)
@pytest.mark.parametrize("seed", range(2))
def test_latent_variables_agree_with_cvxpy(norm, seed, random_problem):
    problem = random_problem(seed, SIZES, 5, norm=norm, latent=0.2, l1=float(seed))
    lam = 0.5 * problem.lam_max
    result, model = assert_agrees_with_cvxpy(problem, lam)
    expected = np.array([model.var_dict[f"low_rank_{k}"].value for k in range(3)])
    np.testing.assert_allclose(result.low_rank, expected, atol=2e-3)
    sparse = np.abs(result.precisions + result.low_rank).max(axis=0)
    assert result.low_rank.any()
    assert result.edges.tolist() == np.argwhere(np.triu(sparse, 1)).tolist()
    assert 0 < len(result.edges) < 10
    assert problem.certify(result.precisions, lam, result.covariances, result.low_rank).gap < 1e-9
    assert solve(problem, lam, "cvxpy").converged
    if norm is None:
        newton = solve(problem, lam, "newton", tol=1e-9)
        np.testing.assert_allclose(newton.low_rank, expected, atol=2e-3)
        assert newton.edges.tolist() == result.edges.tolist()


@pytest.mark.usefixtures("uncompiled_gglasso")
def test_latent_variables_agree_with_gglasso(random_problem):
    admm = pytest.importorskip("gglasso.solver.admm_solver")
    problem = random_problem(0, (40, 40), latent=0.3)
    lam, start = 0.5 * problem.lam_max, np.stack([np.eye(7)] * 2)
    arguments = problem.covariances.copy(), 1e-14, lam / 40, "GGL", start
    expected = admm.ADMM_MGL(*arguments, tol=1e-11, rtol=1e-11, latent=True, mu1=0.3)[0]
    result = solve(problem, lam, tol=1e-11)
    np.testing.assert_allclose(result.low_rank, expected["L"], atol=1e-4)
    np.testing.assert_allclose(result.precisions, expected["Theta"] - expected["L"], atol=1e-4)


def test_a_low_rank_part_that_is_indefinite_is_not_certified(random_problem):
    class Cheat:
        def iterates(self, problem, lam, tol, start):
            yield Iterate(best.precisions, best.covariances, 1, best.low_rank - 1e-3 * np.eye(7))

    problem = random_problem(0, latent=0.3)
    best = solve(problem, 2.0)
    with pytest.warns(ConvergenceWarning):
        assert solve(problem, 2.0, Cheat()).objective > best.objective


@pytest.mark.parametrize("solver", ["cd", "gradient"])
def test_refusals_of_latent_variables(solver, random_problem):
    with pytest.raises(ValueError, match="takes no latent"):
        solve(random_problem(0, latent=0.3), 1.0, solver)
    for bad in (0, -1, "a"):
        with pytest.raises(ValueError, match="latent is"):
            random_problem(0, latent=bad)
