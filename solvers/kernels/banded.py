"""Coordinate descent on one band of a large block's columns; `methods.banded` has the method.

S, B and `fresh` hold the band's rows alone, (K, b, p), and `top` is its first column. Row `at` of
`neighbours` lists the `degrees[at]` edges of that column.
"""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.columns import BEYOND, Scratch, new_scratch, solve_column, write_column
from sqda.solvers.kernels.compiling import kernel, leaf, uintp
from sqda.solvers.kernels.simd import transpose_into

# The columns of `notes`. Each class's overshoot follows them.
DECREASE, MOVED, N_NOTES = range(3)


@kernel
def make_scratch(W: Floats, most: int) -> Scratch:
    """Return one thread's room for columns of up to `most` edges."""
    return new_scratch(W, most)


@kernel
def solve_columns(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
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
    K, active, is_done = len(n), scratch.active, np.zeros(end - top, np.intp)
    for at in order:
        j, m, is_stale = top + at, degrees[at], not commit or np.isnan(notes[at, MOVED])
        for x in range(m):
            active[x] = i = neighbours[at, x]
            is_stale |= top <= i < end and is_done[i - top] > 0
        if is_stale:
            row, waiting = at % len(radii), end if commit else top
            m, decrease = solve_column(
                S, n, radii[row], thresholds[row], W, B, j, at, top, waiting, m, floor, scratch
            )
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
