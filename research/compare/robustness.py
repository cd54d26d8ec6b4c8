"""How often the solvers certify hard problems: `python -m sqda.compare.robustness`.

Name any solvers after it. Add --fused for the fused norm, --latent for 500 problems with hidden
factors, or --large for 200 larger problems.

Each claim is graded again here, in extended precision, by code that shares nothing with `Problem`.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from sqda.output.terminal import plain_errors, progress_bars, show_frame
from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import run_tasks
from sqda.solvers import FusedNorm, Problem, Result, solve

TOL = 1e-6
# ADMM gets a tenth of its usual iterations, and the reference only the smallest problems.
_MOST_STEPS = {"admm": 1000}
_MOST_REFERENCE_FEATURES = 6


@dataclass(frozen=True)
class Case:
    """A problem's plain arrays."""

    S: Floats
    n: Floats
    weights: Floats
    l1: float
    lam: float
    fused: bool = False
    latent: float | None = None

    def problem(self) -> Problem:
        """Return it under the group norm, or under `FusedNorm()`."""
        norm = FusedNorm() if self.fused else None
        return Problem(
            self.S, self.n, l1=self.l1, weights=self.weights, norm=norm, latent=self.latent
        )


def draw_case(seed: int, number: int, fused: bool = False, large: bool = False) -> Case:
    """Draw K 1 to 5, p 2 to 16, classes of 2 to 200 rows, and λ from 10⁻⁵ λ_max up.

    Sizes and λ are log-uniform. Each of these comes in a third of the cases: collinear columns,
    columns on scales from 10⁻³ to 10³, classes likewise, weights from 0.1 to 10, and λ₁.
    A `large` one has p from 50 to 500, and λ from a hundredth of λ_max up.
    """
    rng = np.random.default_rng([seed, number])
    K, p = int(rng.integers(1, 6)), int(rng.integers(2, 17))
    p = round(50 * 10 ** rng.random()) if large else p
    collinear, column_scales, class_scales, weighted, with_l1 = rng.random(5) < 1 / 3
    n = np.round(np.exp(rng.uniform(np.log(2), np.log(200), K)))
    shared = np.diag(10 ** rng.uniform(-3, 3, p) if column_scales else np.ones(p))
    if collinear:
        for j in rng.choice(np.arange(1, p), max(p // 4, 1), replace=False):
            sources = rng.choice(j, min(j, 2), replace=False)
            shared[:, j] = shared[:, sources] @ rng.normal(size=len(sources))
    S = np.empty((K, p, p))
    for k in range(K):
        mixing = np.eye(p) + rng.uniform(0, 1) * rng.normal(size=(p, p))
        rows = rng.normal(size=(int(n[k]), p)) @ mixing @ shared
        S[k] = np.cov(rows.T * (10 ** rng.uniform(-3, 3) if class_scales else 1), bias=True)
    upper = np.triu(10 ** rng.uniform(-1, 1, (p, p)) if weighted else np.ones((p, p)), 1)
    weights = upper + upper.T + np.eye(p)
    u = np.triu(n[:, None, None] * S, 1) / weights
    share = 10 ** rng.uniform(-2 if large else -5, 0)
    l1 = share * rng.uniform(0, 0.9) * np.abs(u).max() if with_l1 else 0.0
    if fused:
        levels = _fused_levels(u, l1)
    else:
        levels = np.linalg.norm(np.maximum(np.abs(u) - l1, 0), axis=0)
    return Case(S, n.astype(float), weights, float(l1), float(share * levels.max()), fused)


def with_factors(case: Case, seed: int, number: int) -> Case:
    """Allow hidden factors, at a μ from 0.01 to 1 times the largest that calls for one."""
    share = 10 ** np.random.default_rng([seed, number, 1]).uniform(-2, 0)
    moves = solve(case.problem(), case.lam).covariances - case.S
    return replace(case, latent=float(-share * np.linalg.eigvalsh(moves).min()))


def _fused_levels(u: Any, l1: Any) -> Any:
    """Return the least λ at which no m classes' u sum to more than m (λ₁ + λ (1 + K − m))."""
    m, ascending = np.arange(1, len(u) + 1)[:, None, None], np.sort(u, axis=0)
    sums = np.maximum(ascending[::-1].cumsum(axis=0), -ascending.cumsum(axis=0))
    return ((sums / m - l1) / (1 + len(u) - m)).max(axis=0, initial=0)


def proven_gap(case: Case, result: Result) -> float:
    """Return (F − D) / (N p) for the result's Θ and W, after pulling W into the dual ball."""
    S, theta, W = (a.astype(np.longdouble) for a in (case.S, result.precisions, result.covariances))
    n, p = case.n[:, None, None], S.shape[1]
    weights = case.weights * (1 - np.eye(p))
    L = np.zeros_like(theta) if result.low_rank is None else result.low_rank.astype(np.longdouble)
    A, u = theta + L, n * (W - S)
    sizes = np.sqrt((A**2).sum(axis=0))
    if case.fused:
        sizes = np.abs(A).sum(axis=0) + np.abs(A - A[:, None]).sum(axis=(0, 1)) / 2
        # Past the ball by some λ, u is in it again once shrunk by that excess over λ + λ₁ / K.
        excess = np.maximum(_fused_levels(u / case.weights, case.l1) - case.lam, 0)
        u *= (1 - np.eye(p)) / (1 + excess / (case.lam + case.l1 / len(S)))
    else:
        beyond = np.sign(u) * np.maximum(np.abs(u) - case.l1 * weights, 0)
        length = np.sqrt((beyond**2).sum(axis=0))
        u -= beyond * np.maximum(length - case.lam * weights, 0) / np.where(length > 0, length, 1)
    penalty = case.lam * sizes + case.l1 * np.abs(A).sum(axis=0)
    primal = (n * S * theta).sum() - case.n @ exact_log_dets(theta) + (weights * penalty).sum()
    if case.latent:
        identity = np.eye(p)
        if np.isinf(exact_log_dets(L + 1e-10 * A * identity)).any():  # L is not semidefinite
            return np.inf
        primal += case.latent * (n * L * identity).sum()
        # W − S must stay above −μ I. Find by bisection the most of it that does.
        low, high = 0.0, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            if np.isfinite(exact_log_dets(middle * u / n + case.latent * identity)).all():
                low = middle
            else:
                high = middle
        u *= low
    dual = case.n @ (exact_log_dets(S + u / n) + p)
    return float((primal - dual) / (case.n.sum() * p))


def exact_log_dets(matrices: Any) -> Any:
    """Eliminate by hand, since LAPACK has no extended precision. −∞ unless positive definite."""
    rest, total = matrices, np.zeros(len(matrices), np.longdouble)
    while rest.size:
        pivots = rest[:, :1, :1]
        if not (pivots > 0).all():
            return total - np.inf
        total += np.log(pivots[:, 0, 0])
        rest = rest[:, 1:, 1:] - rest[:, 1:, :1] * rest[:, :1, 1:] / pivots
    return total


def judge_claim(result: Result, gap: float) -> dict[str, bool]:
    """Judge a claim. It is false if the proven gap is above `TOL` by more than rounding."""
    proven = -1e-3 * TOL <= gap <= 1.001 * TOL
    return {"certified": result.converged and proven, "false": result.converged and not proven}


def try_case(case: Case, solver: str) -> dict[str, Any]:
    """Solve one case, and grade it again."""
    problem = case.problem()
    with warnings.catch_warnings(action="ignore"):
        started = perf_counter()
        result = solve(problem, case.lam, solver, TOL, max_iter=_MOST_STEPS.get(solver), n_jobs=1)
        seconds = perf_counter() - started
    return {
        "solver": solver,
        **judge_claim(result, proven_gap(case, result)),
        "seconds": seconds,
        "iterations": result.n_iter,
    }


def measure_robustness(
    solvers: list[str],
    n_cases: int = 2000,
    seed: int = 0,
    fused: bool = False,
    large: bool = False,
    latent: bool = False,
) -> pd.DataFrame:
    """Return each solver's counts of true and false certificates, and its times."""
    cases = [draw_case(seed, number, fused, large) for number in range(n_cases)]
    if latent:
        cases = [with_factors(case, seed, number) for number, case in enumerate(cases)]
    tasks = [
        (case, solver)
        for solver in solvers
        for case in cases
        if solver != "cvxpy" or len(case.weights) <= _MOST_REFERENCE_FEATURES
    ]
    rows = run_tasks(try_case, tasks, "Problems", n_jobs=1)
    by_solver = pd.DataFrame(rows).groupby("solver", sort=False)
    table = by_solver[["certified", "false"]].sum().assign(of=by_solver.size())
    table["median iterations"] = by_solver["iterations"].median()
    table["median s"] = by_solver["seconds"].quantile(0.5)
    table["99% s"] = by_solver["seconds"].quantile(0.99)
    return table.reset_index()


if __name__ == "__main__":
    with plain_errors():
        names = [word for word in sys.argv[1:] if not word.startswith("--")]
        kinds = {kind: f"--{kind}" in sys.argv for kind in ("fused", "large", "latent")}
        n_cases = 500 if kinds["latent"] else 2000
        with progress_bars():
            counts = measure_robustness(
                names or ["auto"], 200 if kinds["large"] else n_cases, 0, **kinds
            )
        show_frame(counts)
