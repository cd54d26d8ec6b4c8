import cvxpy as cp
import numpy as np
import pytest

from sqda.solvers import EdgeNorm, FusedNorm, GroupNorm, Problem, solve, solve_path


class Quadratic(EdgeNorm):
    """The group norm again, but with nothing in closed form."""

    def value(self, v):
        return np.linalg.norm(v, axis=0)

    def prox(self, v, t):
        return v * np.maximum(1 - t / np.maximum(np.linalg.norm(v, axis=0), 1e-100), 0)

    def expression(self, v):
        return cp.norm(v, 2, axis=0)


class Fused(EdgeNorm):
    """A user's version of the fused norm, which does not ignore signs."""

    value, prox, expression = (
        staticmethod(getattr(FusedNorm(), name)) for name in ("value", "prox", "expression")
    )


@pytest.mark.parametrize("norm", [GroupNorm(), FusedNorm(0), FusedNorm(0.3), Quadratic()], ids=type)
@pytest.mark.parametrize("K", [1, 2, 5])
@pytest.mark.parametrize("l1", [0.0, 0.3])
def test_steps_and_levels_are_those_of_convex_programs(norm, K, l1):
    v, t = np.random.default_rng(K).normal(size=(K, 20)), np.linspace(0, 1.5, 20)
    z = cp.Variable(v.shape)
    penalty = t @ norm.expression(z) + l1 * cp.sum(cp.abs(z))
    cp.Problem(cp.Minimize(penalty + cp.sum_squares(z - v) / 2)).solve("CLARABEL")
    np.testing.assert_allclose(norm.prox_with_l1(v, t, l1), z.value, atol=1e-3)
    np.testing.assert_allclose(norm.project(v, t, l1), v - z.value, atol=1e-3)
    gains = cp.sum(cp.multiply(v, z) - l1 * cp.abs(z), axis=0)
    cp.Problem(cp.Maximize(cp.sum(gains)), [norm.expression(z) <= 1]).solve("CLARABEL")
    np.testing.assert_allclose(norm.level(v, l1), gains.value, atol=1e-6)
    np.testing.assert_allclose(EdgeNorm.level(norm, v, l1), norm.level(v, l1), rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_fused_norm_agrees_with_the_reference(seed, random_problem):
    sizes, norm = (30, 5, 50, 12, 21)[: 2 + seed % 4], FusedNorm([0.2, 1, 3][seed % 3])
    problem = random_problem(seed, sizes, 5, norm=norm, l1=float(seed > 4))
    lam = [0.5, 0.1][seed % 2] * problem.lam_max
    model, thetas = problem.to_cvxpy(lam)
    model.solve("SCS", eps=1e-9)
    result = solve(problem, lam, tol=1e-11)
    assert result.objective == pytest.approx(model.value, abs=1e-5)
    np.testing.assert_allclose(result.precisions, [t.value for t in thetas], atol=1e-3)
    assert problem.kkt_residual(result.precisions, lam) < 1e-2 * lam


@pytest.mark.usefixtures("uncompiled_gglasso")
def test_the_fused_norm_agrees_with_gglasso(random_problem):
    admm = pytest.importorskip("gglasso.solver.admm_solver")
    problem = random_problem(0, (40, 40), norm=FusedNorm(0.5))
    lam, start = 0.2 * problem.lam_max, np.stack([np.eye(7)] * 2)
    arguments = problem.covariances.copy(), lam / 40, 0.5 * lam / 40, "FGL", start
    expected = admm.ADMM_MGL(*arguments, tol=1e-11, rtol=1e-11)[0]["Theta"]
    theta = solve(problem, lam, tol=1e-13).precisions
    np.testing.assert_allclose(theta, expected, atol=1e-5)
    assert ((theta[0] == theta[1]) & (theta[0] != 0)).any()


def test_a_users_group_norm_has_the_built_in_path(random_problem):
    ours, theirs = (random_problem(1, l1=1.0, norm=norm) for norm in (None, Quadratic()))
    assert theirs.lam_max == pytest.approx(ours.lam_max, rel=1e-12)
    lams = ours.lam_max * np.array([0.9, 0.6, 0.1])
    for a, b in zip(*(solve_path(p, lams, tol=1e-12) for p in (ours, theirs)), strict=True):
        np.testing.assert_array_equal(a.edges, b.edges)
        np.testing.assert_allclose(a.precisions, b.precisions, atol=1e-4)


def overwriting(self, v, t):
    v[...] = Quadratic.prox(self, v, t)
    return v


FAULTS = {
    "shrinks too little": (
        "prox",
        lambda s, v, t: Quadratic.prox(s, v, 0.999 * t),
        "proximal step",
    ),
    "shrinks too much": ("prox", lambda s, v, t: Quadratic.prox(s, v, 1.001 * t), "proximal step"),
    "another norm's step": ("prox", lambda s, v, t: v - np.clip(v, -t, t), "proximal step"),
    "always zero": ("prox", lambda s, v, t: 0 * v, "proximal step"),
    "an absolute cut-off": ("prox", lambda s, v, t: Quadratic.prox(s, v, t + 1e-12), "proximal"),
    "no exact zeros": ("prox", lambda s, v, t: Quadratic.prox(s, v, t) + 1e-20 * v, "exact zeros"),
    "divides by zero": ("prox", lambda s, v, t: v * (1 - t / s.value(v)).clip(0), "NaN"),
    "one radius only": ("prox", lambda s, v, t: Quadratic.prox(s, v, float(t)), "prox fails"),
    "overwrites": ("prox", overwriting, "overwrites v"),
    "squared": ("value", lambda s, v: (v**2).sum(axis=0), "not a norm"),
    "a seminorm": ("value", lambda s, v: np.ptp(v, axis=0), "not a norm"),
    "the wrong axis": ("value", lambda s, v: np.linalg.norm(v, axis=-1), "turns shape"),
    "another norm stated": ("expression", lambda s, v: cp.norm(v, 1, axis=0), "same norm"),
    "not convex": ("expression", lambda s, v: cp.sqrt(cp.sum(v**2, axis=0)), "convex"),
    "a wrong level": ("level", lambda s, u, l1: np.abs(u).max(axis=0), "Mine.level is not"),
    "a wrong projection": ("project", lambda s, u, t, l1: u, "project is not"),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fault", FAULTS)
def test_methods_that_disagree_are_caught(fault, random_problem):
    name, method, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        random_problem(0, norm=type("Mine", (Quadratic,), {name: method})())


def test_a_norm_that_minds_signs_needs_its_own_step_for_l1(random_problem):
    assert random_problem(0, norm=Fused()).lam_max == pytest.approx(
        random_problem(0, norm=FusedNorm()).lam_max
    )
    with pytest.raises(ValueError, match=r"prox_with_l1.*override it"):
        random_problem(0, norm=Fused(), l1=1.0)


def test_refusals():
    with pytest.raises(ValueError, match="fusion is -1"):
        FusedNorm(-1)
    with pytest.raises(ValueError, match=r"not for FusedNorm. Use solver=.auto"):
        solve(Problem([[[1, 0.5], [0.5, 1]]], [9], norm=FusedNorm()), 1.0, "newton")
