"""Run each solver under one stopwatch, which grades its iterates off the clock.

The default solver is timed over whole calls to `solve`, with screening and its certificate. Every
other one is stopped at its first accurate iterate and pays for no certificate, which favours it.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

from sqda.compare.race.untuned import Untuned
from sqda.compare.race.workloads import Workload
from sqda.solvers import Problem, solve
from sqda.solvers.arrays import Floats
from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.reference import Reference
from sqda.solvers.solver import Solver
from sqda.solvers.starts import starting_point

TARGETS = (1e-4, 1e-6)
OURS, PEERS = ("cd", "admm", "cvxpy"), ("nilearn", "gglasso")
_MOST_CVXPY_FEATURES = 64


class _FinishedError(Exception):
    """Unwinds a solver that is accurate enough."""


@dataclass
class Stopwatch:
    """Reports (seconds, suboptimality) for each iterate, and keeps the last."""

    problem: Problem
    lam: float
    optimum: float
    report: Callable[[float, float], None]
    last: tuple[Floats, Floats | None] | None = None
    _started: float = field(default_factory=perf_counter)

    def restart(self) -> None:
        """Set the clock to zero."""
        self._started = perf_counter()

    def grade(self, precisions: Floats, dual: Floats | None = None, may_stop: bool = True) -> None:
        """Record an iterate, and end the run if it is within the last target."""
        seconds = perf_counter() - self._started
        size = self.problem.counts.sum() * self.problem.n_features
        excess = (self.problem.objective(precisions, self.lam) - self.optimum) / size
        self.report(seconds, excess)
        self.last = precisions.copy(), dual
        if may_stop and excess <= TARGETS[-1]:
            raise _FinishedError
        self._started = perf_counter() - seconds


def obstacle(name: str, workload: Workload) -> str | None:
    """Say why this contender cannot run this workload, if it cannot."""
    sizes = {len(rows) for rows in workload.classes()}
    if name in PEERS and not find_spec(name):
        return 'not installed: pip install ".[peers]"'
    if name == "gglasso" and len(sizes) > 1:
        return "not applicable: unequal classes"
    if name == "nilearn" and workload.ridge:
        return "not applicable: takes rows, so no ridge"
    if name == "cvxpy" and workload.X.shape[1] > _MOST_CVXPY_FEATURES:
        return f"not run: p > {_MOST_CVXPY_FEATURES}"
    return None


def run(name: str, workload: Workload, watch: Stopwatch) -> None:
    """Run one contender until the stopwatch ends it, or it gives up."""
    with suppress(_FinishedError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own view of convergence is not the judge
        CONTENDERS[name](workload, watch)


def _default(workload: Workload, watch: Stopwatch) -> None:
    for tol in (1e-2, *TARGETS):
        problem = workload.problem()
        watch.restart()
        watch.grade(solve(problem, watch.lam, tol=tol, n_jobs=1).precisions, may_stop=False)


def _traced(solver: Solver, workload: Workload, watch: Stopwatch) -> None:
    problem = workload.problem()
    watch.restart()
    start = starting_point(problem, watch.lam)
    for iterate in solver.iterates(problem, watch.lam, TARGETS[0], start):
        watch.grade(iterate.precisions, iterate.covariances)


def _nilearn(workload: Workload, watch: Stopwatch) -> None:
    """nilearn divides the class sizes by N, so its alpha is λ / N."""
    from nilearn.connectome import group_sparse_covariance

    def probe(*state: Any) -> None:
        watch.grade(np.moveaxis(state[6], 2, 0))

    subjects, alpha = workload.classes(), watch.lam / len(workload.y)
    watch.restart()
    group_sparse_covariance(subjects, alpha, max_iter=10_000, tol=None, probe_function=probe)


def _gglasso(workload: Workload, watch: Stopwatch) -> None:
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


CONTENDERS: dict[str, Callable[[Workload, Stopwatch], None]] = {
    "cd": _default,
    "untuned cd": partial(_traced, Untuned()),
    "admm": partial(_traced, ADMM()),
    "cvxpy": partial(_traced, Reference()),
    "nilearn": _nilearn,
    "gglasso": _gglasso,
}
