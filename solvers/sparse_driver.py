"""Solve and certify the blocks whose answers are sparse, in two ways that `driver` cannot.

- Small blocks are packed end to end. One compiled call sweeps and grades them all.
- A large block goes to `BandedDescent`, which keeps only W dense.

Both are coordinate descent under the group norm, graded by `certificates.sparse`. A block that
proves dense or slow is handed back, and the driver solves it as it does any other.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.memory import exceeded_limit
from sqda.runtime.tasks import Team, run_tasks
from sqda.solvers.blocks import AnyBlock, Block, BlockDiagonal
from sqda.solvers.certificates.sparse import grade_sparse
from sqda.solvers.linalg import EPSILON
from sqda.solvers.methods.auto import Auto
from sqda.solvers.methods.cd import BandedDescent, CoordinateDescent
from sqda.solvers.objective import Objective
from sqda.solvers.result import Result
from sqda.solvers.screening.splitting import LARGE
from sqda.solvers.solver import Solver

# Up to this many features, or to the second in one block, the plain way is as quick.
_FEWEST_FEATURES = 64
_FEWEST_CONNECTED = 200
# Single precision and the looser certificate reach this gap, with variances up to this far from 1.
_LEAST_TOL = 1e-9
_VARIANCE_RANGE = 1e12
# A block is sparse while its mean degree is at most a few, or this share of its size.
_FEW_EDGES = 12
_SPARSE_SHARE = 1 / 16
# Where the plain way would fit in memory, it takes over after so many sweeps.
_MOST_SWEEPS = 30
# A smaller block is quicker to start cold than to copy from the last solution.
_FEWEST_WARM = 32


class Solved(NamedTuple):
    """Some blocks' Θ and W, their F, and the sum of their gaps, each times its block's size."""

    precisions: list[AnyBlock]
    covariances: list[AnyBlock]
    objective: float
    excess: float
    n_iter: int
    low_rank: Floats | None = None


class Task(NamedTuple):
    """Some `blocks` of a problem, largest first. `names` are their features in the whole."""

    problem: Objective
    blocks: list[Indices]
    names: list[Indices]
    lam: float
    tol: float
    max_iter: int | None
    earlier: Result | None


def applies(problem: Objective, solver: Solver, lam: float, tol: float) -> bool:
    """Tell whether these ways may stand in for a solver."""
    return (
        problem.n_features > _FEWEST_FEATURES
        and type(solver) in (Auto, CoordinateDescent)
        and problem.has_kernels
        and problem.penalty.free is None
        and lam > 0
        and tol >= _LEAST_TOL
        and problem.variances.min() > 1 / _VARIANCE_RANGE
        and problem.variances.max() < _VARIANCE_RANGE
    )


def solve_sparse(whole: Task, n_jobs: int | None) -> tuple[list[Solved], list[Indices]]:
    """Return what was solved of the blocks, and those that are left."""
    blocks = whole.blocks
    if len(blocks) == 1 and _FEWEST_CONNECTED >= len(blocks[0]) > _FEWEST_FEATURES:
        return [], blocks
    groups = list(batches(blocks, map(len, blocks), LARGE))
    # A large block that is most of the work gets every thread to itself.
    is_most = len(groups) > 1 and 2 * len(blocks[0]) ** 2 > sum(len(block) ** 2 for block in blocks)
    n_alone = 1 if len(groups) == 1 or (is_most and len(blocks[0]) > LARGE) else 0
    done = [_solve_group(_part(whole, names), n_jobs) for names in groups[:n_alone]]
    if others := groups[n_alone:]:
        tasks = ((_part(whole, names), n_jobs) for names in others)
        done += run_tasks(_solve_group, tasks, "Blocks", n_jobs, total=len(others))
    return [solved for solved, _ in done if solved], [block for _, left in done for block in left]


def batches(blocks: list[Indices], sizes: Iterable[int], most: int) -> Iterator[list[Indices]]:
    """Yield runs of blocks whose sizes add up to at most `most`. A larger block is alone."""
    first, total = 0, 0
    for at, size in enumerate(sizes):
        if total and total + size > most:
            yield blocks[first:at]
            first, total = at, 0
        total += size
    if blocks:
        yield blocks[first:]


def _part(whole: Task, names: list[Indices]) -> Task:
    """Return the task of these blocks. Of a large problem, it holds only their features."""
    if whole.problem.n_features <= LARGE:
        return whole._replace(blocks=names, names=names)
    features, earlier = np.sort(np.concatenate(names)), whole.earlier
    part, local = whole.problem.take(features), [features.searchsorted(block) for block in names]
    if earlier:
        theta, W = earlier.blocks.within(features), earlier.dual_blocks.within(features)
        earlier = replace(earlier, blocks=theta, dual_blocks=W)
    elif len(features) > LARGE:  # the solution at λ_max
        theta, W = BlockDiagonal(1 / part.variances), BlockDiagonal(part.variances)
        earlier = Result(whole.problem.screening.top_level, np.nan, 0.0, True, 0, theta, W)
    return whole._replace(problem=part, blocks=local, names=names, earlier=earlier)


def _solve_group(task: Task, n_jobs: int | None) -> tuple[Solved | None, list[Indices]]:
    if task.earlier is None or len(task.names[0]) <= LARGE:
        return _solve_packed(task)
    with Team(n_jobs) as team:
        solved = _solve_large(task, task.earlier, team)
    return solved, [] if solved else task.names


def _solve_large(task: Task, earlier: Result, team: Team) -> Solved | None:
    """Return a certified answer, or where the plain way would not fit, any that has a gap."""
    problem, _, (names,), lam, tol, max_iter, _ = task
    m, max_iter = len(names), max_iter or CoordinateDescent.max_iter
    has_rival = not exceeded_limit(problem.screening.bytes_needed(m))
    if has_rival and 2 * earlier.blocks.n_edges() > _SPARSE_SHARE * m**2:
        return None
    method = BandedDescent(problem, lam, earlier, team)
    most_sweeps = min(max_iter, _MOST_SWEEPS) if has_rival else max_iter
    for theta, sweep in method.iterates(tol, most_sweeps, _SPARSE_SHARE * m):
        objective, method.bound = grade_sparse(problem, lam, theta, method.W, team)
        gap = max(method.bound / problem.size, EPSILON)
        if gap <= tol or (gap < np.inf and sweep == max_iter and not has_rival):
            W = Block(names, method.W)
            return Solved([theta.renamed(names)], [W], objective, m * gap, sweep)
    return None


def _solve_packed(task: Task) -> tuple[Solved, list[Indices]]:
    from sqda.solvers.kernels.packing import pack
    from sqda.solvers.kernels.sweeps import solve_blocks

    problem, blocks, names, lam, tol, max_iter, earlier = task
    most_sweeps = min(max_iter or _MOST_SWEEPS, _MOST_SWEEPS)
    K, n, members = problem.n_classes, problem.counts, np.concatenate(blocks)
    lengths = list(map(len, blocks))
    sizes, total = np.array(lengths), sum(n.tolist())
    S = pack(problem.covariances, members, sizes)
    limits = problem.penalty.group_radii(lam, lengths[0])
    if problem.penalty.weights is None:
        radii, thresholds = limits[0][0], limits[1][0]
    else:
        radii, thresholds = (pack(_read_only(own[None]), members, sizes) for own in limits)
    W, B = both = np.zeros((2, len(S)))
    ends = list(accumulate((K * m * m for m in lengths), initial=0))
    views = [
        both[:, a:b].reshape(2, K, m, m) for (a, b), m in zip(pairwise(ends), lengths, strict=True)
    ]
    most_degrees, allowed = np.maximum(_SPARSE_SHARE * sizes, _FEW_EDGES), tol * total * sizes
    for b, m in enumerate(lengths):
        if not earlier or m < _FEWEST_WARM:
            break
        theta = earlier.blocks.take(blocks[b])
        if np.count_nonzero(theta[0]) > (1 + most_degrees[b]) * m:
            allowed[b] = 0
            continue
        own, step = S[ends[b] : ends[b + 1]].reshape(K, m, m), lam / max(earlier.lam, lam)
        views[b][0], views[b][1] = own + (earlier.dual_blocks.take(blocks[b]) - own) * step, theta
    packed = (S, n, radii, thresholds), W, B
    objectives, excesses, sweeps = solve_blocks(packed, sizes, most_degrees, allowed, most_sweeps)
    is_done = excesses < np.inf
    kept = list(compress(zip(names, views, strict=True), is_done.tolist()))
    solved = Solved(
        [Block(features, view[1]) for features, view in kept],
        [Block(features, view[0]) for features, view in kept],
        float(objectives[is_done].sum()),
        float(excesses[is_done].sum()) / total + EPSILON * len(members),
        int(sweeps.max()),
    )
    return solved, list(compress(names, (~is_done).tolist()))


def _read_only(array: Floats) -> Floats:
    """numba would compile again for an array that differs in this."""
    array.flags.writeable = False
    return array
