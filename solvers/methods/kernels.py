"""The compiled loops of coordinate descent; `cd` has the mathematics.

Kernels that call each other share this file, because numba's cache watches one file at a time.
`radii` are λ w and `thresholds` λ₁ w: each p × p, or one row that serves every column.
Row j of B is column j's own solution.
Unsigned indices spare the hot loops a test for negative ones, which lets them vectorise.
"""

from typing import Any

import numba
import numpy as np
from numba import njit

from sqda.solvers.arrays import Floats, Indices

_MOST_PASSES = 2000
_MOST_ROUNDS = 20
# Rounding must not open an edge whose gradient is exactly on the boundary.
_SLACK = 1 + 1e-12

uintp: Any = numba.uintp
_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined = njit(inline="always", fastmath=True, error_model="numpy")


@_kernel
def update_columns(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
    first: int,
    last: int,
    share: float,
    floor: float,
) -> float:
    """Update columns first to last − 1 of W, and those rows of B. Return the decrease made."""
    K, p, _ = S.shape
    r, t, c = np.empty((K, p)), np.empty(K), np.empty(K)
    active, squares = np.empty(p, np.intp), np.empty(p)
    total = 0.0
    for j in range(first, last):
        row, m = j % len(radii), _support(B, j, active, squares)
        r[:] = 0
        for k in range(K):
            c[k] = S[k, j, j]
        b = _gather_row(B, j, active, m)
        _add_rows(W, active, b, r)
        for k in range(K):
            q = 0.0
            for a in range(m):
                q += b[k, a] * r[k, active[a]]
            t[k] = _diagonal_entry(c[k], q)
        decrease = 0.0
        for n_round in range(_MOST_ROUNDS):
            m, missed = _admit(S, n, radii, thresholds, W, j, r, t, active, m, squares)
            if n_round and missed <= max(share * decrease, floor):
                break
            b = _gather_row(B, j, active, m)
            decrease += _descend(
                _gather_block(W, active, m),
                _gather_row(S, j, active, m),
                _gather_row(r.reshape(K, 1, p), 0, active, m),
                b, c, t, n, radii[row][active[:m]], thresholds[row][active[:m]], share, floor,
            )  # fmt: skip
            for k in range(K):
                for a in range(m):
                    new = b[k, a]
                    b[k, a] -= B[k, j, active[a]]
                    B[k, j, active[a]] = new
            _add_rows(W, active, b, r)
        for k in range(K):
            factor = -1 / t[k]
            for i in range(uintp(p)):
                W[k, j, i] = factor * r[k, i]
            for i in range(uintp(p)):
                W[k, i, j] = factor * r[k, i]
            W[k, j, j], B[k, j, j] = c[k], t[k]
        total += decrease
    return total


@_kernel
def _descend(
    V: Floats,
    s: Floats,
    r: Floats,
    b: Floats,
    c: Floats,
    t: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    share: float,
    floor: float,
) -> float:
    """Minimise a column's objective over its active entries b and its diagonal t, with r = V b.

    Stop once a pass gains less than `floor`, or than `share` of the gain so far; return that gain.
    """
    K, m = b.shape
    a, g, gain = np.empty(K), np.empty(K), n / t
    decrease = 0.0
    for _ in range(_MOST_PASSES):
        gained = 0.0
        for i in range(uintp(m)):
            radius, threshold = radii[i], thresholds[i]
            square, length = 0.0, 0.0
            for k in range(uintp(K)):
                a[k] = gain[k] * V[i, k, i]
                g[k] = _soft(a[k] * b[k, i] - gain[k] * r[k, i] - n[k] * s[k, i], threshold)
                square += g[k] * g[k]
                length += b[k, i] * b[k, i]
            if square > _SLACK * radius * radius:
                _shrink(g, a, radius, np.sqrt(square), np.sqrt(length))
            elif length > 0:
                g[:] = 0
            else:
                continue
            for k in range(uintp(K)):
                step = g[k] - b[k, i]
                b[k, i] = g[k]
                gained += a[k] * step * step
                for other in range(uintp(m)):
                    r[k, other] += step * V[i, k, other]
        for k in range(uintp(K)):
            q = 0.0
            for i in range(uintp(m)):
                q += b[k, i] * r[k, i]
            new = _diagonal_entry(c[k], q)
            gained += n[k] * (new / t[k] - 1) ** 2
            t[k], gain[k] = new, n[k] / new
        decrease += gained
        if gained <= max(share * decrease, floor):
            break
    return decrease


@_inlined
def _shrink(g: Floats, a: Floats, radius: float, norm: float, v: float) -> None:
    """Overwrite g with g v / (a v + radius), for the v that is this vector's own norm.

    Newton's method starts from the entry's present norm, so one step is usually enough. The
    function is concave, so a step from above lands below the root, and the rest climb to it.
    """
    largest = 0.0
    for k in range(uintp(len(g))):
        largest = max(largest, a[k])
    lowest = (norm - radius) / largest
    v = max(v, lowest)
    for _ in range(50):
        total, slope = 0.0, 0.0
        for k in range(uintp(len(g))):
            inverse = 1 / (a[k] * v + radius)
            term = (g[k] * inverse) ** 2
            total += term
            slope += term * a[k] * inverse
        step = total * (np.sqrt(total) - 1) / slope
        v = max(v + step, lowest)
        if abs(step) <= 0.1 * v:
            break
    for k in range(uintp(len(g))):
        g[k] *= v / (a[k] * v + radius)


@_kernel
def _admit(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    j: int,
    r: Floats,
    t: Floats,
    active: Indices,
    m: int,
    squares: Floats,
) -> tuple[int, float]:
    """Activate the zero entries that violate optimality. Return the new m, and their worth."""
    K, p = r.shape
    row = j % len(radii)
    squares[:] = 0
    for k in range(K):
        gain = n[k] / t[k]
        for i in range(uintp(p)):
            squares[i] += _soft(gain * r[k, i] + n[k] * S[k, j, i], thresholds[row, i]) ** 2
    squares[j] = 0
    for a in range(m):
        squares[active[a]] = 0
    missed = 0.0
    for i in range(p):
        radius = radii[row, i]
        if squares[i] > _SLACK * radius * radius:
            active[m] = i
            m += 1
            for k in range(K):
                missed += (np.sqrt(squares[i]) - radius) ** 2 * t[k] / (K * n[k] * W[k, i, i])
    return m, missed


@_kernel
def _support(B: Floats, j: int, active: Indices, sizes: Floats) -> int:
    """List the off-diagonal entries of row j that are not zero in every class; count them."""
    K, p, _ = B.shape
    sizes[:] = 0
    for k in range(K):
        for i in range(uintp(p)):
            sizes[i] += abs(B[k, j, i])
    m = 0
    for i in range(p):
        if sizes[i] > 0 and i != j:
            active[m] = i
            m += 1
    return m


@_kernel
def _gather_row(A: Floats, j: int, active: Indices, m: int) -> Floats:
    row = np.empty((len(A), m))
    for k in range(uintp(len(A))):
        for a in range(uintp(m)):
            row[k, a] = A[k, j, uintp(active[a])]
    return row


@_kernel
def _gather_block(W: Floats, active: Indices, m: int) -> Floats:
    """Copy the active rows and columns, laid out in the order that a pass reads them."""
    V = np.empty((m, len(W), m))
    for a in range(uintp(m)):
        i = uintp(active[a])
        for k in range(uintp(len(W))):
            for other in range(uintp(m)):
                V[a, k, other] = W[k, i, uintp(active[other])]
    return V


@_kernel
def _add_rows(W: Floats, active: Indices, b: Floats, r: Floats) -> None:
    """Add b_k,a times row active[a] of W_k to r_k."""
    for k in range(uintp(len(W))):
        for a in range(uintp(b.shape[1])):
            i, factor = uintp(active[a]), b[k, a]
            if factor != 0:
                for other in range(uintp(r.shape[1])):
                    r[k, other] += factor * W[k, i, other]


@_inlined
def _diagonal_entry(c: float, q: float) -> float:
    return float((1 + np.sqrt(1 + 4 * c * max(q, 0.0))) / (2 * c))


@_inlined
def _soft(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@_kernel
def read_iterate(
    S: Floats, n: Floats, radii: Floats, thresholds: Floats, W: Floats, B: Floats
) -> tuple[Floats, Floats]:
    """Return B made symmetric, and W with each edge's u_ij pushed out to the dual ball's surface.

    The optimum has u_ij on the surface wherever θ_ij ≠ 0. A u_ij just inside it would cost the gap
    in proportion to the error; on the surface it costs only the square.
    """
    K, p, _ = S.shape
    theta, dual = np.zeros((K, p, p)), W.copy()
    active, sizes, u = np.empty(p, np.intp), np.empty(p), np.empty(K)
    for j in range(p):
        for k in range(K):
            theta[k, j, j] = B[k, j, j]
        for a in range(_support(B, j, active, sizes)):
            i, square = active[a], 0.0
            row = j % len(radii)
            for k in range(K):
                theta[k, i, j] = theta[k, j, i] = (B[k, i, j] + B[k, j, i]) / 2
                u[k] = _soft(n[k] * (W[k, j, i] - S[k, j, i]), thresholds[row, i])
                square += u[k] * u[k]
            stretch = radii[row, i] / np.sqrt(square) - 1 if square > 0 else 0.0
            for k in range(K):
                dual[k, i, j] = dual[k, j, i] = W[k, j, i] + stretch * u[k] / n[k]
    return theta, dual
