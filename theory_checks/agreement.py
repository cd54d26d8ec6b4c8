"""Set the CVXPY statement against ADMM, on the models that go beyond the paper's.

The two share only the problem's data. Both are also held to F as it is written out here, so a
mistake in what they share shows too.
"""

from typing import Any

import numpy as np
import pandas as pd

from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back
from sqda.solvers import EdgePenalty, Problem, Result, solve
from sqda.solvers.penalties.edge_penalty import Radii, soft_threshold
from sqda.theory_checks.verdicts import Verdict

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


def _objective_by_definition(S: Floats, result: Result) -> float:
    theta, L, pairs = result.precisions, result.low_rank, ~np.eye(_P, dtype=bool)
    misfit = _COUNTS @ (np.sum(S * theta, axis=(1, 2)) - np.linalg.slogdet(theta)[1])
    if L is None:
        return float(misfit + _LAM * (np.abs(theta) + theta**2)[:, pairs].sum())
    price = _MU * _COUNTS @ np.trace(L, axis1=1, axis2=2)
    return float(misfit + _LAM * np.linalg.norm(theta + L, axis=0)[pairs].sum() + price)
