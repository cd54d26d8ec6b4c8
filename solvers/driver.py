"""Run any solver on a problem at one λ. The driver

1. splits the features into Theorem 1's independent blocks (`screening`);
2. starts each block from the solution at the previous λ (`methods.starts`);
3. asks the solver for iterates until one is certified (`certificates`);
4. adds the blocks' objectives and gaps up into one `Result`.

For our own coordinate descent, `sparse_driver` first takes the blocks that it can do more quickly.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.progress import report
from sqda.runtime.tasks import run_tasks
from sqda.solvers import sparse_driver
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.certificates.gap import Grade, Judge, check_step_used
from sqda.solvers.inputs.checks import check_invertible
from sqda.solvers.linalg import EPSILON, ROUNDING, inverses, outers
from sqda.solvers.methods.auto import Auto
from sqda.solvers.methods.starts import starting_point
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.norms import DifferenceNorm, GroupNorm
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.result import Result
from sqda.solvers.solver import Iterate, Solver, Start, supports
from sqda.solvers.sparse_driver import Solved, Task, batches

# λ_max is only as accurate as W, whose error is the square root of the gap.
_FREE_EDGES_GAP = 1e-14
# At this λ, `DifferenceNorm` makes the classes' entries equal in any units.
_FUSING = 1e150
# A block of so many features can take long enough to need a report of its progress.
_SLOW_BLOCK = 200
# Small blocks share a task, of up to this many entries a class.
_BATCH_ENTRIES = 4000


@dataclass
class Driver:
    """One solver on one problem. It keeps the blocks' own problems from one λ to the next."""

    problem: Objective
    solver: Solver
    tol: float
    screen: bool
    n_jobs: int | None
    _parts: dict[bytes, Objective] = field(default_factory=dict)

    def solve(self, lam: float, last: Result | None) -> Result:
        """Return the result at λ. `last` is any earlier one, from which to start."""
        problem, solver, tol = self.problem, self.solver, self.tol
        blocks, solved = problem.screening.split(lam, self.screen), list[Solved]()
        if sparse_driver.applies(problem, solver, lam, tol):
            problem.screening.check_memory(blocks, self.screen, sparse=True)
            whole = Task(problem, blocks, blocks, lam, tol, getattr(solver, "max_iter", None), last)
            solved, blocks = sparse_driver.solve_sparse(whole, self.n_jobs)
        problem.screening.check_memory(blocks, self.screen, supports(solver).working_copies)
        self._parts = {f.tobytes(): self._parts.get(f.tobytes()) or problem.take(f) for f in blocks}
        tasks = list(batches(blocks, (len(block) ** 2 for block in blocks), _BATCH_ENTRIES))
        jobs = (tuple(self._job(features, lam, last) for features in task) for task in tasks)
        done = run_tasks(_run_all, jobs, "Blocks", self.n_jobs, total=len(tasks))
        solved[:0] = map(_solved, blocks, chain.from_iterable(done))
        return _combine(problem, lam, tol, solved)

    def _job(self, features: Indices, lam: float, last: Result | None) -> Callable[[], Grade]:
        job = partial(_solve_block, self._parts[features.tobytes()], lam, self.solver, self.tol)
        if last is None:
            return job
        low_rank = None if last.low_rank is None else last.low_rank.copy()
        earlier = Start(last.blocks.take(features), last.dual_blocks.take(features), low_rank)
        return partial(job, earlier, last.lam)


def _run_all(*jobs: Callable[[], Grade]) -> list[Grade]:
    return [job() for job in jobs]


def _solve_block(
    problem: Objective,
    lam: float,
    solver: Solver,
    tol: float,
    earlier: Start | None = None,
    earlier_lam: float = np.inf,
) -> Grade:
    """Solve one block: in closed form, by an `earlier` solution that still holds, or by steps."""

    def iterates() -> Generator[Iterate, None, None]:
        if lam == 0 and problem.penalty.vanishes(problem.n_classes):
            if problem.penalty.free is None:
                check_invertible(problem.covariances, problem.names)
            else:
                starting_point(problem, lam, Auto())  # or the error that blames the free edges
            yield Iterate(inverses(problem.covariances), problem.covariances, 0)
            return
        if earlier and earlier_lam <= lam:
            yield Iterate(earlier.precisions, earlier.covariances, 0, earlier.low_rank)
        start = starting_point(problem, lam, Auto(), earlier, earlier_lam)
        yield from solver.iterates(problem, lam, tol, start)

    judge = Judge(problem, lam, tol)
    offers = _reported(iterates(), judge) if problem.n_features >= _SLOW_BLOCK else iterates()
    with closing(offers):
        grade = judge.watch(offers)
    grade = grade or judge.salvage(starting_point(problem, lam, Auto()))
    if grade.gap <= tol:
        check_step_used(problem, grade, lam, tol)
    return grade._replace(n_iter=judge.n_iter)


def _reported(iterates: Iterator[Iterate], judge: Judge) -> Generator[Iterate, None, None]:
    """Yield the iterates, and report how many of the digits of `tol` their gap has reached."""
    label, wanted = "Digits of the gap", max(math.ceil(-math.log10(judge.tol)), 1)
    try:
        for iterate in iterates:
            yield iterate
            gap = judge.best.gap if judge.best and judge.best.gap < 1 else 1.0
            report(label, min(int(-math.log10(gap)), wanted - 1), wanted)
    finally:
        report(label, wanted, wanted)


def fit_free_edges(problem: Objective, dense_gap: float) -> Result:
    """Return the solution at λ_max of a problem in which something is not penalised by λ.

    That may be some edges, what the classes share, or hidden factors. The solution is the best fit
    of those alone, which is optimal for as long as its u = n (W − S) stays a subgradient. A dense
    one is solved to `dense_gap`.
    """
    levels = problem.screening.forest.levels
    # Between the blocks W is 0, so there the forest has the levels.
    lam_max = 0.0 if problem.latent else float(levels[levels < np.inf].max(initial=0.0))
    blocks, grades = problem.screening.split(lam_max, screen=True), []
    problem.screening.check_memory(blocks, screen=True)
    gap = dense_gap if problem.latent or problem.penalty.differential else _FREE_EDGES_GAP
    for part in map(problem.take, blocks):
        weights = part.penalty.weights
        weights = np.ones((part.n_features,) * 2) if weights is None else weights
        if part.penalty.differential:
            pattern = np.where(np.isin(weights, (0, np.inf)), weights, 1)
            no_edges, lam = Penalty(0.0, pattern, DifferenceNorm(), differential=True), _FUSING
        else:
            pattern = np.where(weights == 0, 0, np.inf)
            np.fill_diagonal(pattern, 1)
            is_constrained = part.penalty.constrains(part.n_classes)
            norm = part.penalty.norm if is_constrained else GroupNorm()
            no_edges, lam = Penalty(0.0, pattern, norm), 0.0
        grades.append(_solve_block(part.replaced(penalty=no_edges), lam, Auto(), gap))
        moves = grades[-1].covariances - part.covariances
        # Classes that are alike leave only rounding errors, and need no λ.
        moves[np.abs(moves) <= ROUNDING * outers(np.sqrt(part.variances))] = 0
        lam_max = max(lam_max, part.penalty.top_level(part.counts[:, None, None] * moves))
    return _combine(problem, lam_max, gap, list(map(_solved, blocks, grades)))


def _solved(features: Indices, grade: Grade) -> Solved:
    theta, W = Block(features, grade.precisions), Block(features, grade.covariances)
    excess = len(features) * grade.gap
    return Solved([theta], [W], grade.objective, excess, grade.n_iter, grade.low_rank)


def _combine(problem: Objective, lam: float, tol: float, parts: list[Solved]) -> Result:
    """Add up the blocks. Between blocks W = 0 is feasible, so their bounds add up too."""
    thetas, duals, objective, excess, n_iter = [], [], 0.0, 0.0, 0
    for part in parts:
        thetas += part.precisions
        duals += part.covariances
        objective, excess = objective + part.objective, excess + part.excess
        n_iter = max(n_iter, part.n_iter)
    theta = BlockDiagonal.assemble(1 / problem.variances, thetas)
    if n_lone := problem.n_features - sum(len(block.features) for block in thetas):
        logs = np.log(problem.variances)
        if thetas:
            logs[:, np.concatenate([block.features for block in thetas])] = 0
        objective += float(problem.counts @ (n_lone + logs.sum(axis=1)))
        excess += n_lone * EPSILON
    gap = excess / problem.n_features
    if problem.penalty.separable:
        dual = BlockDiagonal(problem.variances, tuple(duals))
    else:  # W may have a diagonal of its own
        dual = BlockDiagonal.assemble(problem.variances, duals)
    low_rank = None
    if problem.latent:  # so there is at most one block, which has every feature
        given = parts[0].low_rank if parts else None
        low_rank = np.zeros(problem.covariances.shape) if given is None else given
    differential = problem.penalty.differential
    return Result(
        lam, objective, gap, bool(gap <= tol), n_iter, theta, dual, low_rank, differential
    )
