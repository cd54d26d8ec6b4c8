"""Block coordinate descent on the dual: the method for sparse answers.

Keep W positive definite and sweep over its columns. For column j, let V_k be W_k without row and
column j, b_k and t_k the off-diagonal and diagonal parts of Θ_k's column, and s_k and c_k those of
S_k. Minimise the jointly convex

    Σ_k n_k (−log t_k + c_k t_k + b_kᵀ V_k b_k / t_k + 2 s_kᵀ b_k) + 2 Σ_i penalty((b_k,i)_k)

by coordinate descent on an active set, and write −V_k b_k / t_k into W_k. The best t_k makes W_k's
Schur complement 1 / t_k, so W stays positive definite however roughly b is solved.

Where features share a strong common factor, W creeps on long after the columns have settled. Then
each new column overshoots, as in successive over-relaxation, if that complement stays positive.
The first sweeps never do: their steps are so long that overshooting them can make W singular.

`BandedDescent` does the same on one large block, in little memory and on several threads. Only W is
dense, in single precision. Θ is kept as lists of edges, and S is formed a band of rows at a time,
from the data's rows if those are what is stored.

The columns of a band are first solved side by side, against the same W. They are then committed in
turn. A column that has no edge to an earlier one of its band has the answer that it would have had
by waiting for them, and any other is solved again. Those with most edges go first, so that little
is redone. The result does not depend on the number of threads.

Only the search for new edges needs whole rows of S. So once the graph has nearly settled, two
sweeps in three do without it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import Team, stop_if_abandoned
from sqda.solvers.blocks import SparseBlock
from sqda.solvers.linalg import symmetric
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.norms import FusedNorm
from sqda.solvers.result import Result
from sqda.solvers.solver import Iterate, Start, Supports

# The certificate costs half a sweep or more, so it waits for good hope, or for so many sweeps.
_LONGEST_SILENCE = 12
# A kernel cannot be interrupted, so it takes only so many columns × entries of W at a time.
_WORK_PER_CALL = 40_000_000
_PROBES = 4
# A proximal step of this share of Newton's makes equal what two columns nearly agree on.
_SHORT_STEP = 0.1
_BAND = 128
# S and the transpose of W are written in runs of this many columns, one thread to a run.
_RUN = 1024
_MOST_DEGREE = 2048
# The graph has nearly settled if a search changes the number of edges by at most this share.
_SETTLED = 0.02
_SWEEPS_PER_SEARCH = 3


@dataclass(frozen=True)
class CoordinateDescent:
    """Block coordinate descent on the dual, for sparse answers under the group or fused norm.

    Parameters
    ----------
    max_iter : int
        The most sweeps over the columns of a block.

    Examples
    --------
    >>> from sqda.solvers import CoordinateDescent, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, CoordinateDescent()).converged
    True
    """

    max_iter: int = 500
    supports = Supports(fused=True)

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate whenever the last sweep changed little enough to suggest convergence."""
        from sqda.solvers.kernels import sweeps

        self.supports.check(problem)
        fused = _fused(problem)
        state = problem.kernel_arguments(lam), start.covariances, start.precisions
        p, goal = problem.n_features, tol * problem.size
        stride = max(_WORK_PER_CALL // start.covariances.size, 1)
        bar, floor, offered, overshoot, earlier = goal, sweeps.FLOOR * goal / p, 0, 0.0, 0.0
        for sweep in range(1, self.max_iter + 1):
            decrease = moved = 0.0
            for first in range(0, p, stride):
                stop_if_abandoned()
                columns = first, min(first + stride, p)
                done = sweeps.update_columns(state, *columns, floor, overshoot, 0, fused)
                decrease, moved = decrease + done[0], moved + done[1]
            if not math.isfinite(decrease + moved):  # rounding has made W singular
                yield Iterate(start.precisions, start.covariances, sweep)
                return
            hope = sweeps.plain_hope(decrease, moved, earlier)
            overshoot = sweeps.overshoot_after(sweep, decrease, moved, earlier, overshoot)
            if hope <= bar or sweep in (offered + _LONGEST_SILENCE, self.max_iter):
                yield _offer(problem, lam, start, sweep)
                bar, floor, offered = min(bar, hope / 2), floor / 1000, sweep
            earlier = moved


def edge_share(problem: Objective, lam: float, start: Start) -> float:
    """Guess the share of the pairs that are edges, by solving a few columns into `start`'s Θ."""
    from sqda.solvers.kernels.sweeps import update_columns

    state = problem.kernel_arguments(lam), start.covariances, start.precisions
    p = problem.n_features
    apart = -(-p // _PROBES)
    *_, degrees = update_columns(state, apart // 2, p, 0.0, 0.0, apart, _fused(problem))
    return float(degrees) / len(range(apart // 2, p, apart)) / (p - 1)


def _fused(problem: Objective) -> Any:
    """Return what the kernels need of a fused norm, or None for the group norm."""
    from sqda.solvers.kernels.columns import Fused
    from sqda.solvers.kernels.steps import fused_room

    norm = problem.penalty.norm
    return Fused(norm.fusion, fused_room(problem.n_classes)) if type(norm) is FusedNorm else None


def _offer(problem: Objective, lam: float, state: Start, sweep: int) -> Iterate:
    """Return copies of the state in which Θ is symmetric, and each edge's u_ij a subgradient."""
    from sqda.solvers.kernels.sweeps import read_iterate

    W = state.covariances.copy()
    if problem.penalty.grouped:
        theta = state.precisions.copy()
        read_iterate((problem.kernel_arguments(lam), W, theta))
        return Iterate(theta, W, sweep)
    theta, n = symmetric(state.precisions), problem.counts[:, None]
    i, j = np.nonzero(np.triu(theta.any(axis=0), 1))
    S, steps = problem.covariances[:, i, j], _SHORT_STEP * theta[:, i, i] * theta[:, j, j] / n
    v = theta[:, i, j] + steps * n * (W[:, i, j] - S)
    theta[:, i, j] = theta[:, j, i] = z = problem.penalty.on_pairs(i, j).shrunk(v, lam, steps)
    W[:, i, j] = W[:, j, i] = S + (v - z) / steps / n
    return Iterate(theta, W, sweep)


class _Band(NamedTuple):
    """Some columns' own solutions: their `degrees`, the `others` in turn, and their `entries`.

    `samples` has the same entries of S.
    """

    degrees: Indices
    others: Indices
    entries: Floats
    samples: NDArray[Any]


class BandedDescent:
    """The state of the method on one problem. `W` is the dual candidate."""

    bound: float  # on F − D at the last Θ offered

    def __init__(self, problem: Objective, lam: float, earlier: Result, team: Team) -> None:
        from sqda.solvers.kernels.sweeps import N_NOTES, make_scratch

        self._problem, self._lam, self._team = problem, lam, team
        K, p = problem.variances.shape
        self._write = problem.source.row_writer(np.float32)
        self._S: NDArray[Any] = np.empty((K, _BAND, p), np.float32)
        self._fresh: NDArray[Any] = np.empty_like(self._S)
        self._B, self._notes = np.zeros((K, _BAND, p)), np.empty((_BAND, N_NOTES + K))
        self._searching = True
        self._most = min(p, _MOST_DEGREE)
        self._neighbours = np.empty((_BAND, self._most), np.intp)
        self.W: NDArray[Any] = np.empty((K, p, p), np.float32)
        self._diagonal, self._bands = self._start(earlier)
        self._scratches = [make_scratch(self.W, self._most) for _ in range(team.size)]

    def iterates(
        self, tol: float, max_iter: int, most_degree: float
    ) -> Iterator[tuple[SparseBlock, int]]:
        """Yield a Θ and its sweep when the gap seems small enough. The caller sets its `bound`.

        End early once the columns have more than `most_degree` edges on average.
        """
        from sqda.solvers.kernels.sweeps import FLOOR, next_goal, overshoot_after, sparse_hope

        allowed = goal = tol * self._problem.size
        overshoot, earlier, next_search, n_entries = 0.0, 0.0, 1, -1
        for sweep in range(1, max_iter + 1):
            self._searching = sweep >= next_search
            decrease, moved = self._sweep(FLOOR * goal / len(self.W[0]), overshoot, most_degree)
            if not math.isfinite(decrease + moved):
                return
            hope = sparse_hope(decrease, moved, earlier)
            overshoot, earlier = overshoot_after(sweep, decrease, moved, earlier, overshoot), moved
            if self._searching:
                before, n_entries = n_entries, sum(len(band.others) for band in self._bands)
                is_settled = abs(n_entries - before) <= _SETTLED * before
                next_search = sweep + (_SWEEPS_PER_SEARCH if is_settled else 1)
            if hope <= goal or sweep == max_iter:
                next_search = sweep + 1
                yield self._symmetric(), sweep
                goal = next_goal(hope, self.bound, allowed)

    def _start(self, earlier: Result) -> tuple[Floats, list[_Band]]:
        """Move the earlier W toward S until it is feasible, and take the earlier Θ."""
        p, step = self._problem.n_features, self._lam / max(earlier.lam, self._lam)

        def shrink(top: int) -> None:
            self._write(rows := slice(top, top + _BAND), slice(None), self.W[:, rows])
            self.W[:, rows] *= np.float32(1 - step)

        self._team.map(shrink, range(0, p, _BAND))
        for at, matrices in ((b.features, b.matrices) for b in earlier.dual_blocks.blocks):
            for rows in (slice(top, top + _BAND) for top in range(0, len(at), _BAND)):
                self.W[:, at[rows, None], at] += np.float32(step) * matrices[:, rows]
        self.W[:, range(p), range(p)] = self._problem.variances
        pairs, entries = earlier.blocks.edges()
        own, others = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.argsort(own, kind="stable")
        others, entries = others[order], np.tile(entries, 2)[:, order]
        degrees = np.bincount(own, minlength=p)
        if degrees.max() >= self._most:
            degrees[:] = 0
        ends, tops = np.append(0, degrees.cumsum()), range(0, p, _BAND)
        runs = (slice(ends[top], ends[min(top + _BAND, p)]) for top in tops)
        bands = [
            _Band(degrees[top : top + _BAND], others[run], entries[:, run], np.zeros((1, 1)))
            for top, run in zip(tops, runs, strict=True)
        ]
        return earlier.blocks.diagonal.copy(), bands

    def _sweep(self, floor: float, overshoot: float, most_degree: float) -> tuple[float, float]:
        """Return the decrease and W's squared step, or infinities if the graph is too dense."""
        from sqda.solvers.kernels.sweeps import DECREASE, MOVED

        p, totals, n_entries = self._problem.n_features, np.zeros(2), 0
        self._turn_over(slice(0, 0))
        for number, top in enumerate(range(0, p, _BAND)):
            rows = slice(top, min(top + _BAND, p))
            self._bands[number] = band = self._update(rows, self._bands[number], floor, overshoot)
            totals += self._notes[: len(band.degrees), [DECREASE, MOVED]].sum(axis=0)
            n_entries += len(band.others)
            if band.degrees.max() == self._most or n_entries > most_degree * (rows.stop + _BAND):
                return math.inf, math.inf
            self._turn_over(rows)
        return float(totals[0]), float(totals[1])

    def _update(self, rows: slice, band: _Band, floor: float, overshoot: float) -> _Band:
        from sqda.solvers.kernels.sweeps import DECREASE, MOVED, solve_columns

        problem, degrees, own = self._problem, band.degrees.copy(), np.arange(len(band.degrees))

        def places() -> tuple[Indices, ...]:
            return np.nonzero(np.arange(degrees.max()) < degrees[:, None])

        at, x = places()
        self._neighbours[at, x], self._B[:, at, band.others] = band.others, band.entries
        scratches = self._scratches
        if not self._searching:
            self._S[:, at, band.others] = band.samples
            scratches = [scratch._replace(most=0) for scratch in scratches]
        self._S[:, own, rows.start + own] = problem.variances[:, rows]
        radii, thresholds = problem.penalty.group_radii(self._lam, problem.n_features, rows)
        given = self._S, problem.counts, radii, thresholds
        state = given, self.W, self._B
        room = self._fresh, self._neighbours, degrees, self._notes
        solve = partial(solve_columns, state, *room, rows.start, rows.stop, floor, overshoot)

        # A column that has an edge to an earlier one already might as well wait.
        order, n = np.argsort(-degrees, kind="stable"), self._team.size
        turns = np.full(problem.n_features, _BAND)
        turns[rows.start + order] = own
        must_wait = np.zeros(len(own), dtype=bool)
        must_wait[at[turns[band.others] < turns[rows.start + at]]] = True
        ready = order[~must_wait[order]]
        self._notes[:, DECREASE], self._notes[:, MOVED] = 0, np.nan
        self._team.map(lambda t: solve(ready[t::n].copy(), False, scratches[t]), range(n))
        solve(np.argsort(-degrees, kind="stable"), True, scratches[0])
        at, x = places()
        others = self._neighbours[at, x]
        band = _Band(degrees, others, self._B[:, at, others], self._S[:, at, others])
        self._diagonal[:, rows] = self._B[:, own, rows.start + own]
        self._B[:, at, others] = self._B[:, own, rows.start + own] = 0
        return band

    def _turn_over(self, done: slice) -> None:
        """Copy a band's rows of W to its columns, and form the next band's rows of S."""
        from sqda.solvers.kernels.sweeps import mirror

        p = self._problem.n_features
        rows = slice(done.stop, min(done.stop + _BAND, p))

        def work(left: int) -> None:
            run = slice(left, min(left + _RUN, p))
            mirror(self.W, done.start, done.stop, run.start, run.stop)
            if self._searching:
                self._write(rows, run, self._S[:, : rows.stop - rows.start, run])

        self._team.map(work, range(0, p, _RUN))

    def _symmetric(self) -> SparseBlock:
        """Return the mean of the columns' solutions and their transpose."""
        p = self._problem.n_features
        degrees, others, entries, _ = (
            np.concatenate(part, axis=-1) for part in zip(*self._bands, strict=True)
        )
        own = np.arange(p).repeat(degrees)
        places = np.minimum(own, others) * p + np.maximum(own, others)
        numbers, at = np.unique(places, return_inverse=True)
        means = np.array([np.bincount(at, row, len(numbers)) / 2 for row in entries])
        pairs = np.column_stack(divmod(numbers, p))
        return SparseBlock(np.arange(p), self._diagonal.copy(), pairs, means)
