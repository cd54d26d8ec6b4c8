"""The compiled loops of coordinate descent; `cd` has the mathematics.

`radii` are λ w and `thresholds` λ₁ w: each p × p, or one row that serves every column. Row j of B
is column j's own solution.
"""

from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import finite_leaf, helper, kernel, uintp
from sqda.solvers.kernels.simd import multiply_add, store, vectors

# The rows are short, so wider vectors gain nothing, and they slow some processors' clocks.
LANES = 4
load, splat = vectors(LANES)

_MOST_PASSES = 1000
_MOST_ROUNDS = 30
_FEWEST_ADMITTED = 16
# After this many passes in order, each pass is shuffled.
_ORDERLY_PASSES = 2
# Rounding must not open an edge whose gradient is exactly on the boundary.
_SLACK = 1 + 1e-12
# A new column of W is written as a row. Its transpose waits until it can fill whole cache lines.
_BAND = 8
# The columns of `_Scratch.classes`: an entry's curvature and pull, bᵀ V b, and n / t.
_A, _G, _Q, _GAIN = range(4)


class _Scratch(NamedTuple):
    """Room to solve one column."""

    active: Indices
    order: Indices
    squares: Floats
    reciprocals: Floats  # of the variances, (K, p)
    r: Floats  # V b, (K, p)
    V: Floats  # flat: the active rows and columns, then V b on them, each row in whole vectors
    b: Floats  # the active entries, (p, K)
    norms: Floats  # and their norms
    classes: Floats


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
    share: float,
    floor: float,
    overshoot: float,
    probing: int,
) -> tuple[float, float, int]:
    """Update columns first to last − 1 of W, and those rows of B.

    Return the columns' decrease, Σ n_k ‖step of W_k‖² in correlations, and the sum of the degrees.
    With `probing` above 0, take only columns that far apart, and leave W as it is.
    """
    K, p, _ = S.shape
    scratch, total, moved, degrees = _scratch(S), 0.0, 0.0, 0
    r, active, reciprocals = scratch.r, scratch.active, scratch.reciprocals
    for top in range(first, last, probing or _BAND):
        end = top + 1 if probing else min(top + _BAND, last)
        for j in range(top, end):
            m, decrease = _solve_column(
                S, n, radii, thresholds, W, B, j, top, share, floor, scratch
            )
            total, degrees = total + decrease, degrees + m
            for k in range(0 if probing else K):
                # Going δ beyond, the Schur complement exceeds (1 − δ² + 2 δ (1 + δ) bᵀ step) / t.
                t, along = B[k, j, j], 0.0
                for x in range(m if overshoot else 0):
                    along -= B[k, j, active[x]] * (r[k, active[x]] / t + W[k, j, active[x]])
                safe = overshoot * (overshoot - 2 * (1 + overshoot) * along) < 0.75
                beyond = overshoot if safe else 0.0
                factor, r[k, j], squares = -1 / t, -t * W[k, j, j], 0.0
                for i in range(uintp(p)):
                    step = factor * r[k, i] - W[k, j, i]
                    W[k, j, i] += (1 + beyond) * step
                    squares += step * step * reciprocals[k, i]
                moved += n[k] * squares * reciprocals[k, j]
                W[k, j, j] = S[k, j, j]
                for i in range(uintp(top), uintp(end)):
                    W[k, i, j] = W[k, j, i]
        for k in range(0 if probing else K):
            for i in range(uintp(p)):
                for offset in range(_BAND):
                    column = uintp(min(top + offset, end - 1))
                    W[k, i, column] = W[k, column, i]
    return total, moved, degrees


@helper
def _scratch(S: Floats) -> _Scratch:
    K, p, _ = S.shape
    reciprocals = np.empty((K, p))
    for k in range(K):
        for i in range(p):
            reciprocals[k, i] = 1 / S[k, i, i]
    V = np.empty((p + 1) * K * (p + LANES) + LANES)
    V = V[-np.intp(V.ctypes.data) % 64 // 8 :]  # from the start of a cache line
    return _Scratch(
        np.empty(p, np.intp), np.empty(p, np.intp), np.empty(p), reciprocals,
        np.empty((K, p)), V, np.empty((p, K)), np.empty(p), np.empty((K, 4)),
    )  # fmt: skip


@finite_leaf
def _solve_column(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
    j: int,
    top: int,
    share: float,
    floor: float,
    scratch: _Scratch,
) -> tuple[int, float]:
    """Solve for row j of B, and write r = V b. Return the size of its active set, and the decrease.

    Columns top to j − 1 of W are so far right only as rows.
    """
    K, row, active, decrease = len(n), j % len(radii), scratch.active, 0.0
    m = _support(B, j, active, scratch.squares)
    for n_round in range(_MOST_ROUNDS):
        for k in range(K):
            for x in range(m):
                i = uintp(active[x])
                for waiting in range(uintp(top), uintp(j)):
                    W[k, i, waiting] = W[k, waiting, i]
        enough = max(share * decrease, floor)
        decrease += _descend(S, n, radii[row], thresholds[row], W, B, j, m, share, enough, scratch)
        m = _multiply(W, B, j, active, m, scratch.r)
        if n_round < _MOST_ROUNDS - 1:
            enough = max(share * decrease, floor)
            more = _admit(S, n, radii[row], thresholds[row], B, j, m, enough, scratch)
            if more == m:
                break
            m = more
    return m, decrease


@finite_leaf
def _descend(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    W: Floats,
    B: Floats,
    j: int,
    m: int,
    share: float,
    floor: float,
    scratch: _Scratch,
) -> float:
    """Minimise column j's objective over its active entries b and its diagonal t.

    Stop once a pass gains less than `floor` and `share` of the gain so far; return that gain.
    """
    active, order, _, _, _, V, b, norms, classes = scratch
    K, size, width = uintp(len(n)), uintp(m), uintp(-(-m // LANES) * LANES)
    r = size * K * width
    for x in range(size):
        order[x], square = x, 0.0
        for k in range(K):
            b[x, k] = B[k, j, uintp(active[x])]
            square += b[x, k] ** 2
        norms[x] = np.sqrt(square)
    for k in range(K):
        for y in range(0, np.intp(width), LANES):
            store(V, r + k * width + uintp(y), splat(0.0))
        for x in range(size):
            i, at = uintp(active[x]), (x * K + k) * width
            store(V, at + width - uintp(LANES), splat(0.0))
            for y in range(size):
                V[at + y] = W[k, i, uintp(active[y])]
        q = 0.0
        for x in range(size):
            _add(V, r + k * width, b[x, k], (x * K + k) * width, width)
        for x in range(size):
            q += b[x, k] * V[r + k * width + x]
        classes[k, _Q], classes[k, _GAIN] = q, n[k] / _diagonal_entry(S[k, j, j], q)

    seed, decrease = j, 0.0
    for n_pass in range(_MOST_PASSES):
        gained = 0.0
        for turn in range(size):
            x = uintp(order[turn])
            i, square = uintp(active[x]), 0.0
            for k in range(K):
                a = classes[k, _GAIN] * V[(x * K + k) * width + x]
                pull = a * b[x, k] - n[k] * S[k, j, i] - classes[k, _GAIN] * V[r + k * width + x]
                classes[k, _A], classes[k, _G] = a, _soft(pull, thresholds[i])
                square += classes[k, _G] ** 2
            radius = radii[i]
            if square <= _SLACK * radius * radius:
                if not norms[x]:
                    continue
                v, radius = 0.0, 1.0
            elif K == 1:  # the lasso's step, which waits for no square root
                v = (abs(classes[0, _G]) - radius) / classes[0, _A]
            else:
                v = _new_norm(classes, radius, np.sqrt(square), norms[x])
            norms[x] = v
            for k in range(K):
                pull, at = classes[k, _G], (x * K + k) * width
                new = np.copysign(v, pull) if K == 1 else pull * v / (classes[k, _A] * v + radius)
                step, b[x, k] = new - b[x, k], new
                gained += classes[k, _A] * step * step
                classes[k, _Q] += step * (2 * V[r + k * width + x] + step * V[at + x])
                _add(V, r + k * width, step, at, width)
        for k in range(K):
            gain = n[k] / _diagonal_entry(S[k, j, j], classes[k, _Q])
            gained += n[k] * (classes[k, _GAIN] / gain - 1) ** 2
            classes[k, _GAIN] = gain
        decrease += gained
        if gained <= share * decrease + floor:
            break
        # Where features share a strong common factor, a fixed order is the worst case.
        for turn in range(uintp(1), size if n_pass >= _ORDERLY_PASSES else uintp(0)):
            seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
            other = uintp(seed) * (turn + uintp(1)) >> uintp(31)
            order[turn], order[other] = order[other], order[turn]
    for k in range(K):
        B[k, j, j] = n[k] / classes[k, _GAIN]
        for x in range(size):
            B[k, j, uintp(active[x])] = b[x, k]
    return decrease


@finite_leaf
def _new_norm(classes: Floats, radius: float, norm: float, v: float) -> float:
    """Return the v that is the norm of the new entry, g v / (a v + radius); `norm` is that of g.

    Newton's method starts from the entry's old norm, so one step is usually enough. The function
    is concave, so a step from above lands below the root, and the rest climb to it.
    """
    largest = 0.0
    for k in range(uintp(len(classes))):
        largest = max(largest, classes[k, _A])
    lowest = (norm - radius) / largest
    if not v:
        v = lowest
    for _ in range(50):
        total, slope = 0.0, 0.0
        for k in range(uintp(len(classes))):
            inverse = 1 / (classes[k, _A] * v + radius)
            term = (classes[k, _G] * inverse) ** 2
            total += term
            slope += term * classes[k, _A] * inverse
        step = total / slope * (np.sqrt(total) - 1)
        v = max(v + step, lowest)
        if abs(step) <= 0.1 * v:
            break
    return v


@finite_leaf
def _add(V: Floats, target: int, factor: float, source: int, width: int) -> None:
    """Add a multiple of one stretch of V to another."""
    for y in range(0, np.intp(width), LANES):
        at = target + uintp(y)
        store(V, at, multiply_add(splat(factor), load(V, source + uintp(y)), load(V, at)))


@finite_leaf
def _multiply(W: Floats, B: Floats, j: int, active: Indices, m: int, r: Floats) -> int:
    """Drop the zeros from the active set, and write r = V b. Return how many are left."""
    K, p = r.shape
    kept = 0
    for x in range(m):
        size = 0.0
        for k in range(K):
            size += abs(B[k, j, uintp(active[x])])
        active[kept] = active[x]
        kept += size > 0
    for k in range(K):
        # Four vectors at a time, of which the last may overlap.
        for start in range(0, p if p >= LANES else 0, 4 * LANES):
            i0, i1 = min(start, p - LANES), min(start + LANES, p - LANES)
            i2, i3 = min(start + 2 * LANES, p - LANES), min(start + 3 * LANES, p - LANES)
            r0 = r1 = r2 = r3 = splat(0.0)
            for x in range(uintp(kept)):
                factor, at = splat(B[k, j, uintp(active[x])]), (k * p + active[x]) * p
                r0 = multiply_add(factor, load(W, at + i0), r0)
                r1 = multiply_add(factor, load(W, at + i1), r1)
                r2 = multiply_add(factor, load(W, at + i2), r2)
                r3 = multiply_add(factor, load(W, at + i3), r3)
            store(r, k * p + i0, r0)
            store(r, k * p + i1, r1)
            store(r, k * p + i2, r2)
            store(r, k * p + i3, r3)
        for i in range(p if p < LANES else 0):
            r[k, i] = 0.0
            for x in range(kept):
                r[k, i] += B[k, j, active[x]] * W[k, active[x], i]
    return kept


@finite_leaf
def _admit(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    B: Floats,
    j: int,
    m: int,
    enough: float,
    scratch: _Scratch,
) -> int:
    """Activate the zeros that violate optimality, if they are worth `enough`. Return the new m."""
    active, _, worth, reciprocals, r, _, _, _, _ = scratch
    K, p = r.shape
    worth[:] = 0.0
    for k in range(K):
        gain, size = n[k] / B[k, j, j], n[k]
        for i in range(uintp(p)):
            worth[i] += _soft(gain * r[k, i] + size * S[k, j, i], thresholds[i]) ** 2
    worth[j] = 0.0
    for x in range(m):
        worth[uintp(active[x])] = 0.0
    end, missed, worst = m, 0.0, 0.0
    for i in range(uintp(p)):
        if worth[i] > _SLACK * radii[i] ** 2:
            compliance = 0.0
            for k in range(K):
                compliance += reciprocals[k, i] * B[k, j, j] / n[k]
            worth[i] = (np.sqrt(worth[i]) - radii[i]) ** 2 * compliance / K
            active[end], end = i, end + 1
            missed, worst = missed + worth[i], max(worst, worth[i])
    if missed <= enough:
        return m
    # Correlated features violate together, and a few of them mend the rest. So admit the worst, as
    # many as are active already, by bisection on the bar.
    room, bar = max(m, _FEWEST_ADMITTED), 0.0
    for _ in range(7 if end - m > room else 0):
        worst, count = worst / 2, 0
        for x in range(m, end):
            count += worth[uintp(active[x])] >= bar + worst
        bar += worst if count >= room else 0.0
    for x in range(m, end):
        active[m] = active[x]
        m += worth[uintp(active[x])] >= bar
    return m


@finite_leaf
def _support(B: Floats, j: int, active: Indices, sizes: Floats) -> int:
    """List the off-diagonal entries of row j that are not zero in every class; count them."""
    K, p, _ = B.shape
    sizes[:] = 0.0
    for k in range(K):
        for i in range(uintp(p)):
            sizes[i] += abs(B[k, j, i])
    sizes[j], m = 0.0, 0
    for i in range(uintp(p)):
        active[uintp(m)] = i
        m += sizes[i] > 0
    return m


@finite_leaf
def _diagonal_entry(c: float, q: float) -> float:
    return float((1 + np.sqrt(1 + 4 * c * max(q, 0.0))) / (2 * c))


@finite_leaf
def _soft(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@kernel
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
        for x in range(_support(B, j, active, sizes)):
            i, row, square = active[x], j % len(radii), 0.0
            for k in range(K):
                theta[k, i, j] = theta[k, j, i] = (B[k, i, j] + B[k, j, i]) / 2
                u[k] = _soft(n[k] * (W[k, j, i] - S[k, j, i]), thresholds[row, i])
                square += u[k] * u[k]
            stretch = radii[row, i] / np.sqrt(square) - 1 if square > 0 else 0.0
            for k in range(K):
                dual[k, i, j] = dual[k, j, i] = W[k, j, i] + stretch * u[k] / n[k]
    return theta, dual
