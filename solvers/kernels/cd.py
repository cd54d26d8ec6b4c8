"""The compiled loops of coordinate descent; `cd` has the mathematics.

`radii` are λ w and `thresholds` λ₁ w: each has a row for each column, or one row that serves all.
Row j of B is column j's own solution. `columns` solves one column, and `packed` and `banded` sweep
in other ways.
"""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.columns import Scratch, new_scratch, solve_column, support, write_column
from sqda.solvers.kernels.compiling import intp, kernel, leaf, uintp
from sqda.solvers.kernels.simd import soft, transpose_into

# A new column of W is written as a row. Its transpose waits until it can fill whole cache lines.
_BAND = 8


@kernel
def update_columns(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
    first: int,
    last: int,
    floor: float,
    overshoot: float,
    probing: int,
) -> tuple[float, float, int]:
    """Update columns first to last − 1 of W, and those rows of B.

    Return the columns' decrease, Σ n_k ‖step of W_k‖² in correlations, and the sum of the degrees.
    With `probing` above 0, take only columns that far apart, and leave W as it is.
    """
    scratch = new_scratch(W, len(W[0]))
    return sweep(S, n, radii, thresholds, W, B, first, last, floor, overshoot, probing, scratch)


@leaf
def sweep(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
    first: int,
    last: int,
    floor: float,
    overshoot: float,
    probing: int,
    scratch: Scratch,
) -> tuple[float, float, int]:
    """Do as `update_columns`, in room that is given."""
    K, p, _ = S.shape
    total, moved, degrees = 0.0, 0.0, intp(0)
    for top in range(first, last, probing or _BAND):
        end = top + 1 if probing else min(top + _BAND, last)
        for j in range(top, end):
            row, m = j % len(radii), support(B, j, scratch.active, scratch.squares)
            m, decrease = solve_column(
                S, n, radii[row], thresholds[row], W, B, j, j, top, j, m, floor, scratch
            )
            total, degrees = total + decrease, degrees + m
            if not probing:
                moved += write_column(n, W, B, j, j, m, overshoot, scratch)
                for k in range(K):
                    for i in range(uintp(top), uintp(end)):
                        W[k, i, uintp(j)] = W[k, uintp(j), i]
        for k in range(0 if probing else K):
            transpose_into(W[k], W[k], top, end, intp(0), p)
    return total, moved, degrees


@kernel
def read_iterate(
    S: Floats, n: Floats, radii: Floats, thresholds: Floats, W: Floats, B: Floats
) -> None:
    """Make copies of the state fit to offer: B symmetric, and each edge's u_ij on the dual ball.

    The optimum has u_ij on the surface wherever θ_ij ≠ 0. A u_ij just inside it would cost the gap
    in proportion to the error; on the surface it costs only the square.
    """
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
