"""The built-in norms' proximal steps in a weighted metric, compiled.

Each column v of an array (K, E) has its own weights m and radii, and its step minimises

    t norm(z) + l1 ‖z‖₁ + ½ Σ_k m_k (z_k − v_k)².
"""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import kernel, leaf

_MOST_NEWTON_STEPS = 60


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
    """Return the step for lasso ‖z‖₁ + fusion Σ_{k<l} |z_k − z_l|.

    The classes above any height are a minimum cut of the complete graph, which sorting finds. Cut
    at zero from both sides. Then cut each group at its weighted mean, until none is worth cutting.
    """
    K, E = v.shape
    z, pulls, masses, keys = np.zeros((K, E)), np.empty(K), np.empty(K), np.empty(K)
    order, ends = np.empty(K, np.intp), np.empty(K + 1, np.intp)
    for e in range(E):
        for sign in (1.0, -1.0):
            largest = 0.0
            for k in range(K):
                order[k], masses[k] = k, m[k, e]
                keys[k] = pulls[k] = sign * m[k, e] * v[k, e] - lasso[e]
                largest = max(largest, pulls[k])
            if largest <= 0:
                continue
            # A stack of the ends of the groups that are left. The first begins at `first`.
            first, depth = 0, 0
            ends[0] = _cut(order, keys, pulls, first, K, fusion[e])
            while depth >= 0 and first < ends[0]:
                last, pull, mass = ends[depth], 0.0, 0.0
                for at in range(first, last):
                    pull, mass = pull + pulls[order[at]], mass + masses[order[at]]
                for at in range(first, last):
                    keys[order[at]] = pulls[order[at]] - masses[order[at]] * (pull / mass)
                cut = _cut(order, keys, pulls, first, last, fusion[e])
                if first < cut < last:
                    depth += 1
                    ends[depth] = cut
                    continue
                for at in range(first, last):
                    z[order[at], e] = sign * pull / mass
                first, depth = last, depth - 1
    return z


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
