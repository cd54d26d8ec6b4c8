"""The compiled loops of dual gradient ascent; `methods.gradient` has the mathematics.

Arrays of shape (K, E) hold the pairs j < i, row by row. Each class is inverted in the units of its
own correlations R, where W = R + u · scale; u is in the pair's pooled units, alike in all classes.
"""

from typing import TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats, Given
from sqda.solvers.kernels.compiling import as_kernel, helper, kernel, leaf, uintp
from sqda.solvers.kernels.simd import multiply_add, soft, store, upper_log_det, vectors

# R, scale and n.
Classes: TypeAlias = tuple[Floats, Floats, Floats]
# The dual ball: each pair's radius and threshold in u's units; and its last μ, over two spare rows.
Ball: TypeAlias = tuple[Floats, Floats, Floats]

LANES = 8
load, splat = vectors(LANES)

# A step must beat the worst of this many earlier values of D, and is shortened at most so often.
MEMORY = 8
MOST_BACKTRACKS = 30
# Radii between these square safely, and still stand for a free and a forbidden edge.
_LEAST_RADIUS = 1e-40
_MOST_RADIUS = 1e100
# Rounding must not open an edge whose u is exactly on the boundary.
_SLACK = 1 + 1e-12
_LEAST_PIVOT = 1e-15
# `_invert` eliminates this many pivots at once.
_PANEL = 16
# Up to this many features, the classes are inverted side by side, one in each lane.
_MOST_ABREAST = 16


@kernel
def ascend(
    given: Given, W: Floats, step: float, most_steps: int, tol: float
) -> tuple[Floats, float, int]:
    """Improve W in place until its gap seems below `tol`. Return Θ, the next step, and the steps.

    The next step is 0 if no step gains anything.
    """
    S, n, _, _ = given
    K, p, _ = S.shape
    classes, ball, u = _pack(given, W)
    # G has a spare row, since `_invert_in_turn` reads whole vectors.
    E = u.shape[1]
    v, c, earlier_c = np.empty((K, E)), np.empty((K, E)), np.empty((K, E))
    G, previous = np.zeros((K + LANES // E + 1, E)), np.zeros((K + LANES // E + 1, E))
    diagonal, work = np.empty((K, p)), _workspace(p)
    dual = _gradient(classes, u, work, G, c, diagonal)
    if dual == -np.inf:
        return np.zeros((K, p, p)), 0.0, 0
    size = 0.0
    for k in range(K):
        size += n[k] * p
    recent, goal, distrust = np.empty(MEMORY), tol * size, 1.0
    recent[:] = dual
    _project(u, G, c, step, ball, v)
    taken = 0
    while taken < most_steps and step > 0:
        taken += 1
        G, previous, c, earlier_c = previous, G, earlier_c, c
        worst = dual
        for earlier in recent:
            worst = min(worst, earlier)
        for _ in range(MOST_BACKTRACKS):
            dual = _gradient(classes, v, work, G, c, diagonal)
            if dual >= worst - 1e-14 * size:
                break
            step /= 4
            _project(u, previous, earlier_c, step, ball, v)
        else:
            v, step = u.copy(), 0.0
            dual = _gradient(classes, v, work, G, c, diagonal)
        recent[taken % MEMORY] = dual
        step = _barzilai_borwein(u, v, previous, G, c, step, taken % 2 == 1)
        u, v = v, u
        _project(u, G, c, step or 1.0, ball, v)
        slack, residual = _violations(u, v, G, c, ball, previous)
        if slack + distrust * residual <= goal:
            excess = _divergence(classes, u, previous, diagonal) - dual
            if slack + excess <= 0.99 * goal:
                break
            distrust = min(excess / (residual + 1e-300), 30 * distrust)
    return _unpack(S, classes, u, previous, diagonal, W), step, taken


@kernel
def gradient_at(classes: Classes, u: Floats, p: int) -> tuple[float, Floats, Floats, Floats]:
    """Return what `_gradient` does and what it writes, for an ascent that runs in Python."""
    K, E = u.shape
    G, c, diagonal = np.zeros((K + LANES // E + 1, E)), np.empty((K, E)), np.empty((K, p))
    return _gradient(classes, u, _workspace(p), G, c, diagonal), G[:K], c, diagonal


@leaf
def _gradient(
    classes: Classes, u: Floats, work: Floats, G: Floats, c: Floats, diagonal: Floats
) -> float:
    """Write Θ = W⁻¹ as G and a diagonal, and the reciprocal curvatures c. Return Σ n log det W."""
    R, scale, n = classes
    K, p = diagonal.shape
    for k in range(uintp(K)):
        for e in range(uintp(G.shape[1])):
            G[k, e] = R[k, e] + u[k, e] * scale[k, e]
    if p <= _MOST_ABREAST:
        total = _invert_abreast(G, diagonal, n, work)
    else:
        total = _invert_in_turn(G, diagonal, n, work)
    for k in range(uintp(K)):
        e, size = uintp(0), n[k]
        for i in range(uintp(p)):
            for j in range(i):
                c[k, e + j] = diagonal[k, i] * diagonal[k, j]
            e += i
        for e in range(uintp(G.shape[1])):
            G[k, e] *= -size * scale[k, e]
            c[k, e] = 1 / (size * c[k, e] * scale[k, e] ** 2)
    return total


@leaf
def _invert_abreast(G: Floats, diagonal: Floats, n: Floats, A: Floats) -> float:
    """Do as `_invert_in_turn`, by the same sweeps. Row i p + j of A holds the classes' (i, j)."""
    K, p = diagonal.shape
    z, total = p * p, 0.0
    factor, product = z + p, z + p + 1
    for first in range(0, K, LANES):
        used, e = uintp(min(LANES, K - first)), 0
        for i in range(p):
            for j in range(i):
                store(A, (i * p + j) * LANES, splat(0.0))
                for k in range(used):
                    A[uintp(i * p + j), k] = G[uintp(first) + k, uintp(e + j)]
            store(A, (i * p + i) * LANES, splat(1.0))
            e += i
        store(A, product * LANES, splat(1.0))
        for j in range(p):
            for i in range(p):
                store(A, (z + i) * LANES, load(A, (max(i, j) * p + min(i, j)) * LANES))
            for k in range(LANES):
                pivot = A[uintp(z + j), k]
                A[uintp(product), k] *= pivot if pivot > _LEAST_PIVOT else 0.0
                A[uintp(z + j), k], A[uintp(factor), k] = pivot - 1, -1 / pivot
                A[uintp(j * p + j), k] -= 2
            for i in range(p):
                scaled = multiply_add(load(A, (z + i) * LANES), load(A, factor * LANES), splat(0.0))
                for other in range(i + 1):
                    at = (i * p + other) * LANES
                    store(A, at, multiply_add(scaled, load(A, (z + other) * LANES), load(A, at)))
        for k in range(used):
            total += n[uintp(first) + k] * np.log(A[product, k])
            e = 0
            for i in range(p):
                diagonal[uintp(first) + k, i] = -A[uintp(i * p + i), k]
                for j in range(i):
                    G[uintp(first) + k, uintp(e + j)] = A[uintp(i * p + j), k]
                e += i
    return total


@leaf
def _invert_in_turn(G: Floats, diagonal: Floats, n: Floats, A: Floats) -> float:
    """Overwrite the correlations G with minus the inverse's pairs, and write its diagonal.

    Return Σ n log det, which is −∞ unless every class is positive definite.
    """
    K, p = diagonal.shape
    total = 0.0
    for k in range(K):
        e = 0
        for i in range(p):
            for j in range(0, i, LANES):
                store(A, i * A.shape[1] + j, load(G, k * G.shape[1] + e + j))
            A[i, i] = 1.0
            e += i
        total += n[k] * _invert(A, p)
        if total == -np.inf:
            break
        e = 0
        for i in range(p):
            diagonal[k, i] = -A[i, i]
            for j in range(uintp(i)):
                G[k, uintp(e) + j] = A[i, j]
            e += i
    return total


@leaf
def _invert(A: Floats, p: int) -> float:
    """Overwrite a correlation matrix's lower triangle with minus its inverse; return its log det.

    This is the symmetric sweep operator, a panel of pivots at a time, which takes a fraction of the
    time of LAPACK's inverse up to a few hundred features. The rows below A[:p] hold the panel.
    """
    log_det = 0.0
    for top in range(0, p, _PANEL):
        m, product = min(_PANEL, p - top), 1.0
        for a in range(m):
            j, z = uintp(top + a), uintp(p + a)
            for i in range(0, top + a + 1, LANES):
                store(A, (p + a) * A.shape[1] + i, load(A, (top + a) * A.shape[1] + i))
            for i in range(j + uintp(1), uintp(p)):
                A[z, i] = A[i, j]
            _subtract_panel(A, p + a, p, p, a, top + a)
            pivot = A[z, j]
            if not pivot > _LEAST_PIVOT:
                return -np.inf
            product *= pivot
            A[z, j], factor = pivot - 1, splat(1 / np.sqrt(pivot))
            for i in range((p + a) * A.shape[1], (p + a) * A.shape[1] + p, LANES):
                store(A, i, multiply_add(factor, load(A, i), splat(0.0)))
        log_det += np.log(product)
        for row in range(p):
            _subtract_panel(A, row, row + 1, p, m, row)
        for j in range(uintp(top), uintp(top + m)):
            A[j, j] -= 2
    return log_det


@leaf
def _subtract_panel(A: Floats, row: int, length: int, p: int, m: int, column: int) -> None:
    """Subtract from the start of a row each of the panel's first m, times its entry in `column`."""
    width, i = A.shape[1], 0
    while i + 3 * LANES < length:
        at = row * width + i
        c, d = load(A, at), load(A, at + LANES)
        e, f = load(A, at + 2 * LANES), load(A, at + 3 * LANES)
        for z in range(p, p + m):
            factor, source = splat(-A[uintp(z), uintp(column)]), z * width + i
            c = multiply_add(factor, load(A, source), c)
            d = multiply_add(factor, load(A, source + LANES), d)
            e = multiply_add(factor, load(A, source + 2 * LANES), e)
            f = multiply_add(factor, load(A, source + 3 * LANES), f)
        store(A, at, c)
        store(A, at + LANES, d)
        store(A, at + 2 * LANES, e)
        store(A, at + 3 * LANES, f)
        i += 4 * LANES
    while i < length:
        c = load(A, row * width + i)
        for z in range(p, p + m):
            c = multiply_add(splat(-A[uintp(z), uintp(column)]), load(A, z * width + i), c)
        store(A, row * width + i, c)
        i += LANES


@leaf
def _barzilai_borwein(
    u: Floats, v: Floats, before: Floats, after: Floats, c: Floats, step: float, long: bool
) -> float:
    ss, sy, yy = 0.0, 0.0, 0.0
    for k in range(len(u)):
        for e in range(uintp(u.shape[1])):
            s, y = v[k, e] - u[k, e], before[k, e] - after[k, e]
            ss += s * s / c[k, e]
            sy += s * y
            yy += y * y * c[k, e]
    if not sy > 0:
        return step
    return ss / sy if long else sy / yy


@leaf
def _project(u: Floats, G: Floats, c: Floats, step: float, ball: Ball, v: Floats) -> None:
    """Write the point v of the dual ball nearest to u + step c G, in the metric 1 / c.

    What exceeds the threshold is divided by 1 + μ step c. Newton's method finds each pair's μ from
    the last one; μ is 0 where the pair is inside the ball, and so is no edge.
    """
    K, E = len(u), uintp(u.shape[1])
    radius, threshold, pairs = ball
    mu, total, slope = pairs[0], pairs[1], pairs[2]
    for _ in range(20):
        total[:], slope[:] = 0.0, 0.0
        for k in range(K):
            for e in range(E):
                length = step * c[k, e]
                inverse = 1 / (1 + mu[e] * length)
                term = (soft(u[k, e] + length * G[k, e], threshold[e]) * inverse) ** 2
                total[e] += term
                slope[e] += term * length * inverse
        unsettled = 0
        for e in range(E):
            excess = np.sqrt(total[e]) - _SLACK * radius[e]
            new = mu[e] + total[e] * excess / (slope[e] * radius[e])
            mu[e] = new if new > 0 else 0.0  # also where 0 / 0
            unsettled += (abs(excess) > 0.2 * radius[e]) & (new > 0)
        if not unsettled:
            break
    total[:] = 0.0
    for k in range(K):
        for e in range(E):
            length = step * c[k, e]
            v[k, e] = soft(u[k, e] + length * G[k, e], threshold[e]) / (1 + mu[e] * length)
            total[e] += v[k, e] ** 2
    for e in range(E):
        onto = radius[e] / np.sqrt(total[e])
        total[e] = onto if (mu[e] > 0) | (onto < 1) else 1.0
    for k in range(K):
        for e in range(E):
            target, limit = u[k, e] + step * c[k, e] * G[k, e], threshold[e]
            target = target if target > -limit else -limit
            v[k, e] = v[k, e] * total[e] + (target if target < limit else limit)


@leaf
def _violations(
    u: Floats, v: Floats, G: Floats, c: Floats, ball: Ball, theta: Floats
) -> tuple[float, float]:
    """Write G with zeros where v is inside the ball. Return the two parts of that Θ's gap.

    The first, P(Θ) − ⟨u, Θ⟩, is exact. The second, the cost of the zeros, is a guess.
    """
    radius, threshold, pairs = ball
    mu, squares, slack, residual = pairs[0], pairs[1], 0.0, 0.0
    squares[:] = 0.0
    for k in range(len(u)):
        for e in range(uintp(len(mu))):
            kept = G[k, e] if (mu[e] > 0) & (abs(v[k, e]) >= threshold[e]) else 0.0
            theta[k, e] = kept
            squares[e] += kept * kept
            slack += threshold[e] * abs(kept) - u[k, e] * kept
            residual += (G[k, e] - kept) ** 2 * c[k, e]
    for e in range(uintp(len(mu))):
        slack += radius[e] * np.sqrt(squares[e])
    return 2 * slack, residual


@helper
def _divergence(classes: Classes, u: Floats, theta: Floats, diagonal: Floats) -> float:
    """Return Σ n (tr(W Θ) − log det Θ − p)."""
    R, scale, n = classes
    K, p = diagonal.shape
    work, sizes, total = np.empty(p * p), np.empty(3, np.int32), 0.0
    for k in range(K):
        e, trace = uintp(0), 0.0
        for i in range(uintp(p)):
            work[i * uintp(p) + i] = diagonal[k, i]
            trace += diagonal[k, i] - 1
            for j in range(i):
                entry = theta[k, e + j] / (n[k] * scale[k, e + j])
                work[j * uintp(p) + i] = entry
                trace += 2 * entry * (R[k, e + j] + u[k, e + j] * scale[k, e + j])
            e += i
        total += n[k] * (trace - upper_log_det(work, p, sizes))
    return total


divergence = as_kernel(_divergence)


@helper
def _workspace(p: int) -> Floats:
    """Return zeros to invert in, in rows that start on cache lines and do not share cache sets."""
    height, width = p + _PANEL, (p // LANES + 1 | 1) * LANES
    if p <= _MOST_ABREAST:
        height, width = p * p + p + 2, LANES
    memory = np.zeros(height * width + LANES)
    skip = -np.intp(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + height * width].reshape(height, width)


@helper
def _pack(given: Given, W: Floats) -> tuple[Classes, Ball, Floats]:
    """Return the problem by pairs, and the u of this W."""
    S, n, radii, thresholds = given
    K, p, _ = S.shape
    E = p * (p - 1) // 2
    R, scale, u = np.empty((K, E)), np.empty((K, E)), np.empty((K, E))
    radius, threshold, pooled, own = np.empty(E), np.empty(E), np.zeros(p), np.empty(p)
    for i in range(p):
        for k in range(K):
            pooled[i] += n[k] * S[k, i, i]
        pooled[i] = np.sqrt(pooled[i])
    e = 0
    for i in range(p):
        for j in range(i):
            row, unit = i % len(radii), pooled[i] * pooled[j]
            radius[e] = min(max(radii[row, j] / unit, _LEAST_RADIUS), _MOST_RADIUS)
            threshold[e] = thresholds[row, j] / unit
            e += 1
    for k in range(K):
        for i in range(p):
            own[i] = 1 / np.sqrt(S[k, i, i])
        e = 0
        for i in range(p):
            for j in range(i):
                unit = pooled[i] * pooled[j] / n[k]
                R[k, e], scale[k, e] = S[k, i, j] * own[i] * own[j], unit * own[i] * own[j]
                u[k, e] = (W[k, i, j] - S[k, i, j]) / unit
                e += 1
    return (R, scale, n), (radius, threshold, np.zeros((3, E))), u


@helper
def _unpack(
    S: Floats, classes: Classes, u: Floats, pairs: Floats, diagonal: Floats, W: Floats
) -> Floats:
    """Write W, and return Θ, in the data's units."""
    _, scale, n = classes
    K, p, _ = S.shape
    theta, own = np.empty((K, p, p)), np.empty(p)
    for k in range(K):
        for i in range(p):
            own[i] = np.sqrt(S[k, i, i])
        e = 0
        for i in range(p):
            theta[k, i, i] = diagonal[k, i] / S[k, i, i]
            for j in range(i):
                unit = scale[k, e] * own[i] * own[j]
                theta[k, i, j] = theta[k, j, i] = pairs[k, e] / (n[k] * unit)
                W[k, i, j] = W[k, j, i] = S[k, i, j] + u[k, e] * unit
                e += 1
    return theta
