"""The one clock of the race, which stands still while an answer is graded."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from time import perf_counter

from sqda.runtime.arrays import Floats
from sqda.solvers import Iterate, Problem, Result

TARGETS = (1e-4, 1e-6)
Residuals = tuple[float | None, float | None]


class FinishedError(Exception):
    """Unwinds a solver that is accurate enough, or out of time."""


@dataclass
class Stopwatch:
    """Grades answers off the clock, and keeps the last.

    For each it reports the seconds, the suboptimality, the iterations, and ADMM's two residuals.
    """

    problem: Problem
    lam: float
    optimum: float
    report: Callable[..., None]
    time_limit: float = float("inf")
    timed_out: bool = False
    last: Iterate | Result | None = None
    iterations: int | None = None
    _started: float = field(default_factory=perf_counter)

    def restart(self) -> None:
        """Set the clock to zero."""
        self._started = perf_counter()

    def count(self) -> None:
        """Note that a peer has taken another iteration."""
        self.iterations = (self.iterations or 0) + 1

    def grade(
        self,
        precisions: Floats,
        low_rank: Floats | None = None,
        *,
        residuals: Callable[[], Residuals] | None = None,
    ) -> None:
        """Record an uncertified answer, and end the run if it is within the last target."""
        seconds = perf_counter() - self._started
        excess = self._excess(precisions, low_rank)
        self.last = deepcopy(Iterate(precisions, None, self.iterations or 0, low_rank))
        self._record(seconds, excess, residuals() if residuals else (None, None))
        if excess <= TARGETS[-1]:
            raise FinishedError
        self._started = perf_counter() - seconds

    def grade_call(self, result: Result, tol: float) -> None:
        """Record a certified call. It gets credit for the tolerance that it was given, no more."""
        seconds = perf_counter() - self._started
        self.last, self.iterations = result, result.n_iter
        excess = self._excess(result.precisions, result.low_rank)
        self._record(seconds, max(excess, result.gap, tol))

    def _record(self, seconds: float, excess: float, residuals: Residuals = (None, None)) -> None:
        self.timed_out = seconds > self.time_limit
        if self.timed_out:
            raise FinishedError
        self.report(seconds, excess, self.iterations, *residuals)

    def _excess(self, precisions: Floats, low_rank: Floats | None) -> float:
        objective = self.problem.objective(precisions, self.lam, low_rank)
        return float((objective - self.optimum) / self.problem.size)
