"""Penalties that are only CVXPY expressions, against models written here and exact steps."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

from sqda import SQDA, AutoSQDA, JointGraphicalLasso
from sqda.solvers import (
    DifferenceNorm,
    EdgeNorm,
    EdgePenalty,
    FusedNorm,
    GroupNorm,
    MatrixPenalty,
    Problem,
    SingularCovarianceError,
    check_solver,
    solve,
    solve_path,
)
from sqda.solvers.penalties import conic
from sqda.theory_checks.agreement import ElasticNet as ExactElasticNet
from sqda.theory_checks.theorem1 import check_theorem1

P, COUNTS, LAM = 6, np.array([60.0, 35.0]), 5.0


def chains(p=P):
    rng, neighbours = np.random.default_rng(0), np.eye(p, k=1) + np.eye(p, k=-1)
    truths = [np.linalg.inv(np.eye(p) - size * neighbours) for size in (0.4, 0.25)]
    rows = [
        rng.multivariate_normal(np.zeros(p), W, int(n)) for W, n in zip(truths, COUNTS, strict=True)
    ]
    return np.array([np.cov(X.T, bias=True) for X in rows])


S = chains()


def off(theta):
    return theta - cp.diag(cp.diag(theta))


def lasso(thetas):
    return sum(cp.sum(cp.abs(off(theta))) for theta in thetas)


class Hubs(MatrixPenalty):
    """Tan, London, Mohan, Lee, Fazel and Witten (2014)."""

    def expression(self, thetas):
        total = 0
        for theta in thetas:
            V = cp.Variable(theta.shape)
            total += cp.sum(cp.abs(off(theta - V - V.T))) + 0.4 * cp.sum(cp.abs(off(V)))
            total += 2 * cp.sum(cp.norm(off(V), 2, axis=0))
        return total


class PerturbedNodes(MatrixPenalty):
    """Mohan, London, Fazel, Witten and Lee (2014)."""

    def expression(self, thetas):
        V = cp.Variable(thetas[0].shape)
        split = cp.transforms.indicator([thetas[0] - thetas[1] == V + V.T])
        return lasso(thetas) + cp.sum(cp.norm(V, 2, axis=0)) + split


class FusedWithDiagonal(MatrixPenalty):
    """Danaher, Wang and Witten (2014), who fuse the diagonal too."""

    def expression(self, thetas):
        return lasso(thetas) + cp.sum(cp.abs(thetas[0] - thetas[1]))


class DiagonallyDominant(MatrixPenalty):
    """The generalised Laplacians of Egilmez, Pavez and Ortega (2017)."""

    def expression(self, thetas):
        return lasso(thetas)

    def constraints(self, thetas):
        signs = [off(theta) <= 0 for theta in thetas]
        return signs + [cp.sum(theta, axis=1) >= 0.6 for theta in thetas]


class MaxNorm(EdgePenalty):
    """Honorio and Samaras (2010)."""

    def expression(self, v):
        return cp.max(cp.abs(v), axis=0)


class Nuclear(MatrixPenalty):
    def expression(self, thetas):
        return lasso(thetas) + cp.normNuc(thetas[0] - thetas[1])


def by_hand(name, A, B):
    """Return the same penalties and constraints, stated in other ways."""
    pairs, constraints = 1 - np.eye(P), []
    sparsity = cp.sum(cp.multiply(pairs, cp.abs(A) + cp.abs(B)))
    if name == "Hubs":
        total = 0
        for theta in (A, B):
            Z, V = cp.Variable((P, P)), cp.Variable((P, P))
            constraints += [theta == Z + V + V.T, cp.diag(V) == 0]
            total += cp.sum(cp.multiply(pairs, cp.abs(Z) + 0.4 * cp.abs(V)))
            total += 2 * sum(cp.norm(V[:, j]) for j in range(P))
        return total, constraints
    if name == "PerturbedNodes":
        skew = cp.Variable((P, P))
        V = (A - B) / 2 + skew - skew.T
        return sparsity + sum(cp.norm(V[:, j]) for j in range(P)), []
    if name == "FusedWithDiagonal":
        return sparsity + cp.norm1(cp.vec(A - B, order="F")), []
    if name == "DiagonallyDominant":
        for theta in (A, B):
            constraints += [theta[np.triu_indices(P, 1)] <= 0, theta @ np.ones(P) >= 0.6]
        return -cp.sum(cp.multiply(pairs, A + B)), constraints
    if name == "Nuclear":
        above, below = cp.Variable((P, P), PSD=True), cp.Variable((P, P), PSD=True)
        return sparsity + cp.trace(above + below), [above - below == A - B]
    return cp.sum(cp.multiply(pairs, cp.maximum(cp.abs(A), cp.abs(B)))), []


def optimum(state, lam=LAM):
    thetas = [cp.Variable((P, P), symmetric=True) for _ in COUNTS]
    penalty, constraints = state(*thetas)
    misfit = sum(
        n * (cp.trace(S_k @ theta) - cp.log_det(theta))
        for n, S_k, theta in zip(COUNTS, S, thetas, strict=True)
    )
    return cp.Problem(cp.Minimize(misfit + lam * penalty), constraints).solve("SCS", eps=1e-9)


def made(base, **methods):
    return type("Mine", (base,), methods)()


LITERATURE = [Hubs, PerturbedNodes, FusedWithDiagonal, DiagonallyDominant, MaxNorm, Nuclear]


@pytest.mark.parametrize("kind", LITERATURE)
def test_both_solvers_agree_with_a_model_written_here(kind):
    problem = Problem(S, COUNTS, norm=kind())
    expected = optimum(lambda A, B: by_hand(kind.__name__, A, B))
    close = pytest.approx(expected, abs=1e-6 * problem.size)
    admm, reference = (solve(problem, LAM, solver) for solver in ("admm", "cvxpy"))
    assert admm.objective == close
    assert reference.objective == close
    assert admm.objective == pytest.approx(reference.objective, abs=1e-6 * problem.size)
    assert problem.to_cvxpy(LAM)[0].solve("SCS", eps=1e-9) == close
    noise = np.random.default_rng(0).normal(size=S.shape)
    for size in (0, 1e-3, 1e-1):
        W = admm.covariances + size * (noise + noise.swapaxes(1, 2))
        assert problem.dual_bound(W, LAM) <= expected + 1e-8 * problem.size


@pytest.mark.parametrize("kind", [Hubs, FusedWithDiagonal, MaxNorm])
@pytest.mark.parametrize("accuracy", [1e-1, 1e-2, 1e-4])
def test_the_bound_allows_for_a_rough_conic_step(kind, accuracy, monkeypatch):
    problem = Problem(S, COUNTS, norm=kind())
    best, beyond = solve(problem, LAM, tol=1e-9), solve(problem, 1.05 * LAM)
    monkeypatch.setattr(conic, "_ACCURACY", accuracy)
    for W in (best.covariances, beyond.covariances):
        assert problem.dual_bound(W, LAM) <= best.objective


def test_a_breakdown_of_the_conic_solver_is_survived(monkeypatch):
    expected, real = solve(Problem(S, COUNTS, norm=MaxNorm()), LAM), conic.clarabel.DefaultSolver

    def fragile(*arguments):
        if arguments[-1].max_iter > 25:
            raise type("PanicException", (BaseException,), {})
        return real(*arguments)

    monkeypatch.setattr(conic.clarabel, "DefaultSolver", fragile)
    result = solve(Problem(S, COUNTS, norm=MaxNorm()), LAM)
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("lam", [1e6, 1e10, 1e14])
def test_the_bound_holds_where_a_huge_lambda_ties_the_classes(lam):
    tied = made(MatrixPenalty, expression=lambda s, t: cp.sum(cp.abs(t[0] - t[1])))
    problem, pooled = Problem(S, COUNTS, norm=tied), np.average(S, axis=0, weights=COUNTS)
    least = COUNTS.sum() * (np.linalg.slogdet(pooled)[1] + P)
    assert problem.dual_bound([1.5 * pooled] * 2, lam) <= least + 1e-8 * problem.size


def test_a_large_semidefinite_cone_goes_to_another_conic_solver(monkeypatch):
    monkeypatch.setattr(conic, "_LARGEST_CLARABEL_CONE", 0)
    problem = Problem(chains(9), COUNTS, norm=Nuclear())
    expected = problem.to_cvxpy(LAM)[0].solve("SCS", eps=1e-9)
    for solver in ("auto", "admm"):
        result = solve(problem, LAM, solver)
        assert result.objective == pytest.approx(expected, abs=1e-6 * problem.size)


class StatedGroup(EdgeNorm):
    expression = staticmethod(GroupNorm().expression)


class StatedFused(EdgePenalty):
    expression = staticmethod(FusedNorm().expression)


class StatedElasticNet(EdgePenalty):
    expression = staticmethod(ExactElasticNet().expression)


class WholeGroup(MatrixPenalty):
    def expression(self, thetas):
        return cp.sum(cp.norm(cp.vstack([cp.vec(off(t), order="F") for t in thetas]), 2, axis=0))


class WholeGroupWithProx(WholeGroup):
    def prox(self, thetas, t):
        return np.where(np.eye(thetas.shape[1]), thetas, GroupNorm().prox(thetas, t))


WEIGHTS = np.add.outer(*[np.linspace(0.3, 1, P)] * 2)
WEIGHTS[[0, 5], [5, 0]], WEIGHTS[[1, 2], [2, 1]] = 0, np.inf


@pytest.mark.parametrize(
    ("stated", "exact", "options"),
    [
        (StatedGroup, GroupNorm, {}),
        (StatedGroup, GroupNorm, {"l1": 2.0, "weights": WEIGHTS}),
        (StatedGroup, GroupNorm, {"latent": 0.3}),
        (StatedFused, FusedNorm, {"l1": 2.0}),
        (StatedElasticNet, ExactElasticNet, {}),
        (WholeGroup, GroupNorm, {}),
        (WholeGroupWithProx, GroupNorm, {}),
    ],
)
def test_an_expression_alone_gives_the_path_of_the_exact_step(stated, exact, options):
    ours, known = (Problem(S, COUNTS, norm=kind(), **options) for kind in (stated, exact))
    assert ours.lam_max == pytest.approx(known.lam_max, rel=1e-4)
    lams = known.lam_max * np.array([1.001, 0.6, 0.2, 0])[: 3 if "latent" in options else 4]
    paths = (solve_path(problem, lams, tol=1e-8) for problem in (ours, known))
    for found, expected in zip(*paths, strict=True):
        assert found.objective == pytest.approx(expected.objective, abs=2e-8 * known.size)
        assert found.edges.tolist() == expected.edges.tolist()


def test_an_edge_penalty_is_screened_and_a_matrix_penalty_is_not():
    known = Problem(S, COUNTS)
    lam = 0.9 * known.lam_max
    assert known.components(lam).max() > 0
    edgewise = Problem(S, COUNTS, norm=StatedGroup())
    assert edgewise.components(lam).tolist() == known.components(lam).tolist()
    assert not Problem(S, COUNTS, norm=WholeGroup()).components(lam).any()


SMOOTH = {
    "cubic": made(EdgePenalty, expression=lambda s, v: cp.sum(cp.abs(v) ** 3, axis=0)),
    "exponential": made(EdgePenalty, expression=lambda s, v: cp.sum(cp.exp(v) - v - 1, axis=0)),
    "ridge": made(MatrixPenalty, expression=lambda s, t: cp.sum_squares(off(t[0]) + off(t[1]))),
    "on the diagonal": made(MatrixPenalty, expression=lambda s, t: cp.sum(cp.abs(t[0]))),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_without_a_lam_max_the_scale_is_the_group_norms(name):
    problem = Problem(S, COUNTS, norm=SMOOTH[name])
    assert problem.lam_max == np.inf
    assert problem.lam_scale == Problem(S, COUNTS).lam_max
    assert solve(problem, LAM).converged


def test_stated_differences_have_the_edges_of_the_built_in_ones():
    stated = made(EdgePenalty, expression=staticmethod(DifferenceNorm().expression))
    ours, known = (Problem(S, COUNTS, norm=norm) for norm in (stated, DifferenceNorm()))
    assert ours.lam_max == pytest.approx(known.lam_max, rel=1e-5)
    found, expected = (solve(problem, 0.5 * known.lam_max, tol=1e-8) for problem in (ours, known))
    assert found.edges.tolist() == expected.edges.tolist()


def test_a_penalty_on_the_diagonal_has_its_closed_form_on_a_lone_feature():
    trace = made(MatrixPenalty, expression=lambda s, thetas: cp.trace(thetas[0]))
    result = solve(Problem([[[2.0]]], [10], norm=trace), 30.0, tol=1e-10)
    assert result.precisions.item() == pytest.approx(1 / 5, rel=1e-4)
    assert result.dual_blocks.diagonal.item() == pytest.approx(5, rel=1e-4)


class Signed(EdgePenalty):
    def expression(self, v):
        return cp.norm(v, 2, axis=0) + cp.transforms.indicator([v <= 0])


class SignedWithProx(Signed):
    def prox(self, v, t):
        return GroupNorm().prox(np.minimum(v, 0), t)


@pytest.mark.parametrize(
    ("kind", "solver"),
    [(Signed, "auto"), *((SignedWithProx, s) for s in ("gradient", "admm", "cvxpy"))],
)
def test_a_constraint_holds_on_an_edge_of_weight_zero(kind, solver):
    weights = np.ones((P, P))
    weights[:3, :3] = 0
    # One of the free edges would break the constraint.
    assert np.triu(solve(Problem(S, COUNTS, weights=weights), LAM).precisions, 1).max() > 0
    problem, upper = Problem(S, COUNTS, norm=kind(), weights=weights), np.triu_indices(P, 1)

    def state(A, B):
        edges = cp.vstack([A[upper], B[upper]])
        return 2 * weights[upper] @ cp.norm(edges, 2, axis=0), [edges <= 0]

    for lam in (LAM, 1.01 * problem.lam_max):
        result = solve(problem, lam, solver)
        assert result.precisions[:, *upper].max() <= 0
        assert result.objective == pytest.approx(optimum(state, lam), abs=1e-6 * problem.size)
    assert not weights[*result.edges.T].any()


def test_a_constraint_holds_at_lambda_zero():
    result = solve(Problem(S, COUNTS, norm=DiagonallyDominant()), 0.0)
    assert np.triu(result.precisions, 1).max() <= 0
    assert result.precisions.sum(axis=2).min() == pytest.approx(0.6, abs=1e-5)


@pytest.mark.parametrize("alpha", [0.5, 0.3, 0.1])
def test_the_reference_has_the_edges_of_the_optimum(alpha):
    problem = Problem(chains(12), COUNTS)
    best = solve(problem, alpha * problem.lam_max, tol=1e-12)
    for screen in (True, False):
        assert (
            solve(problem, best.lam, "cvxpy", screen=screen).edges.tolist() == best.edges.tolist()
        )


def matrix(expression=lambda thetas: lasso(thetas), constraints=lambda thetas: [], **methods):
    stated = {"expression": staticmethod(expression), "constraints": staticmethod(constraints)}
    return made(MatrixPenalty, **stated, **methods)


def edge(expression):
    return made(EdgePenalty, expression=staticmethod(expression))


REFUSED = {
    "concave": (matrix(lambda t: cp.sum(cp.sqrt(cp.abs(t[0])))), "not convex by CVXPY's rules"),
    "a vector": (matrix(lambda t: cp.norm(t[0], 2, axis=0)), r"not a scalar.*\(6,\)"),
    "no expression": (matrix(lambda t: None), "returns NoneType"),
    "too many classes": (matrix(lambda t: cp.norm1(t[2])), "list of 2 CVXPY matrices.*IndexError"),
    "a concave constraint": (matrix(constraints=lambda t: [cp.norm1(t[0]) >= 1]), "Constraint 1"),
    "no constraint": (matrix(constraints=lambda t: [True]), "Constraint 1"),
    "integers": (matrix(lambda t: cp.abs(cp.Variable(integer=True))), "integer variables"),
    "infeasible": (
        matrix(constraints=lambda t: [t[0][0, 1] >= 1, t[0][0, 1] <= -1]),
        "infeasible: no matrices",
    ),
    "indefinite": (
        matrix(constraints=lambda t: [t[0][0, 0] <= 0]),
        "infeasible: no positive definite",
    ),
    "unbounded in its variable": (matrix(lambda t: lasso(t) + cp.Variable()), "unbounded: its own"),
    "unbounded in theta": (matrix(lambda t: -100 * cp.trace(t[1])), "unbounded.*class 1"),
    "a prox that is twice too strong": (
        made(WholeGroup, prox=lambda s, v, t: WholeGroupWithProx().prox(v, 2 * t)),
        "prox is not the proximal step",
    ),
    "a prox that fails": (made(WholeGroup, prox=lambda s, v, t: v[7]), "prox fails on an array"),
    "a prox that forgets a constraint": (
        made(WholeGroupWithProx, constraints=lambda s, t: [t[0][0, 1] == 0]),
        "prox is not the proximal step",
    ),
    "a wrong value": (made(WholeGroup, value=lambda s, v: np.abs(v).sum()), "value gives"),
    "edges: concave": (edge(lambda v: cp.sum(cp.sqrt(cp.abs(v)), axis=0)), "not convex by CVXPY"),
    "edges: tied": (edge(lambda v: cp.normNuc(v)), "a scalar for each pair.*MatrixPenalty"),
    "edges: infeasible": (edge(lambda v: cp.transforms.indicator([v >= 1, v <= 0])), "infeasible"),
    "edges: unbounded": (edge(lambda v: cp.sum(v, axis=0)), "unbounded"),
    "edges: own variables": (
        edge(lambda v: cp.norm(v - cp.Variable(v.shape), 2, axis=0)),
        "variables of its own",
    ),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_bad_penalty_is_refused_by_name(fault):
    norm, message = REFUSED[fault]
    with pytest.raises(ValueError, match=message):
        solve(Problem(S, COUNTS, norm=norm), LAM)


def test_a_penalty_that_leaves_a_singular_class_free_is_unbounded():
    singular = np.stack([S[0], np.ones((P, P))])
    with pytest.raises(SingularCovarianceError, match=r"class 1 is singular.*unbounded"):
        solve(Problem(singular, COUNTS, norm=matrix(lambda t: lasso(t[:1]))), LAM)


@pytest.mark.parametrize("kind", [MaxNorm, WholeGroup])
def test_a_large_problem_needs_a_prox(kind):
    with pytest.raises(ValueError, match=r"20,000 entries.*Add a prox"):
        Problem([np.eye(150)] * 2, COUNTS, norm=kind())


def test_with_a_prox_a_large_problem_is_solved():
    wide = chains(150)
    known = Problem(wide, COUNTS)
    expected = solve(known, 0.5 * known.lam_max)
    result = solve(Problem(wide, COUNTS, norm=WholeGroupWithProx()), expected.lam)
    assert result.objective == pytest.approx(expected.objective, abs=1e-6 * known.size)


@pytest.mark.parametrize("options", [{"l1": 1.0}, {"weights": np.ones((P, P))}, {"latent": 1.0}])
def test_a_matrix_penalty_takes_no_other_terms(options):
    with pytest.raises(ValueError, match=f"takes no.*{next(iter(options))}"):
        Problem(S, COUNTS, norm=Hubs(), **options)


@pytest.mark.parametrize("solver", ["cd", "gradient", "newton"])
def test_solvers_for_edges_refuse_a_matrix_penalty(solver):
    with pytest.raises(ValueError, match="Hubs is a MatrixPenalty"):
        solve(Problem(S, COUNTS, norm=Hubs()), LAM, solver)


@pytest.mark.parametrize(("kind", "message"), [(Hubs, "tie pairs"), (MaxNorm, "Add a prox")])
def test_theorem_1_is_checked_only_where_it_can_be(kind, message):
    with pytest.raises(ValueError, match=message):
        check_theorem1(quick=True, norm=kind())


@pytest.mark.parametrize("kind", [WholeGroup, WholeGroupWithProx, MaxNorm])
def test_the_default_solver_keeps_its_contract(kind):
    check_solver("auto", kind())


@pytest.mark.parametrize("kind", [WholeGroup, StatedGroup])
def test_the_estimators_take_a_stated_penalty(kind):
    X, y = load_iris(return_X_y=True)
    model = pickle.loads(pickle.dumps(clone(SQDA(0.3, norm=kind(), tol=1e-8)).fit(X, y)))
    expected = SQDA(0.3, tol=1e-8).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-3)
    assert not SQDA(1, norm=kind()).fit(X, y).graph().edges
    graphs = [JointGraphicalLasso(0.3, norm=norm).fit(X, y).graph() for norm in (kind(), None)]
    assert set(graphs[0].edges) == set(graphs[1].edges)


def test_the_searches_take_a_matrix_penalty():
    X, y = load_iris(return_X_y=True)
    norm = WholeGroupWithProx()
    assert AutoSQDA(norm=norm, poolings=[0], ridges=[0.03]).fit(X, y).score(X, y) > 0.95
    assert JointGraphicalLasso("cv", norm=norm).fit(X, y).graph().edges
