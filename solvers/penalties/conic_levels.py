"""Find the λ from which a penalty holds a point still, by steps that need not be exact.

`EdgePenalty.level` bisects for exact zeros. A conic step has none, and each costs a solve.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.penalties.conic import edge_step

_MOST_LEVEL_STEPS = 40
_LEVEL_STEP = 1e-3
# f starts flat if its slope falls to this share on a thousandth of the way.
_FLAT = 0.9
_TINY_MOVE = 1e-4


def edge_levels(norm: Any, u: Floats, l1: float) -> Floats:
    """Return the level of an `EdgePenalty` for each column of u."""
    sizes = np.abs(u).max(axis=0)
    steps = _LEVEL_STEP / np.where(sizes > 0, sizes, 1)

    def move(levels: Floats, at: Indices) -> Floats:
        return edge_step(
            norm.expression, steps[at] * u[:, at], steps[at] * levels, steps[at] * l1, 1.0
        ).z

    return least_level(u, l1, steps[None], move, norm.value)


def least_level(
    u: Floats,
    l1: float,
    steps: Floats,
    move: Callable[[Floats, Indices], Floats],
    cost: Callable[[Floats], Floats],
) -> Floats:
    """Return the least λ at which each column of pulls u cannot move a point, or else infinity.

    `move(levels, columns)` is the proximal step along u at those λ, with these `steps`. `cost` is
    what a move adds to f. Any move's ratio of gain to cost is at most the level, and Dinkelbach's
    method takes that ratio for the next λ. No λ stops a move along which f starts flat.
    """
    levels, rising, first = np.zeros(u.shape[1]), np.arange(u.shape[1]), np.zeros(u.shape[1])
    for _ in range(_MOST_LEVEL_STEPS):
        z = move(levels[rising], rising)
        rising, z = rising[z.any(axis=0)], z[:, z.any(axis=0)]
        if not len(rising):
            break
        gains, costs = (u[:, rising] * z - l1 * np.abs(z)).sum(axis=0), cost(z)
        near, nearer = cost(1e-3 * z) / 1e-3, cost(1e-6 * z) / 1e-6
        is_flat = (costs <= 0) | (nearer <= _FLAT * near) | np.isinf(costs)
        # A proximal step gains at least this, and a tiny one's length is surer than its direction.
        squares = (z**2 / steps[:, rising]).sum(axis=0)
        gains = np.maximum(gains, levels[rising] * np.where(is_flat, 0, costs) + squares)
        ratios = np.divide(gains, costs, out=np.full(len(rising), np.inf), where=~is_flat)
        # The last, tiny moves are partly noise, and may raise the level only a little.
        first[rising] = np.maximum(first[rising], squares)
        is_last = squares < _TINY_MOVE**2 * first[rising]
        is_noise = is_last & (ratios > (1 + 100 * _TINY_MOVE) * levels[rising])
        levels[rising] = np.where(is_noise, levels[rising], ratios)
        rising = rising[~is_flat & ~is_last]
        if not len(rising):
            break
    levels[rising] = np.inf
    return levels
