"""The loops of `sparse_grading`, which has the mathematics. They share no code with any solver.

`theta` is Θ in compressed rows, with its diagonal: (starts, columns, values). Row i has the entries
from `starts[i]` up to `starts[i + 1]`, and `values` a column for each class.
"""

from typing import TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import LOWER, dpotrf, either, helper, intp, kernel, leaf, uintp
from sqda.solvers.kernels.packing import block_of, limits_of
from sqda.solvers.kernels.simd import transpose_into

Compressed: TypeAlias = tuple[Indices, Indices, Floats]

# `sums` has a row for each class, and these columns: ‖E‖², ‖rounding of W‖², the largest row sum of
# |Θ|, P(Θ) − ⟨u, Θ⟩, and F without its log dets. The last two are of all classes, in the first row.
RESIDUAL, ROUNDED, NORM, SLACK, LINEAR, N_SUMS = range(6)
# Features with up to so many edges are eliminated one by one, and the rest by LAPACK.
_FEW_EDGES = 16


@either
def excess(sums: Floats, n: Floats) -> float:
    """Return the bound on F − D, if Θ is positive definite."""
    total = abs(sums[0, SLACK])
    for k in range(len(n)):
        q = np.sqrt(sums[k, RESIDUAL]) + sums[k, NORM] * np.sqrt(sums[k, ROUNDED])
        total += n[k] * (-q - np.log1p(-q)) if q < 1 else np.inf
    return float(total) if total < np.inf else np.inf


@kernel
def project_band(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    variances: Floats,
    W: Floats,
    theta: Compressed,
    top: int,
    end: int,
    sums: Floats,
) -> None:
    """Do as `_project`."""
    _project(S, n, radii, thresholds, variances, W, theta, top, end, sums)


@kernel
def band_residuals(
    variances: Floats, W: Floats, theta: Compressed, top: int, end: int, sums: Floats
) -> None:
    """Do as `_residuals`."""
    _residuals(variances, W, theta, top, end, sums)


@kernel
def grade_blocks(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    sizes: Indices,
    W: Floats,
    precisions: Floats,
    wanted: Floats,
    objectives: Floats,
    excesses: Floats,
) -> None:
    """Write F and the bound on F − D for each packed block that is `wanted`.

    Θ is made symmetric, and W feasible, from their upper triangles.
    """
    K, place, first, most = len(n), intp(0), intp(0), 0
    for m in sizes:
        most = max(most, m)
    theta = np.empty(most + 1, np.intp), np.empty(most**2, np.intp), np.empty((most**2, K))
    sums, room, work = np.empty((K, N_SUMS)), np.empty(most**2), np.empty(2 * most + 2, np.intp)
    for b in range(len(sizes)):
        m = sizes[b]
        if wanted[b]:
            own, duals, dense = (
                block_of(S, place, K, m),
                block_of(W, place, K, m),
                block_of(precisions, place, K, m),
            )
            _compress(dense, theta)
            variances = np.empty((K, m))
            for k in range(K):
                for i in range(m):
                    variances[k, i] = own[k, i, i]
                for i in range(N_SUMS):
                    sums[k, i] = 0.0
            lengths, limits = limits_of(radii, place, m), limits_of(thresholds, place, m)
            _project(own, n, lengths, limits, variances, duals, theta, first, m, sums)
            _residuals(variances, duals, theta, first, m, sums)
            objectives[b] = sums[0, LINEAR]
            for k in range(K):
                objectives[b] -= n[k] * _log_det(dense[k], theta[0], room, work)
            excesses[b] = excess(sums, n) if objectives[b] < np.inf else np.inf
        place += m * m


@helper
def _project(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    variances: Floats,
    W: Floats,
    theta: Compressed,
    top: int,
    end: int,
    sums: Floats,
) -> None:
    """Make rows top to end − 1 of W feasible, from the diagonal on, and copy them to its columns.

    S holds those rows alone. Add up all the `sums` but those of `_residuals`.
    """
    (K, p), (starts, columns, values) = variances.shape, theta
    shares, inverses = np.empty(p), np.empty((K, p))
    for k in range(K):
        for j in range(uintp(top), uintp(p)):
            inverses[k, j] = 1 / variances[k, j]
    for i in range(uintp(top), uintp(end)):
        at, after = i - uintp(top), i + uintp(1)
        row = at % uintp(len(radii))
        for j in range(after, uintp(p)):
            shares[j] = 0.0
        for k in range(K):
            size = n[k]
            for j in range(after, uintp(p)):
                shares[j] += _beyond(size * (W[k, i, j] - S[k, at, j]), thresholds[row, j]) ** 2
        for j in range(after, uintp(p)):
            share = radii[row, j] / np.sqrt(shares[j])
            shares[j] = share if share < 1 else 1.0
        for e in range(uintp(starts[i]), uintp(starts[after])):
            j, length, penalty, pull, misfit, square = uintp(columns[e]), 0.0, 0.0, 0.0, 0.0, 0.0
            # An edge's u goes out to the ball's surface, where it is at the optimum.
            for k in range(K if j > i else 0):
                square += _beyond(n[k] * (W[k, i, j] - S[k, at, j]), thresholds[row, j]) ** 2
            if square > 0:
                shares[j] = radii[row, j] / np.sqrt(square)
            for k in range(K if j > i else 0):
                u, limit = n[k] * (W[k, i, j] - S[k, at, j]), thresholds[row, j]
                pull += (u + (shares[j] - 1) * _beyond(u, limit)) * values[e, k]
                length, penalty = length + values[e, k] ** 2, penalty + limit * abs(values[e, k])
                misfit += n[k] * S[k, at, j] * values[e, k]
            for k in range(K if j == i else 0):
                misfit += n[k] * variances[k, i] * values[e, k] / 2
            penalty += radii[row, j] * np.sqrt(length)
            sums[0, SLACK] += 2 * (penalty - pull)
            sums[0, LINEAR] += 2 * (penalty + misfit)
        for k in range(K):
            W[k, i, i], size, lost = variances[k, i], n[k], 0.0
            for j in range(after, uintp(p)):
                u = size * (W[k, i, j] - S[k, at, j])
                exact = W[k, i, j] + (shares[j] - 1) * _beyond(u, thresholds[row, j]) / size
                W[k, i, j] = exact
                lost += (W[k, i, j] - exact) ** 2 * inverses[k, j]
            own = (W[k, i, i] - variances[k, i]) ** 2 * inverses[k, i]
            sums[k, ROUNDED] += (2 * lost + own) * inverses[k, i]
    for k in range(K):
        for j in range(uintp(top), uintp(end)):
            for i in range(uintp(top), j):
                W[k, j, i] = W[k, i, j]
        transpose_into(W[k], W[k], top, end, end, p)


@helper
def _residuals(
    variances: Floats, W: Floats, theta: Compressed, top: int, end: int, sums: Floats
) -> None:
    """Add up rows top to end − 1 of E = Θ W − I and of |Θ|, in units of the variances."""
    (K, p), (starts, columns, values) = variances.shape, theta
    r, inverses = np.empty(p), np.empty(p)
    for k in range(K):
        for j in range(uintp(p)):
            inverses[j], r[j] = 1 / variances[k, j], 0.0
        for i in range(top, end):
            r[i], last, total, size = -1.0, starts[i + 1] - 1, 0.0, 0.0
            for e in range(starts[i], last + 1, 3):  # three rows of W at a time
                f, g = min(e + 1, last), min(e + 2, last)
                a, b, c = uintp(columns[e]), uintp(columns[f]), uintp(columns[g])
                x, y, z = values[e, k], values[f, k] * (f > e), values[g, k] * (g > f)
                for j in range(uintp(p)):
                    r[j] += x * W[k, a, j] + y * W[k, b, j] + z * W[k, c, j]
            for e in range(starts[i], last + 1):
                size += abs(values[e, k]) * np.sqrt(variances[k, i] * variances[k, columns[e]])
            for j in range(uintp(p)):
                total += r[j] * r[j] * inverses[j]
                r[j] = 0.0
            sums[k, RESIDUAL] += total * variances[k, i]
            sums[k, NORM] = max(sums[k, NORM], size)


@helper
def _compress(dense: Floats, theta: Compressed) -> None:
    """Make a dense Θ symmetric, and write its compressed rows."""
    (K, p, _), (starts, columns, values) = dense.shape, theta
    sizes, e = np.empty(p), uintp(0)
    for i in range(uintp(p)):
        starts[i] = first = e
        for j in range(uintp(p)):
            sizes[j] = 0.0
        sizes[i] = 1.0
        for k in range(K):
            for j in range(uintp(p)):
                sizes[j] += abs(dense[k, i, j])
        for j in range(uintp(p)):
            columns[e] = j
            e += uintp(sizes[j] != 0)
        for x in range(first, e):
            j = uintp(columns[x])
            for k in range(K):
                values[x, k] = dense[k, i, j] = dense[k, j, i] = dense[k, min(i, j), max(i, j)]
    starts[p] = e


@leaf
def _log_det(dense: Floats, starts: Indices, A: Floats, work: Indices) -> float:
    """Return log det Θ, or −∞ unless Θ ≻ 0, by elimination in the flat room A."""
    p, total = uintp(len(dense)), 0.0
    left, near = work[:p], work[p:]
    for i in range(p):
        left[i] = 1
        for j in range(p):
            A[i * p + j] = dense[i, j]
    for most in (2, 5, _FEW_EDGES):
        for i in range(p):
            if not left[i] or starts[i + uintp(1)] - starts[i] > most + 1:
                continue
            pivot, d = A[i * p + i], uintp(0)
            for j in range(p):
                near[d] = j
                d += uintp((A[i * p + j] != 0) & (j != i))
            if d <= _FEW_EDGES:
                left[i], total = 0, total + np.log(pivot)
                for x in range(d):
                    row = uintp(near[x]) * p
                    factor, A[row + i] = A[row + i] / pivot, 0.0
                    for y in range(d):
                        A[row + uintp(near[y])] -= factor * A[i * p + uintp(near[y])]
    d = uintp(0)
    for i in range(p):
        near[d] = i
        d += uintp(left[i])
    for x in range(d):
        for y in range(d):
            A[x * d + y] = A[uintp(near[x]) * p + uintp(near[y])]
    if d:
        sizes, at = work.view(np.int32), np.intp(work.ctypes.data)
        sizes[0], sizes[1] = LOWER, d
        dpotrf(at, at + 4, A.ctypes.data, at + 4, at + 8)
        for x in range(d):
            total += np.nan if sizes[2] else 2 * np.log(A[x * d + x])
    return total if np.isfinite(total) else -np.inf


@leaf
def _beyond(value: float, limit: float) -> float:
    above = value if value > -limit else -limit
    return value - (above if above < limit else limit)
