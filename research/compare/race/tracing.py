"""See a `Solver`'s iterates, although it offers only those that may be accurate enough.

ADMM is watched through its `Split`. Our other methods always offer their last iterate, so they are
run again with a growing `max_iter`. A user's solver is run once, and its offers are its trace.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from time import perf_counter
from typing import Any, NoReturn

import numpy as np
from numpy.linalg import norm

from sqda.compare.race.stopwatch import TARGETS, Stopwatch
from sqda.compare.race.workloads import Workload
from sqda.runtime.arrays import Floats
from sqda.solvers import ADMM, Iterate, Problem, Solver, Start, solve
from sqda.solvers.methods import SOLVERS
from sqda.solvers.methods.admm import LatentSplit, Split
from sqda.solvers.solver import Supports, supports

# Each rerun goes one iteration further, until this many seconds have gone; then twice as far.
_PATIENT_SECONDS = 1.0
_MOST_OFFERS = 10_000


def is_rerun(solver: Solver) -> bool:
    """Tell whether it takes many runs to see this solver's iterates."""
    return type(solver) in SOLVERS.values() and type(solver) is not ADMM


def trace(solver: Any, workload: Workload, watch: Stopwatch) -> None:
    """Have the stopwatch grade a solver's iterates on the whole problem, without screening."""
    if not is_rerun(solver):
        _Relay(solver, watch).run(workload)
        return
    budget, started = 1, perf_counter()
    while True:
        shortened = replace(solver, max_iter=min(budget, solver.max_iter or budget))
        _Relay(shortened, watch, budget).run(workload)
        reached = watch.iterations or 0
        if reached < budget:  # it gave up
            return
        is_early = perf_counter() - started < _PATIENT_SECONDS
        budget = reached + 1 if is_early else 2 * reached


class _RunEndedError(Exception):
    """Leaves `solve` before it certifies anything."""


@dataclass
class _Relay:
    """Stands in for a solver, and hands its offers to the stopwatch in place of the judge.

    A rerun has a `budget` of iterations, and passes over those that an earlier run showed.
    """

    solver: Solver
    watch: Stopwatch
    budget: int | None = None

    @property
    def supports(self) -> Supports:
        return supports(self.solver)

    def run(self, workload: Workload) -> None:
        problem = workload.problem()
        self.watch.restart()
        with suppress(_RunEndedError):
            solve(problem, self.watch.lam, self, TARGETS[-1], screen=False, n_jobs=1)

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> NoReturn:
        residuals = None
        if type(self.solver) is ADMM:
            split = _WatchedLatent(problem, lam) if problem.latent else _Watched(problem, lam)
            offers = self.solver.iterates(problem, lam, tol, start, split)
            residuals = split.residuals
        else:
            offers = self.solver.iterates(problem, lam, tol, start)
        for offer in islice(offers, _MOST_OFFERS):
            if self.budget and offer.n_iter <= (self.watch.iterations or 0):
                continue
            self.watch.iterations = offer.n_iter
            self.watch.grade(np.asarray(offer.precisions), offer.low_rank, residuals=residuals)
            if self.budget and offer.n_iter >= self.budget:
                break
        raise _RunEndedError


class _Watched(Split):
    """Offers every iterate of ADMM, and keeps the matrices from which its residuals follow."""

    offer_every = 1

    def begin(self, start: Start, rho: Floats) -> tuple[Floats, Floats]:
        self.Z, u = super().begin(start, rho)
        return self.Z, u

    def update_theta(self, v: Floats, rho: Floats) -> Floats:
        self.theta, self.rho = super().update_theta(v, rho), rho
        return self.theta

    def offer(self, Z: Floats, multiplier: Floats, n_iter: int) -> Iterate:
        self.earlier, self.Z, self.multiplier = self.Z, Z, multiplier
        return super().offer(Z, multiplier, n_iter)

    def residuals(self) -> tuple[float, float]:
        """Return ‖Θ − Z‖ / ‖Θ‖ and ‖Z − the earlier Z‖ / ‖u‖, in the units where ρ is 1."""
        units = np.sqrt(self.rho)
        primal = norm(units * (self.theta - self.Z)) / norm(units * self.theta)
        dual = norm(units * (self.Z - self.earlier)) / norm(self.multiplier / units)
        return float(primal), float(dual)


class _WatchedLatent(_Watched, LatentSplit):
    """The same with latent variables."""
