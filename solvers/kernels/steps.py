"""The built-in norms' proximal steps in a weighted metric, compiled.

Each column v of an array (K, E) has its own weights m and radii, and its step minimises

    t norm(z) + l1 ‖z‖₁ + ½ Σ_k m_k (z_k − v_k)².
"""

from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import either, inlined_leaf, kernel, leaf
from sqda.solvers.kernels.simd import soft

_MOST_NEWTON_STEPS = 60


class FusedRoom(NamedTuple):
    """Room for one fused step, from its `pulls` m v and its `masses` m to its answer `z`."""

    pulls: Floats
    masses: Floats
    z: Floats
    rests: Floats
    keys: Floats
    order: Indices
    ends: Indices


@kernel
def euclidean_step(centred: bool, v: Floats, m: Floats, t: Floats) -> Floats:
    """Return the step for ‖z − c‖₂, where c is 0, or if `centred` the mean of z.

    The answer is z = c + s u, with u_k = (v_k − c) / (1 / m_k + s), and u sums to 0 if `centred`.
    Either s = 0 and ‖u‖ ≤ t, or ‖u‖ = t. As in a trust region, 1 / ‖u‖ is concave in s, so Newton's
    method climbs from 0 to that root.
    """
    K, E = v.shape
    z, g = np.empty((K, E)), np.empty(K)
    for e in range(E):
        s = c = 0.0
        for _ in range(_MOST_NEWTON_STEPS if t[e] > 0 else 0):
            total = moment = squares = slope = drift = 0.0
            for k in range(K):
                g[k] = m[k, e] / (1 + s * m[k, e])
                total, moment = total + g[k], moment + g[k] * v[k, e]
            c = moment / total if centred else 0.0
            for k in range(K):
                u = g[k] * (v[k, e] - c) / t[e]
                squares, drift = squares + u * u, drift + g[k] * u
            if squares <= 1 + 1e-14:
                break
            for k in range(K):
                u = g[k] * (v[k, e] - c) / t[e] - (drift / total if centred else 0.0)
                slope += g[k] * u * u
            rise = squares * (np.sqrt(squares) - 1) / slope
            if not rise > 1e-15 * s:
                break
            s += rise
        for k in range(K):
            share = s * m[k, e]
            z[k, e] = c + (v[k, e] - c) * (share / (1 + share)) if t[e] > 0 else v[k, e]
    return z


@kernel
def fused_step(v: Floats, m: Floats, lasso: Floats, fusion: Floats) -> Floats:
    """Return the step for lasso ‖z‖₁ + fusion Σ_{k<l} |z_k − z_l|."""
    K, E = v.shape
    z, room = np.empty((K, E)), fused_room(K)
    for e in range(E):
        for k in range(K):
            room.pulls[k], room.masses[k] = m[k, e] * v[k, e], m[k, e]
        fuse(room, lasso[e], fusion[e])
        for k in range(K):
            z[k, e] = room.z[k]
    return z


@either
def fused_room(K: int) -> FusedRoom:
    """Return room for K classes."""
    pulls, masses, z, rests, keys = np.empty(K), np.empty(K), np.empty(K), np.empty(K), np.empty(K)
    return FusedRoom(pulls, masses, z, rests, keys, np.empty(K, np.intp), np.empty(K + 1, np.intp))


@inlined_leaf
def fuse(room: FusedRoom, lasso: float, fusion: float) -> None:
    """Take one fused step.

    Two classes have a closed form: each is as near to their common answer as `fusion` can pull it.
    """
    pulls, masses, z = room.pulls, room.masses, room.z
    if len(z) != 2:
        _fuse_by_cuts(room, lasso, fusion)
        return
    common = soft(pulls[0] + pulls[1], 2 * lasso) / (masses[0] + masses[1])
    for k in range(2):
        lowest = soft(pulls[k] - fusion, lasso) / masses[k]
        highest = soft(pulls[k] + fusion, lasso) / masses[k]
        above = common if common > lowest else lowest
        z[k] = above if above < highest else highest


@leaf
def _fuse_by_cuts(room: FusedRoom, lasso: float, fusion: float) -> None:
    """The classes above any height are a minimum cut of the complete graph, which sorting finds.

    Cut at zero from both sides. Then cut each group at its weighted mean, until none is worth it.
    """
    pulls, masses, z, rests, keys, order, ends = room
    K = len(z)
    for k in range(K):
        z[k] = 0.0
    for sign in (1.0, -1.0):
        largest = 0.0
        for k in range(K):
            order[k] = k
            keys[k] = rests[k] = sign * pulls[k] - lasso
            largest = max(largest, rests[k])
        if largest <= 0:
            continue
        # A stack of the ends of the groups that are left. The first begins at `first`.
        first, depth = 0, 0
        ends[0] = _cut(order, keys, rests, first, K, fusion)
        while depth >= 0 and first < ends[0]:
            last, pull, mass = ends[depth], 0.0, 0.0
            for at in range(first, last):
                pull, mass = pull + rests[order[at]], mass + masses[order[at]]
            for at in range(first, last):
                keys[order[at]] = rests[order[at]] - masses[order[at]] * (pull / mass)
            cut = _cut(order, keys, rests, first, last, fusion)
            if first < cut < last:
                depth += 1
                ends[depth] = cut
                continue
            for at in range(first, last):
                z[order[at]] = sign * pull / mass
            first, depth = last, depth - 1


@leaf
def _cut(order: Indices, keys: Floats, pulls: Floats, first: int, last: int, fusion: float) -> int:
    """Sort a group by decreasing keys, and return where the upper part of its best cut ends.

    Across the cut each |z_k − z_l| has a known sign, so it moves into the two classes' `pulls`.
    """
    for at in range(first + 1, last):
        k, to = order[at], at
        while to > first and keys[order[to - 1]] < keys[k]:
            order[to], to = order[to - 1], to - 1
        order[to] = k
    cut, best, total = first, 0.0, 0.0
    for end in range(first + 1, last + 1):
        total += keys[order[end - 1]]
        gain = total - fusion * (end - first) * (last - end)
        if gain > best:
            cut, best = end, gain
    for at in range(first, last):
        pulls[order[at]] += fusion * (cut - last if at < cut else cut - first)
    return cut
