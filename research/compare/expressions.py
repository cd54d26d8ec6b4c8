"""Penalties that are only CVXPY expressions: `python -m sqda.compare.expressions [--hard]`.

It times three on a chain of 30 features, each in a process of its own. With --hard it counts
certificates on the ill-conditioned problems of `robustness`, under five others. Those have
conjugates in closed form, so each claim is graded again here, with NumPy alone.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from sqda.compare.releases import peak_memory
from sqda.compare.robustness import TOL, Case, draw_case, exact_log_dets, judge_claim
from sqda.output.terminal import plain_errors, progress_bars, show_frame
from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import run_tasks
from sqda.solvers import EdgePenalty, MatrixPenalty, Problem, Result, solve

_KNEE = 0.1
_HUB_ROUNDS = 5000


def off_diagonal(theta: Any) -> Any:
    """Return a CVXPY matrix with zeros on its diagonal."""
    return cp.multiply(1 - np.eye(theta.shape[0]), theta)


def lasso(thetas: list[Any]) -> Any:
    """Return the ℓ₁ norm of all the edges."""
    return sum(cp.sum(cp.abs(off_diagonal(theta))) for theta in thetas)


class Rows(MatrixPenalty):
    """ℓ₁, and the norms of the rows of Θ₁ − Θ₂."""

    def expression(self, thetas: list[Any]) -> Any:
        return lasso(thetas) + cp.sum(cp.norm(thetas[0] - thetas[1], 2, axis=1))


class Nuclear(MatrixPenalty):
    """ℓ₁, and the nuclear norm of Θ₁ − Θ₂."""

    def expression(self, thetas: list[Any]) -> Any:
        return lasso(thetas) + cp.normNuc(thetas[0] - thetas[1])


# Each penalty below also has `graded(theta, u, lam)`. That returns its value at Θ or more, a slope
# near u at which the conjugate of λ times it is finite, and that conjugate.


class Huber(MatrixPenalty):
    """Huber's function of every entry, the diagonal too."""

    def expression(self, thetas: list[Any]) -> Any:
        return sum(cp.sum(cp.huber(theta, _KNEE)) for theta in thetas)

    def graded(self, theta: Any, u: Any, lam: float) -> tuple[Any, Any, Any]:
        inner, u = np.minimum(np.abs(theta), _KNEE), u.clip(-2 * _KNEE * lam, 2 * _KNEE * lam)
        return np.sum(inner * (2 * np.abs(theta) - inner)), u, np.sum(u**2) / (4 * lam)


class ElasticNet(EdgePenalty):
    """ℓ₁ and the squares of the edges."""

    def expression(self, v: Any) -> Any:
        return cp.sum(cp.abs(v) + cp.square(v), axis=0)

    def graded(self, theta: Any, u: Any, lam: float) -> tuple[Any, Any, Any]:
        edges, u = _edges(theta), _edges(u)
        beyond = np.maximum(np.abs(u) - lam, 0)
        return np.sum(np.abs(edges) + edges**2), u, np.sum(beyond**2) / (4 * lam)


class Attractive(MatrixPenalty):
    """ℓ₁, with no negative partial correlation."""

    def expression(self, thetas: list[Any]) -> Any:
        return lasso(thetas)

    def constraints(self, thetas: list[Any]) -> list[Any]:
        return [off_diagonal(theta) <= 0 for theta in thetas]

    def graded(self, theta: Any, u: Any, lam: float) -> tuple[Any, Any, Any]:
        value = -np.sum(_edges(theta)) if _edges(theta).max() <= 0 else np.inf
        return value, _edges(np.maximum(u, -lam)), 0


class Hubs(MatrixPenalty):
    """The least Σ_j ‖column j of V‖₂, over all classes at once, for which V + Vᵀ has Θ's edges."""

    def expression(self, thetas: list[Any]) -> Any:
        halves = []
        for theta in thetas:
            shift = cp.Variable(theta.shape)
            halves.append(off_diagonal(theta) / 2 + shift - shift.T)
        return cp.sum(cp.norm(cp.vstack(halves), 2, axis=0))

    def graded(self, theta: Any, u: Any, lam: float) -> tuple[Any, Any, Any]:
        """Any V bounds the value. Sharing each edge in proportion to its ends' norms improves V."""
        squares, norms = (_edges(theta) ** 2).sum(axis=0), np.ones(theta.shape[1])
        for _ in range(_HUB_ROUNDS):
            shares = norms / np.add.outer(norms, norms)
            norms = np.sqrt((squares * shares**2).sum(axis=0)) + 1e-100
        lengths = 2 * np.sqrt((_edges(u) ** 2).sum(axis=(0, 1)))
        return norms.sum(), _edges(u) * lam / max(lengths.max(), lam), 0


class Spectral(MatrixPenalty):
    """The largest eigenvalue of each Θ_k."""

    def expression(self, thetas: list[Any]) -> Any:
        return sum(cp.lambda_max(theta) for theta in thetas)

    def graded(self, theta: Any, u: Any, lam: float) -> tuple[Any, Any, Any]:
        """On positive definite matrices this is the spectral norm, whose dual is the nuclear."""
        nuclear = np.abs(np.linalg.eigvalsh(u.astype(float))).sum(axis=1)
        largest = np.linalg.eigvalsh(theta.astype(float))[:, -1]
        return largest.sum(), u * (lam / np.maximum(nuclear, lam))[:, None, None], 0


TIMED = (Rows, Nuclear, Huber)
GRADED = (Huber, ElasticNet, Attractive, Hubs, Spectral)


def _edges(matrices: Any) -> Any:
    return matrices * (1 - np.eye(matrices.shape[1]))


def proven_gap(case: Case, penalty: Any, result: Result) -> float:
    """Return (F − D) / (N p) for the result's Θ and W, in extended precision."""
    S, theta, W = (a.astype(np.longdouble) for a in (case.S, result.precisions, result.covariances))
    n, p = case.n[:, None, None], S.shape[1]
    value, u, conjugate = penalty.graded(theta, n * (W - S), case.lam)
    primal = (n * S * theta).sum() - case.n @ exact_log_dets(theta) + case.lam * value
    dual = case.n @ (exact_log_dets(S + u / n) + p) - conjugate
    return float((primal - dual) / (case.n.sum() * p))


def try_case(seed: int, number: int) -> dict[str, Any]:
    """Solve one case, without its weights and λ₁. A refusal counts as not certified."""
    case, penalty = draw_case(seed, number), GRADED[number % len(GRADED)]()
    row, started = {"penalty": type(penalty).__name__}, perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = solve(Problem(case.S, case.n, norm=penalty), case.lam, tol=TOL)
    except ValueError:
        return row | {"certified": False, "false": False, "seconds": perf_counter() - started}
    seconds = perf_counter() - started
    return row | judge_claim(result, proven_gap(case, penalty, result)) | {"seconds": seconds}


def measure_robustness(n_cases: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return each penalty's counts of true and false certificates, and its times."""
    tasks = [(seed, number) for number in range(n_cases)]
    rows = run_tasks(try_case, tasks, "Problems", n_jobs=-1, prefer="processes")
    by_penalty = pd.DataFrame(rows).groupby("penalty", sort=False)
    table = by_penalty[["certified", "false"]].sum().assign(of=by_penalty.size())
    table["median s"], table["most s"] = by_penalty["seconds"].median(), by_penalty["seconds"].max()
    return table.reset_index()


def _chains(p: int = 30, n: int = 100) -> Floats:
    """Return the sample correlations of two chains, with partial correlations of 0.4 and 0.3."""
    rng, neighbours = np.random.default_rng(0), np.eye(p, k=1) + np.eye(p, k=-1)
    truths = [np.linalg.inv(np.eye(p) - size * neighbours) for size in (0.4, 0.3)]
    return np.array([np.corrcoef(rng.multivariate_normal([0] * p, W, n).T) for W in truths])


def time_solve(kind: type, solver: str) -> dict[str, Any]:
    """Check a penalty and solve at a fifth of the group norm's λ_max. The peak is the process's."""
    S, counts = _chains(), [100, 100]
    lam = 0.2 * float(np.linalg.norm(100 * _edges(S), axis=0).max())
    started = perf_counter()
    result = solve(Problem(S, counts, norm=kind()), lam, solver, n_jobs=1)
    seconds = perf_counter() - started
    row = {"penalty": kind.__name__, "solver": solver, "seconds": seconds}
    return row | {"peak MB": peak_memory() / 1e6, "gap": result.gap}


def measure_speed() -> pd.DataFrame:
    """Return each solver's seconds and memory on each timed penalty."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(time_solve, k, s) for k in TIMED for s in ("auto", "admm", "cvxpy")]
        return pd.DataFrame(run.result() for run in runs)


if __name__ == "__main__":
    with plain_errors():
        with progress_bars():
            measured = measure_robustness() if "--hard" in sys.argv else measure_speed()
        show_frame(measured)
