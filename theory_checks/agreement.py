"""Compute a second way what both theorems' checks rely on, and see that the two ways agree.

Those checks use small, continuous problems and trust the duality gap. So they would pass with a
wrong gap, with screening that fails on wide data, with ties mishandled, or with the communities'
answers combined wrongly. Each of these is held to its definition, computed with SciPy.

On the models that go beyond the paper's, the CVXPY statement is set against ADMM. The two share
only the problem's data. Both are also held to F as it is written out here, so a mistake in what
they share shows too.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from sqda.classifiers import DRDA, CommunityBayes, rank_correlation
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.warning_filters import held_back
from sqda.solvers import EdgePenalty, Problem, Result, solve
from sqda.solvers.inputs.covariances import TILE
from sqda.solvers.penalties.edge_penalty import Radii, soft_threshold
from sqda.theory_checks.verdicts import Verdict

_SIZES = (60, 25, 15)
_ROUNDING = 1e-9
# The models of `check_agreement`.
_COUNTS = np.array([60.0, 25.0])
_P = 5
_LAM = 4.0
_MU = 0.3
_AGREEMENT = 1e-6


class ElasticNet(EdgePenalty):
    """‖θ_ij‖₁ + ‖θ_ij‖₂², which is no norm."""

    def expression(self, v: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.abs(v) + cp.square(v), axis=0)

    def value(self, v: Floats) -> Floats:
        return np.asarray((np.abs(v) + v**2).sum(axis=0))

    def prox(self, v: Floats, t: Radii) -> Floats:
        return soft_threshold(v, t) / (1 + 2 * t)


def check_agreement(seed: int) -> Verdict:
    """Solve a latent model and an elastic net both ways. All values of F are divided by N p."""
    rng, covariances = np.random.default_rng(seed), []
    for n in _COUNTS.astype(int):
        X = rng.normal(size=(n, _P)) + rng.normal(size=(n, 1))  # one hidden factor
        covariances.append(np.cov(X.T, bias=True))
    problems = {
        "latent variables": Problem(covariances, _COUNTS, latent=_MU),
        "elastic net": Problem(covariances, _COUNTS, norm=ElasticNet()),
    }
    rows = []
    for name, problem in problems.items():
        model, _ = problem.to_cvxpy(_LAM)
        with held_back():
            by_cvxpy = model.solve("SCS", eps=1e-8)
            result = solve(problem, _LAM, "admm", tol=_AGREEMENT / 10, max_iter=1000)
        by_definition = _objective_by_definition(np.array(covariances), result)
        values = np.array([by_cvxpy, result.objective, by_definition]) / problem.size
        rows.append((name, *values, np.ptp(values), result.gap))
    columns = ["model", "cvxpy", "admm", "by definition", "difference", "gap"]
    table = pd.DataFrame(rows, columns=columns)
    holds = (table["difference"] <= _AGREEMENT) & (table["gap"] <= _AGREEMENT)
    claim = "CVXPY and ADMM agree with latent variables, and with a penalty that is no norm"
    evidence = f"F differs by at most {table['difference'].max():.0e} N p in {len(table)} models"
    return Verdict("theorem1-agreement", claim, evidence, table, table[~holds])


def check_wide_screening(seed: int) -> Verdict:
    """Check the components of a table so wide that S̃ is formed in several tiles."""
    X, y = _chains(2 * TILE + 50, seed)
    problem = Problem.from_samples(X, y)
    scatters = [n * np.cov(X[y == k].T, bias=True) for k, n in enumerate(_SIZES)]
    levels = np.linalg.norm(scatters, axis=0)
    np.fill_diagonal(levels, 0)
    rows = []
    for alpha in (0.9, 0.7, 0.5, 0.4, 0.3):
        count, expected = connected_components(levels > alpha * levels.max())
        found = problem.components(alpha * levels.max())
        # Two partitions are equal if crossing them splits no part of either.
        crossed = len(set(zip(expected, found, strict=True)))
        rows.append((alpha, count, len(set(found)), crossed == count == len(set(found))))
    table = pd.DataFrame(rows, columns=["alpha", "expected", "found", "agrees"])
    claim = "Screening finds the same components on a table of over a thousand features"
    evidence = f"{table['agrees'].sum()} of {len(table)} partitions agree"
    return Verdict("theorem1-wide", claim, evidence, table, table[~table["agrees"]])


def check_gap(seed: int) -> Verdict:
    """Check that a rough answer's gap is at least (F − D) / (N p), from a feasible W."""
    cases = ("cd", 12, 0.2), ("gradient", 12, 0.2), ("admm", 12, 0.2), ("cd", 150, 0.5)
    rows = []
    for solver, p, alpha in cases:
        problem = Problem.from_samples(*_chains(p, seed))
        with held_back("At λ = .* the gap is"):
            result = solve(problem, alpha * problem.lam_max, solver, tol=1e-3, n_jobs=1)
        rows.append((solver, p, result.gap, _gap_by_definition(problem, result)))
    table = pd.DataFrame(rows, columns=["solver", "p", "reported", "by definition"])
    holds = table["reported"] >= table["by definition"] - _ROUNDING
    claim = "The reported duality gap is no smaller than its definition gives"
    evidence = f"it holds for {holds.sum()} of {len(table)} rough answers"
    is_rough = table["by definition"].max() > 100 * _ROUNDING  # or nothing was tested
    return Verdict("theorem1-gap", claim, evidence, table, table[~holds] if is_rough else table)


def check_ties(seed: int) -> Verdict:
    """Check both rank correlations on columns that take only a few values."""
    X, pairs = _chains(5, seed)[0].round(), list(combinations(range(5), 2))
    definitions: dict[str, Callable[[Floats, Floats], float]] = {
        "spearman": lambda a, b: 2 * np.sin(np.pi / 6 * stats.spearmanr(a, b).statistic),
        "kendall": lambda a, b: np.sin(np.pi / 2 * stats.kendalltau(a, b, variant="b").statistic),
    }
    errors = {
        name: max(abs(rank_correlation(X, name)[i, j] - of(X[:, i], X[:, j])) for i, j in pairs)
        for name, of in definitions.items()
    }
    claim = "With ties, R̂ uses mid-ranks and Kendall's τ-b"
    return _within_rounding("theorem2-ties", claim, errors)


def check_combination(seed: int) -> Verdict:
    """Check community Bayes with QDA members against Bayes' rule, with unequal priors."""
    X, y = _chains(6, seed)
    errors = {}
    for partition in ([[0, 1, 2], [3, 4, 5]], [[0, 1], [2, 3], [4, 5]]):
        joint = np.tile(np.log(_SIZES), (len(X), 1))
        for k in range(len(_SIZES)):
            for part in partition:
                own = X[y == k][:, part]
                density = stats.multivariate_normal(own.mean(axis=0), np.cov(own.T, bias=True))
                joint[:, k] += density.logpdf(X[:, part])
        model = CommunityBayes(DRDA(0, ridge=0), communities=partition, n_jobs=1).fit(X, y)
        difference = model.predict_proba(X) - softmax(joint, axis=1)
        errors[f"{len(partition)} communities"] = np.abs(difference).max()
    claim = "Combining independent communities' answers gives the posterior of Bayes' rule"
    return _within_rounding("theorem2-combination", claim, errors)


def _objective_by_definition(S: Floats, result: Result) -> float:
    theta, L, pairs = result.precisions, result.low_rank, ~np.eye(_P, dtype=bool)
    misfit = _COUNTS @ (np.sum(S * theta, axis=(1, 2)) - np.linalg.slogdet(theta)[1])
    if L is None:
        return float(misfit + _LAM * (np.abs(theta) + theta**2)[:, pairs].sum())
    price = _MU * _COUNTS @ np.trace(L, axis1=1, axis2=2)
    return float(misfit + _LAM * np.linalg.norm(theta + L, axis=0)[pairs].sum() + price)


def _chains(p: int, seed: int) -> tuple[Floats, Indices]:
    """Draw three unequal classes in which neighbours correlate, and shuffle the columns."""
    rng, y = np.random.default_rng(seed), np.repeat(range(len(_SIZES)), _SIZES)
    X = rng.normal(size=(len(y), p))
    for j, rho in enumerate(rng.uniform(0.2, 0.9, p - 1), start=1):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return rng.permutation(X, axis=1), y


def _gap_by_definition(problem: Problem, result: Result) -> float:
    """Return (F − D) / (N p), or infinity if the result's W is not feasible."""
    S, n, p = problem.covariances, problem.counts, problem.n_features
    theta, W, pairs = result.precisions, result.covariances, ~np.eye(p, dtype=bool)
    u = np.linalg.norm(n[:, None, None] * (W - S), axis=0)
    radii = result.lam * np.where(pairs, 1 + _ROUNDING, _ROUNDING)
    if (u > radii).any() or np.linalg.eigvalsh(W).min() <= 0:
        return np.inf
    F = n @ (np.sum(S * theta, axis=(1, 2)) - np.linalg.slogdet(theta)[1])
    F += result.lam * np.linalg.norm(theta, axis=0)[pairs].sum()
    return float((F - n @ (np.linalg.slogdet(W)[1] + p)) / (n.sum() * p))


def _within_rounding(name: str, claim: str, errors: dict[str, float]) -> Verdict:
    table = pd.DataFrame(errors.items(), columns=["case", "largest error"])
    evidence = f"the largest error is {table['largest error'].max():.0e}"
    return Verdict(name, claim, evidence, table, table[~(table["largest error"] <= _ROUNDING)])
