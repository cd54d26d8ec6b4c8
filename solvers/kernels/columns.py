"""Solve for one column of Θ, and write that of W: the step of coordinate descent.

W is whole, in double or in single precision. S and B may hold only some rows, in which column j is
row `at`. `radii` are λ w and `thresholds` λ₁ w: each has those same rows, or one that serves all.

The norm is the group norm where `fused` is None. numba then leaves the fused norm's branches out,
so they cost it no time to run or to compile.
"""

from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels import State
from sqda.solvers.kernels.compiling import finite_leaf, helper, uintp
from sqda.solvers.kernels.simd import multiply_add, prefetch, soft, store, vectors
from sqda.solvers.kernels.steps import FusedRoom, fuse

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
# A column is done when a pass adds this share to its decrease.
_SHARE = 5e-3
# Long rows of W are read so many at a time, since a processor fetches ahead in only a few.
_LONG = 1024
_STREAMS = 8
_AHEAD = 256
# The columns of `Scratch.classes`: an entry's curvature and pull, bᵀ V b, n / t, and the overshoot.
_A, _G, _Q, _GAIN, BEYOND = range(5)


class Scratch(NamedTuple):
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
    most: int  # no entry is admitted beyond so many


class Fused(NamedTuple):
    """The fused norm's weight of the differences, and room for its steps."""

    fusion: float
    room: FusedRoom


@helper
def new_scratch(W: Floats, most: int) -> Scratch:
    """Return room for columns of up to `most` edges."""
    K, p, _ = W.shape
    reciprocals = np.empty((K, p))
    for k in range(K):
        for i in range(p):
            reciprocals[k, i] = 1 / W[k, i, i]
    V = np.empty((most + 1) * K * (most + LANES) + 2 * LANES)
    V = V[-np.intp(V.ctypes.data) % 64 // 8 :]  # from the start of a cache line
    return Scratch(
        np.empty(p, np.intp), np.empty(p, np.intp), np.empty(p), reciprocals,
        np.empty((K, p)), V, np.empty((p, K)), np.empty(p), np.empty((K, 5)), most,
    )  # fmt: skip


@finite_leaf
def solve_column(
    state: State,
    j: int,
    at: int,
    top: int,
    end: int,
    m: int,
    floor: float,
    scratch: Scratch,
    fused: Fused | None,
) -> tuple[int, float]:
    """Solve for a row of B, from its `m` active entries, and write r = V b.

    Return the size of its active set, and the decrease. Columns top to end − 1 of W are so far
    right only as rows.
    """
    (S, n, radii, thresholds), W, B = state
    own = S, n, radii[at % len(radii)], thresholds[at % len(radii)]
    K, active, decrease = len(n), scratch.active, 0.0
    for n_round in range(_MOST_ROUNDS):
        for k in range(K):
            for x in range(m):
                i = uintp(active[x])
                for waiting in range(uintp(top), uintp(end)):
                    W[k, i, waiting] = W[k, waiting, i]
        enough = max(_SHARE * decrease, floor)
        decrease += _descend((own, W, B), j, at, m, enough, scratch, fused)
        m = _multiply(W, B, at, active, m, scratch.r)
        if n_round == _MOST_ROUNDS - 1 or m >= scratch.most:
            break
        enough = max(_SHARE * decrease, floor)
        more = min(_admit((own, W, B), j, at, m, enough, scratch, fused), scratch.most)
        if more == m:
            break
        m = more
    return m, decrease


@finite_leaf
def write_column(
    n: Floats, rows: Floats, B: Floats, j: int, at: int, m: int, overshoot: float, scratch: Scratch
) -> float:
    """Move row `at` of some `rows` of W to the column just solved. Return its squared step."""
    r, active, reciprocals, moved = scratch.r, scratch.active, scratch.reciprocals, 0.0
    at, j = uintp(at), uintp(j)
    for k in range(uintp(len(n))):
        # Going δ beyond, the Schur complement exceeds (1 − δ² + 2 δ (1 + δ) bᵀ step) / t.
        t, along, variance = B[k, at, j], 0.0, rows[k, at, j]
        for x in range(m if overshoot else 0):
            i = uintp(active[x])
            along -= B[k, at, i] * (r[k, i] / t + rows[k, at, i])
        safe = overshoot * (overshoot - 2 * (1 + overshoot) * along) < 0.75
        scratch.classes[k, BEYOND] = beyond = overshoot if safe else 0.0
        factor, r[k, j], squares = -1 / t, -t * variance, 0.0
        for i in range(uintp(r.shape[1])):
            step = factor * r[k, i] - rows[k, at, i]
            rows[k, at, i] += (1 + beyond) * step
            squares += step * step * reciprocals[k, i]
        moved += n[k] * squares * reciprocals[k, j]
        rows[k, at, j] = variance
    return moved


@finite_leaf
def _descend(
    state: State, j: int, at: int, m: int, floor: float, scratch: Scratch, fused: Fused | None
) -> float:
    """Minimise column j's objective over its active entries b and its diagonal t.

    Stop once a pass gains less than `floor` and `_SHARE` of the gain so far; return that gain.
    """
    (S, n, radii, thresholds), W, B = state
    active, order, _, _, _, V, b, norms, classes, _ = scratch
    at = uintp(at)
    K, size, width = uintp(len(n)), uintp(m), uintp(-(-m // LANES) * LANES)
    r = size * K * width
    for x in range(size):
        order[x], square = x, 0.0
        for k in range(K):
            b[x, k] = B[k, at, uintp(active[x])]
            square += b[x, k] ** 2
        norms[x] = np.sqrt(square)
    for k in range(K):
        for y in range(0, np.intp(width), LANES):
            store(V, r + k * width + uintp(y), splat(0.0))
        for x in range(size):
            i, place = uintp(active[x]), (x * K + k) * width
            store(V, place + width - uintp(LANES), splat(0.0))
            for y in range(size):
                V[place + y] = W[k, i, uintp(active[y])]
        q = 0.0
        for x in range(size):
            _add(V, r + k * width, b[x, k], (x * K + k) * width, width)
        for x in range(size):
            q += b[x, k] * V[r + k * width + x]
        classes[k, _Q], classes[k, _GAIN] = q, n[k] / _diagonal_entry(S[k, at, j], q)

    seed, decrease = j, 0.0
    for n_pass in range(_MOST_PASSES):
        gained = 0.0
        for turn in range(size):
            x = uintp(order[turn])
            i, square = uintp(active[x]), 0.0
            for k in range(K):
                a = classes[k, _GAIN] * V[(x * K + k) * width + x]
                pull = a * b[x, k] - n[k] * S[k, at, i] - classes[k, _GAIN] * V[r + k * width + x]
                if fused is not None:
                    fused.room.pulls[k], fused.room.masses[k] = pull, a
                classes[k, _A], classes[k, _G] = a, soft(pull, thresholds[i])
                square += classes[k, _G] ** 2
            radius = radii[i]
            if fused is not None:
                fuse(fused.room, radius + thresholds[i], radius * fused.fusion)
                v = 0.0
                for k in range(K):
                    v += abs(fused.room.z[k])
                if not v and not norms[x]:
                    continue
            elif square <= _SLACK * radius * radius:
                if not norms[x]:
                    continue
                v, radius = 0.0, 1.0
            elif K == 1:  # the lasso's step, which waits for no square root
                v = (abs(classes[0, _G]) - radius) / classes[0, _A]
            else:
                v = _new_norm(classes, radius, np.sqrt(square), norms[x])
            norms[x] = v
            for k in range(K):
                pull, place = classes[k, _G], (x * K + k) * width
                if fused is not None:
                    new = fused.room.z[k]
                elif K == 1:
                    new = np.copysign(v, pull)
                else:
                    new = pull * v / (classes[k, _A] * v + radius)
                step, b[x, k] = new - b[x, k], new
                gained += classes[k, _A] * step * step
                classes[k, _Q] += step * (2 * V[r + k * width + x] + step * V[place + x])
                _add(V, r + k * width, step, place, width)
        for k in range(K):
            gain = n[k] / _diagonal_entry(S[k, at, j], classes[k, _Q])
            gained += n[k] * (classes[k, _GAIN] / gain - 1) ** 2
            classes[k, _GAIN] = gain
        decrease += gained
        if gained <= _SHARE * decrease + floor:
            break
        # Where features share a strong common factor, a fixed order is the worst case.
        for turn in range(uintp(1), size if n_pass >= _ORDERLY_PASSES else uintp(0)):
            seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
            other = uintp(seed) * (turn + uintp(1)) >> uintp(31)
            order[turn], order[other] = order[other], order[turn]
    for k in range(K):
        B[k, at, j] = n[k] / classes[k, _GAIN]
        for x in range(size):
            B[k, at, uintp(active[x])] = b[x, k]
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
        place = target + uintp(y)
        store(V, place, multiply_add(splat(factor), load(V, source + uintp(y)), load(V, place)))


@finite_leaf
def _multiply(W: Floats, B: Floats, at: int, active: Indices, m: int, r: Floats) -> int:
    """Drop the zeros from the active set, and write r = V b. Return how many are left."""
    K, p = r.shape
    kept = 0
    for x in range(m):
        size = 0.0
        for k in range(K):
            size += abs(B[k, at, uintp(active[x])])
        active[kept] = active[x]
        kept += size > 0
    for k in range(K):
        # Four vectors at a time. Those that end the row may overlap, so they take every term.
        for first in range(0, max(kept, 1), _STREAMS if p > _LONG else p):
            last = min(first + _STREAMS, kept) if p > _LONG else kept
            for start in range(0, p if p >= LANES else 0, 4 * LANES):
                since = first if start + 4 * LANES <= p else 0 if last == kept else last
                i0, i1 = min(start, p - LANES), min(start + LANES, p - LANES)
                i2, i3 = min(start + 2 * LANES, p - LANES), min(start + 3 * LANES, p - LANES)
                r0 = r1 = r2 = r3 = splat(0.0)
                if since:
                    r0, r1 = load(r, k * p + i0), load(r, k * p + i1)
                    r2, r3 = load(r, k * p + i2), load(r, k * p + i3)
                for x in range(uintp(since), uintp(last)):
                    factor = splat(B[k, uintp(at), uintp(active[x])])
                    place = (k * p + active[x]) * p
                    prefetch(W, place + start + _AHEAD)
                    r0 = multiply_add(factor, load(W, place + i0), r0)
                    r1 = multiply_add(factor, load(W, place + i1), r1)
                    r2 = multiply_add(factor, load(W, place + i2), r2)
                    r3 = multiply_add(factor, load(W, place + i3), r3)
                store(r, k * p + i0, r0)
                store(r, k * p + i1, r1)
                store(r, k * p + i2, r2)
                store(r, k * p + i3, r3)
        for i in range(p if p < LANES else 0):
            r[k, i] = 0.0
            for x in range(kept):
                r[k, i] += B[k, at, active[x]] * W[k, active[x], i]
    return kept


@finite_leaf
def _admit(
    state: State, j: int, at: int, m: int, enough: float, scratch: Scratch, fused: Fused | None
) -> int:
    """Activate the zeros that violate optimality, if they are worth `enough`. Return the new m."""
    (S, n, radii, thresholds), _, B = state
    active, worth, reciprocals, r = scratch.active, scratch.squares, scratch.reciprocals, scratch.r
    at = uintp(at)
    K, p = r.shape
    worth[:] = 0.0
    for k in range(K):
        gain, size = n[k] / B[k, at, j], n[k]
        for i in range(uintp(p)):
            worth[i] += soft(gain * r[k, i] + size * S[k, at, i], thresholds[i]) ** 2
    worth[j] = 0.0
    for x in range(m):
        worth[uintp(active[x])] = 0.0
    if fused is not None:
        # Its dual ball holds the group norm's. Beyond that, find how far outside it each pull is.
        for i in range(uintp(p)):
            if worth[i] > radii[i] ** 2:
                for k in range(K):
                    fused.room.pulls[k] = n[k] * (r[k, i] / B[k, at, j] + S[k, at, i])
                    fused.room.masses[k] = 1.0
                fuse(fused.room, radii[i] + thresholds[i], radii[i] * fused.fusion)
                square = 0.0
                for k in range(K):
                    square += fused.room.z[k] ** 2
                worth[i] = (radii[i] + np.sqrt(square)) ** 2
    end, missed, worst, violations = m, 0.0, 0.0, 0
    for i in range(uintp(p)):  # which is quick, and mostly finds none
        violations += worth[i] > _SLACK * radii[i] ** 2
    for i in range(uintp(p if violations else 0)):
        if worth[i] > _SLACK * radii[i] ** 2:
            compliance = 0.0
            for k in range(K):
                compliance += reciprocals[k, i] * B[k, at, j] / n[k]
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
def support(B: Floats, j: int, active: Indices, sizes: Floats) -> int:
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
