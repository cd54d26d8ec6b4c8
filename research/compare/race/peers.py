"""Other libraries' solvers, each given our problem in its own terms."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from unittest.mock import patch

import numpy as np

from sqda.compare.race.stopwatch import Stopwatch
from sqda.compare.race.workloads import Workload
from sqda.runtime.arrays import Floats
from sqda.solvers import FusedNorm


def nilearn(workload: Workload, watch: Stopwatch) -> None:
    """nilearn divides the class sizes by N, so its alpha is λ / N."""
    from nilearn.connectome import group_sparse_covariance

    def probe(*state: Any) -> None:
        watch.count()
        watch.grade(np.moveaxis(state[6], 2, 0))

    subjects, alpha = workload.classes(), watch.lam / len(workload.y)
    watch.restart()
    group_sparse_covariance(subjects, alpha, max_iter=10_000, tol=None, probe_function=probe)


def gglasso(workload: Workload, watch: Stopwatch) -> None:
    """GGLasso's ADMM. It has no callback, so the stopwatch rides on its stopping test."""
    from gglasso.solver import admm_solver

    problem, mu = _gglasso_problem(watch), watch.problem.latent

    def answer(state: Any) -> tuple[Floats, ...]:
        return (state[2] - state[3], state[3]) if mu else (state[2],)

    with _watched(admm_solver, "ADMM_stopping_criterion", answer, watch):
        admm_solver.ADMM_MGL(*problem, tol=0, rtol=0, max_iter=100_000, latent=bool(mu), mu1=mu)


def gglasso_newton(workload: Workload, watch: Stopwatch) -> None:
    """GGLasso's second-order solver, which starts from a rough answer of its ADMM."""
    from gglasso.solver import ppdna_solver

    problem = _gglasso_problem(watch)
    with _watched(ppdna_solver, "PPDNA_stopping_criterion", lambda state: (state[1],), watch):
        ppdna_solver.warmPPDNA(*problem, eps=1e-14, ppdna_params={"max_iter": 200})


def _gglasso_problem(watch: Stopwatch) -> tuple[Any, ...]:
    """GGLasso gives each class weight 1, so its lambda2 is λ / n_k; lambda1 must be positive."""
    S, lam = watch.problem.covariances.copy(), watch.lam / watch.problem.counts[0]
    norm, start = watch.problem.penalty.norm, np.stack([np.eye(S.shape[1])] * len(S))
    if isinstance(norm, FusedNorm):
        return S, lam, max(norm.fusion, 1e-12) * lam, "FGL", start
    return S, 1e-12 * lam, lam, "GGL", start


@contextmanager
def _watched(
    module: Any, name: str, answer: Callable[[Any], tuple[Floats, ...]], watch: Stopwatch
) -> Iterator[None]:
    """Start the clock, and grade the `answer` among the arguments of each call to a function."""
    function = getattr(module, name)

    def probe(*state: Any) -> Any:
        watch.count()
        watch.grade(*answer(state))
        return function(*state)

    with patch.object(module, name, probe):
        watch.restart()
        yield


def huge(workload: Workload, watch: Stopwatch) -> None:
    """huge's C++ core, which has no tolerance to set.

    It penalises the diagonal too, so it gets S − alpha I. Its Python wrapper would refuse that.
    """
    from pyhuge import _native_core

    S, alpha = _graphical_lasso_problem(watch)
    S -= alpha * np.eye(len(S))
    watch.restart()
    watch.grade(np.asarray(_native_core.hugeglasso(S, np.array([alpha]), False, False)["icov"]))


def skglm(workload: Workload, watch: Stopwatch) -> None:
    """skglm's graphical lasso."""
    from skglm.covariance import GraphicalLasso

    def fit(S: Floats, alpha: float, tol: float) -> Any:
        model = GraphicalLasso(alpha, max_iter=1000, tol=1000 * tol, inner_tol=tol)
        return model.fit(S, mode="precomputed").precision_

    _tightening(fit, watch)


def scikit_learn(workload: Workload, watch: Stopwatch) -> None:
    """scikit-learn's graphical lasso."""
    from sklearn.covariance import graphical_lasso

    def fit(S: Floats, alpha: float, tol: float) -> Any:
        return graphical_lasso(S, alpha, tol=100 * tol, enet_tol=tol, max_iter=1000)[1]

    _tightening(fit, watch)


def _graphical_lasso_problem(watch: Stopwatch) -> tuple[Floats, float]:
    return watch.problem.covariances[0].copy(), watch.lam / watch.problem.counts[0]


def _tightening(fit: Callable[[Floats, float, float], Any], watch: Stopwatch) -> None:
    """With no way to watch it, time whole calls at tighter tolerances until one is accurate."""
    for tol in 10.0 ** -np.arange(2, 11):
        S, alpha = _graphical_lasso_problem(watch)
        watch.restart()
        with suppress(FloatingPointError):  # a loose tolerance can lose positive definiteness
            watch.grade(fit(S, alpha, tol)[None])
