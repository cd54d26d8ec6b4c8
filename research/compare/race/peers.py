"""Other libraries' solvers, each given our problem in its own terms."""

from typing import Any
from unittest.mock import patch

import numpy as np

from sqda.compare.race.stopwatch import Stopwatch
from sqda.compare.race.workloads import Workload


def nilearn(workload: Workload, watch: Stopwatch) -> None:
    """nilearn divides the class sizes by N, so its alpha is λ / N."""
    from nilearn.connectome import group_sparse_covariance

    def probe(*state: Any) -> None:
        watch.grade(np.moveaxis(state[6], 2, 0))

    subjects, alpha = workload.classes(), watch.lam / len(workload.y)
    watch.restart()
    group_sparse_covariance(subjects, alpha, max_iter=10_000, tol=None, probe_function=probe)


def gglasso(workload: Workload, watch: Stopwatch) -> None:
    """GGLasso gives each class weight 1, so its lambda2 is λ / n_k; lambda1 must be positive.

    It has no callback, so the stopwatch rides on its stopping test.
    """
    from gglasso.solver import admm_solver

    criterion = admm_solver.ADMM_stopping_criterion

    def probe(*state: Any) -> Any:
        watch.grade(state[2])
        return criterion(*state)

    S, lam = watch.problem.covariances.copy(), watch.lam / watch.problem.counts[0]
    start = np.stack([np.eye(S.shape[1])] * len(S))
    with patch.object(admm_solver, "ADMM_stopping_criterion", probe):
        watch.restart()
        admm_solver.ADMM_MGL(S, 1e-12 * lam, lam, "GGL", start, tol=0, rtol=0, max_iter=100_000)
