"""The sweeps of coordinate descent, in three forms; `methods.cd` has the mathematics.

Row j of B is column j's own solution, which `columns` finds.

- `update_columns` sweeps one dense block.
- `solve_blocks` sweeps many blocks in one call, and has each graded. They lie as `packing` says.
- `solve_columns` takes one band of a large block, for `BandedDescent`. There S, B and `fresh` hold
  the band's rows alone, (K, b, p), and `top` is its first column. Row `at` of `neighbours` lists
  the `degrees[at]` edges of that column.

The last functions pace them: when to offer an iterate, and how far to overshoot.
A sweep has a `decrease`, and has `moved` W by some squared step. The sweep before it moved W by
`earlier`, which is 0 if there was none.
"""

import math

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels import State
from sqda.solvers.kernels.certificates import grade_block
from sqda.solvers.kernels.columns import (
    BEYOND,
    Fused,
    Scratch,
    new_scratch,
    solve_column,
    support,
    write_column,
)
from sqda.solvers.kernels.compiling import as_kernel, either, helper, intp, kernel, leaf, uintp
from sqda.solvers.kernels.packing import block_of
from sqda.solvers.kernels.simd import soft, transpose_into

# A new column of W is written as a row. Its transpose waits until it can fill whole cache lines.
_BAND = 8
# A block's density is first judged on so many columns.
_PROBED = 8
# The columns of `notes`. Each class's overshoot follows them.
DECREASE, MOVED, N_NOTES = range(3)
# A column is done when a pass adds this share of `tol` to its decrease.
FLOOR = 0.05
# The gap is seldom below the last sweep's decrease or its squared step in W, divided by these.
_DECREASE_PER_GAP = 15.0
_STEP_PER_GAP = 20.0
# The sparse certificate is about that step, times the rate at which the steps shrink, over this.
_STEP_PER_BOUND = 4.0
# After a certificate that fails, the next waits for the hope to fall by between these.
_LEAST_FALL, _MOST_FALL = 0.7, 0.05
# Overshoot once W's steps shrink more slowly than this, and by no more than this.
_SLOW = 0.4
_MOST_OVERSHOOT = 0.75


@kernel
def update_columns(
    state: State,
    first: int,
    last: int,
    floor: float,
    overshoot: float,
    probing: int,
    fused: Fused | None,
) -> tuple[float, float, int]:
    """Update columns first to last − 1 of W, and those rows of B.

    Return the columns' decrease, Σ n_k ‖step of W_k‖² in correlations, and the sum of the degrees.
    With `probing` above 0, take only columns that far apart, and leave W as it is.
    """
    W = state[1]
    scratch = new_scratch(W, len(W[0]))
    return sweep(state, first, last, floor, overshoot, probing, scratch, fused)


@leaf
def sweep(
    state: State,
    first: int,
    last: int,
    floor: float,
    overshoot: float,
    probing: int,
    scratch: Scratch,
    fused: Fused | None,
) -> tuple[float, float, int]:
    """Do as `update_columns`, in room that is given."""
    given, W, B = state
    K, p, _ = W.shape
    total, moved, degrees = 0.0, 0.0, intp(0)
    for top in range(first, last, probing or _BAND):
        end = top + 1 if probing else min(top + _BAND, last)
        for j in range(top, end):
            m = support(B, j, scratch.active, scratch.squares)
            m, decrease = solve_column(state, j, j, top, j, m, floor, scratch, fused)
            total, degrees = total + decrease, degrees + m
            if not probing:
                moved += write_column(given[1], W, B, j, j, m, overshoot, scratch)
                for k in range(K):
                    for i in range(uintp(top), uintp(end)):
                        W[k, i, uintp(j)] = W[k, uintp(j), i]
        for k in range(0 if probing else K):
            transpose_into(W[k], W[k], top, end, intp(0), p)
    return total, moved, degrees


@kernel
def read_iterate(state: State) -> None:
    """Make copies of the state fit to offer: B symmetric, and each edge's u_ij on the dual ball.

    The optimum has u_ij on the surface wherever θ_ij ≠ 0. A u_ij just inside it would cost the gap
    in proportion to the error; on the surface it costs only the square.
    """
    (S, n, radii, thresholds), W, B = state
    K, p, _ = S.shape
    active, sizes, u = np.empty(p, np.intp), np.empty(p), np.empty(K)
    for j in range(p):
        for x in range(support(B, j, active, sizes)):
            i, row, square = active[x], j % len(radii), 0.0
            for k in range(K):
                B[k, i, j] = B[k, j, i] = (B[k, i, j] + B[k, j, i]) / 2
                u[k] = soft(n[k] * (W[k, j, i] - S[k, j, i]), thresholds[row, i])
                square += u[k] * u[k]
            stretch = radii[row, i] / np.sqrt(square) - 1 if square > 0 else 0.0
            for k in range(K):
                W[k, i, j] = W[k, j, i] = W[k, j, i] + stretch * u[k] / n[k]


@kernel
def solve_blocks(
    packed: State, sizes: Indices, most_degrees: Floats, allowed: Floats, most_sweeps: int
) -> Floats:
    """Run `_solve_block` on each block. Return its three numbers, in a column for each."""
    found, place = np.empty((3, len(sizes))), intp(0)
    for b, m in enumerate(sizes):
        done = _solve_block(block_of(packed, place, m), most_degrees[b], allowed[b], most_sweeps)
        found[0, b], found[1, b], found[2, b] = done
        place += m * m
    return found


@helper
def _solve_block(
    state: State, most_degree: float, allowed: float, most_sweeps: int
) -> tuple[float, float, int]:
    """Sweep until the bound on F − D is `allowed`. Return F, that bound, and the sweeps.

    A block whose B is all zero starts cold, and ends with its Θ there. The bound is infinite if
    none is allowed, or if the block proves too dense, too slow or singular.
    """
    if not allowed:
        return np.inf, np.inf, 0
    _, W, B = state
    if not B[0, 0, 0]:
        _start(state)
    m, goal, earlier, overshoot = len(W[0]), allowed, 0.0, 0.0
    scratch = new_scratch(W, m)
    for n_sweeps in range(1, most_sweeps + 1):
        decrease, moved, degrees, first = 0.0, 0.0, 0, intp(0)
        while first < m and degrees <= most_degree * (first + _PROBED):
            last = min(2 * first + _PROBED, m) if n_sweeps == 1 else m
            done = sweep(state, first, last, FLOOR * goal / m, overshoot, intp(0), scratch, None)
            decrease, moved = decrease + done[0], moved + done[1]
            degrees, first = degrees + done[2], last
        if first < m or not decrease + moved < np.inf:
            break
        hope = sparse_hope(decrease, moved, earlier)
        overshoot, earlier = overshoot_after(n_sweeps, decrease, moved, earlier, overshoot), moved
        if hope <= goal:
            _symmetrize(B, scratch)
            objective, bound = grade_block(state)
            if bound <= allowed:
                return objective, bound, n_sweeps
            goal = next_goal(hope, bound, allowed)
    return np.inf, np.inf, 0


@leaf
def _symmetrize(B: Floats, scratch: Scratch) -> None:
    for j in range(len(B[0])):
        for x in range(support(B, j, scratch.active, scratch.squares)):
            i = scratch.active[x]
            for k in range(len(B)):
                B[k, i, j] = B[k, j, i] = (B[k, i, j] + B[k, j, i]) / 2


@helper
def _start(state: State) -> None:
    """Write the cold start: a diagonal Θ, and W as near to the diagonal of S as is feasible."""
    (S, n, radii, thresholds), W, B = state
    K, m, _ = S.shape
    squares, largest = np.empty(m), 1.0
    for i in range(uintp(m)):
        row = i % uintp(len(radii))
        for j in range(i):
            squares[j] = 0.0
        for k in range(K):
            size = n[k]
            for j in range(i):
                squares[j] += (soft(size * S[k, i, j], thresholds[row, j]) / radii[row, j]) ** 2
        for j in range(i):
            if squares[j] > largest:
                largest = squares[j]
    kept = 1 - 1 / np.sqrt(largest)
    for k in range(K):
        for i in range(uintp(m)):
            for j in range(uintp(m)):
                W[k, i, j] = kept * S[k, i, j]
            W[k, i, i], B[k, i, i] = S[k, i, i], 1 / S[k, i, i]


make_scratch = as_kernel(new_scratch)


@kernel
def solve_columns(
    state: State,
    fresh: Floats,
    neighbours: Indices,
    degrees: Indices,
    notes: Floats,
    top: int,
    end: int,
    floor: float,
    overshoot: float,
    order: Indices,
    commit: bool,
    scratch: Scratch,
) -> None:
    """Solve these columns against W as it is, into `fresh`; or else `commit` them to W in order.

    A column's answer holds unless it has an edge to one that was committed before it. Such a column
    is solved again, as is one whose MOVED is NaN.
    """
    (_, n, _, _), W, B = state
    K, active, is_done = len(n), scratch.active, np.zeros(end - top, np.intp)
    for at in order:
        j, m, is_stale = top + at, degrees[at], not commit or np.isnan(notes[at, MOVED])
        for x in range(m):
            active[x] = i = neighbours[at, x]
            is_stale |= top <= i < end and is_done[i - top] > 0
        if is_stale:
            waiting = end if commit else top
            m, decrease = solve_column(state, j, at, top, waiting, m, floor, scratch, None)
            _copy_row(W, j, fresh, at)
            notes[at, MOVED] = write_column(n, fresh, B, j, at, m, overshoot, scratch)
            notes[at, DECREASE] = notes[at, DECREASE] + decrease
            degrees[at] = m
            for x in range(m):
                neighbours[at, x] = active[x]
            for k in range(K):
                notes[at, N_NOTES + k] = scratch.classes[k, BEYOND]
        if not commit:
            continue
        # Its entries in the columns that were committed before it follow from their new rows.
        for other in order:
            if is_stale or not is_done[other]:
                break
            for k in range(K):
                i, product = uintp(top + other), 0.0
                for x in range(uintp(m)):
                    product += B[k, uintp(at), uintp(active[x])] * W[k, i, uintp(active[x])]
                step = -product / B[k, at, j] - W[k, i, j]
                fresh[k, at, i] = W[k, i, j] + (1 + notes[at, N_NOTES + k]) * step
        _copy_row(fresh, at, W, j)
        for k in range(K):
            for i in range(uintp(top), uintp(end)):
                W[k, i, uintp(j)] = W[k, uintp(j), i]
        is_done[at] = 1


@kernel
def mirror(W: Floats, top: int, end: int, first: int, last: int) -> None:
    """Copy a band's rows of W to its columns, within rows first to last − 1."""
    for k in range(len(W)):
        transpose_into(W[k], W[k], top, end, first, last)


@leaf
def _copy_row(source: Floats, row: int, target: Floats, at: int) -> None:
    for k in range(len(source)):
        for i in range(uintp(source.shape[2])):
            target[k, uintp(at), i] = source[k, uintp(row), i]


def plain_hope(decrease: float, moved: float, earlier: float) -> float:
    """Return the least F − D to hope for."""
    # While the sweeps gain digits quickly, the gap is well below the last decrease.
    share = min(max(_rate(moved, earlier), 1 / _DECREASE_PER_GAP), 1.0)
    return max(decrease * share, moved / _STEP_PER_GAP)


@either
def sparse_hope(decrease: float, moved: float, earlier: float) -> float:
    """Return the likely bound on F − D of `certificates.sparse`."""
    rate = _rate(moved, earlier) if earlier else 1.0
    return max(moved, decrease * rate) * min(rate, 1.0) / _STEP_PER_BOUND


@either
def next_goal(hope: float, bound: float, allowed: float) -> float:
    """Return the hope to wait for, where the last one had a `bound` above what is `allowed`."""
    return hope * min(max(_LEAST_FALL * allowed / bound, _MOST_FALL), _LEAST_FALL)


@either
def overshoot_after(
    sweep: int, decrease: float, moved: float, earlier: float, overshoot: float
) -> float:
    """Return the next sweep's overshoot."""
    rate = _rate(moved, earlier)
    if rate >= 1:
        return 0.0
    if sweep > 2 and moved > 2 * decrease and rate > max(_SLOW, overshoot + 0.1):
        # At the best overshoot, the steps shrink at just that rate.
        return min((overshoot + rate) / 2 if overshoot else rate, _MOST_OVERSHOOT)
    return overshoot


@either
def _rate(moved: float, earlier: float) -> float:
    return math.sqrt(moved / earlier) if earlier else 0.0
