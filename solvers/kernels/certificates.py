"""The group norm's two certificates, compiled. They share no loop with any solver.

- `certify` is that of `certificates.gap`. Tests hold it to the plain one, `Problem.certify`.
- The rest is that of `certificates.sparse`, for a large block by bands, or a small one. There
  `theta` is Θ in compressed rows, with its diagonal: (starts, columns, values). Row i has the
  entries from `starts[i]` up to `starts[i + 1]`, and `values` a column for each class.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Given, Indices
from sqda.solvers.kernels import State
from sqda.solvers.kernels.compiling import as_kernel, either, helper, intp, kernel, leaf, uintp
from sqda.solvers.kernels.simd import soft, transpose_into, upper_log_det

_TILE = 16
Compressed: TypeAlias = tuple[Indices, Indices, Floats]
# `sums` has a row for each class, and these columns: ‖E‖², ‖rounding of W‖², the largest row sum of
# |Θ|, P(Θ) − ⟨u, Θ⟩, and F without its log dets. The last two are of all classes, in the first row.
RESIDUAL, ROUNDED, NORM, SLACK, LINEAR, N_SUMS = range(6)
# Features with up to so many edges are eliminated one by one, and the rest by LAPACK.
_FEW_EDGES = 16


@kernel
def certify(
    given: Given, precisions: Floats, candidate: Floats
) -> tuple[float, float, Floats, Floats]:
    """Return F, D, and the symmetric Θ and feasible W that they belong to.

    Both are made from their arguments' upper triangles.
    """
    S, n, radii, thresholds = given
    K, p, _ = S.shape
    theta, W = np.empty((K, p, p)), np.empty((K, p, p))
    lengths, shares, objective = np.empty(p), np.empty(p), 0.0
    for i in range(uintp(p)):
        row, first = i % uintp(len(radii)), i + uintp(1)
        lengths[:], shares[:] = 0.0, 0.0
        for k in range(K):
            theta[k, i, i], W[k, i, i] = precisions[k, i, i], S[k, i, i]
            objective += n[k] * S[k, i, i] * precisions[k, i, i]
            for j in range(first, uintp(p)):
                entry, limit = precisions[k, i, j], thresholds[row, j]
                theta[k, i, j] = entry
                objective += 2 * (n[k] * S[k, i, j] * entry + limit * abs(entry))
                lengths[j] += entry * entry
                u = n[k] * (candidate[k, i, j] - S[k, i, j])
                shares[j] += (u - min(max(u, -limit), limit)) ** 2
        for j in range(first, uintp(p)):
            objective += 2 * radii[row, j] * np.sqrt(lengths[j])
            length = np.sqrt(shares[j])
            shares[j] = radii[row, j] / length if length > radii[row, j] else 1.0
        for k in range(K):
            for j in range(first, uintp(p)):
                u, limit = n[k] * (candidate[k, i, j] - S[k, i, j]), thresholds[row, j]
                clipped = min(max(u, -limit), limit)
                W[k, i, j] = S[k, i, j] + (clipped + (u - clipped) * shares[j]) / n[k]
    dual, scratch, sizes = 0.0, np.empty(p * p), np.empty(3, np.int32)
    for k in range(K):
        objective -= n[k] * _mirrored_log_det(theta[k], scratch, sizes)
        dual += n[k] * (_mirrored_log_det(W[k], scratch, sizes) + p)
    return objective if np.isfinite(objective) else np.inf, dual, theta, W


@leaf
def _mirrored_log_det(A: Floats, scratch: Floats, sizes: NDArray[np.int32]) -> float:
    """Copy A's upper triangle to its lower one. Return log det A, or −∞ unless A ≻ 0."""
    p = len(A)
    for top in range(0, p, _TILE):
        for j in range(uintp(top), uintp(p)):
            for i in range(uintp(top), min(uintp(top + _TILE), j)):
                A[j, i] = A[i, j]
    for i in range(uintp(p)):
        for j in range(i, uintp(p)):
            scratch[i * uintp(p) + j] = A[i, j]
    return upper_log_det(scratch, p, sizes)


@either
def excess(sums: Floats, n: Floats) -> float:
    """Return the bound on F − D, if Θ is positive definite."""
    total = abs(sums[0, SLACK])
    for k in range(len(n)):
        q = np.sqrt(sums[k, RESIDUAL]) + sums[k, NORM] * np.sqrt(sums[k, ROUNDED])
        total += n[k] * (-q - np.log1p(-q)) if q < 1 else np.inf
    return float(total) if total < np.inf else np.inf


@helper
def grade_block(state: State) -> tuple[float, float]:
    """Return F and the bound on F − D for a small block.

    Θ is made symmetric, and W feasible, from their upper triangles.
    """
    given, W, dense = state
    S, n, _, _ = given
    K, m, _ = S.shape
    theta, variances, sums = _compressed(dense), np.empty((K, m)), np.zeros((K, N_SUMS))
    for k in range(K):
        for i in range(m):
            variances[k, i] = S[k, i, i]
    _project(given, variances, W, theta, intp(0), m, sums)
    _residuals(variances, W, theta, intp(0), m, sums)
    objective, room, work = sums[0, LINEAR], np.empty(m * m), np.empty(2 * m + 2, np.intp)
    for k in range(K):
        objective -= n[k] * _log_det(dense[k], theta[0], room, work)
    return objective, excess(sums, n) if objective < np.inf else np.inf


@helper
def _project(
    given: Given, variances: Floats, W: Floats, theta: Compressed, top: int, end: int, sums: Floats
) -> None:
    """Make rows top to end − 1 of W feasible, from the diagonal on, and copy them to its columns.

    S holds those rows alone. Add up all the `sums` but those of `_residuals`.
    """
    S, n, radii, thresholds = given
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
                shares[j] += soft(size * (W[k, i, j] - S[k, at, j]), thresholds[row, j]) ** 2
        for j in range(after, uintp(p)):
            share = radii[row, j] / np.sqrt(shares[j])
            shares[j] = share if share < 1 else 1.0
        for e in range(uintp(starts[i]), uintp(starts[after])):
            j, length, penalty, pull, misfit, square = uintp(columns[e]), 0.0, 0.0, 0.0, 0.0, 0.0
            # An edge's u goes out to the ball's surface, where it is at the optimum.
            for k in range(K if j > i else 0):
                square += soft(n[k] * (W[k, i, j] - S[k, at, j]), thresholds[row, j]) ** 2
            if square > 0:
                shares[j] = radii[row, j] / np.sqrt(square)
            for k in range(K if j > i else 0):
                u, limit = n[k] * (W[k, i, j] - S[k, at, j]), thresholds[row, j]
                pull += (u + (shares[j] - 1) * soft(u, limit)) * values[e, k]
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
                exact = W[k, i, j] + (shares[j] - 1) * soft(u, thresholds[row, j]) / size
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
                x = values[e, k]
                y, z = values[f, k] if f > e else 0.0, values[g, k] if g > f else 0.0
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
def _compressed(dense: Floats) -> Compressed:
    """Make a dense Θ symmetric, and return its compressed rows."""
    K, p, _ = dense.shape
    starts, columns = np.empty(p + 1, np.intp), np.empty(p * p, np.intp)
    values, sizes, e = np.empty((p * p, K)), np.empty(p), uintp(0)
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
    return starts, columns, values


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
        total += upper_log_det(A, intp(d), work.view(np.int32))
    return total if np.isfinite(total) else -np.inf


project_band, band_residuals = as_kernel(_project), as_kernel(_residuals)
