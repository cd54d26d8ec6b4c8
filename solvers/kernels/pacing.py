"""When coordinate descent offers an iterate, and how far it overshoots.

A sweep has a `decrease`, and has `moved` W by some squared step. The sweep before it moved W by
`earlier`, which is 0 if there was none.
"""

import math
from typing import Any

import numpy as np

from sqda.solvers.kernels.compiling import either

# A column is done when a pass adds this share of `tol` to its decrease.
FLOOR = 0.05
# The gap is seldom below the last sweep's decrease or its squared step in W, divided by these.
_DECREASE_PER_GAP = 15.0
_STEP_PER_GAP = 20.0
# The sparse certificate is about that step, times the rate at which the steps shrink, over this.
_STEP_PER_BOUND = 4.0
# After a certificate that fails, the next waits for the hope to fall by between these.
_LEAST_FALL, _MOST_FALL = 0.7, 0.05
# Overshoot once W's steps shrink more slowly than this, and by no more than this.
_SLOW = 0.4
_MOST_OVERSHOOT = 0.75


def plain_hope(decrease: float, moved: float, earlier: float) -> float:
    """Return the least F − D to hope for."""
    # While the sweeps gain digits quickly, the gap is well below the last decrease.
    share = min(max(_rate(moved, earlier), 1 / _DECREASE_PER_GAP), 1.0)
    return max(decrease * share, moved / _STEP_PER_GAP)


@either
def sparse_hope(decrease: float, moved: float, earlier: float) -> float:
    """Return the likely bound on F − D of `certificates.sparse`."""
    rate = _rate(moved, earlier) if earlier else 1.0
    return max(moved, decrease * rate) * min(rate, 1.0) / _STEP_PER_BOUND


def next_goal(hope: Any, bound: Any, allowed: Any) -> Any:
    """Return the hope to wait for, where the last one had a `bound` above what is `allowed`."""
    return hope * np.clip(_LEAST_FALL * allowed / bound, _MOST_FALL, _LEAST_FALL)


@either
def overshoot_after(
    sweep: int, decrease: float, moved: float, earlier: float, overshoot: float
) -> float:
    """Return the next sweep's overshoot."""
    rate = _rate(moved, earlier)
    if rate >= 1:
        return 0.0
    if sweep > 2 and moved > 2 * decrease and rate > max(_SLOW, overshoot + 0.1):
        # At the best overshoot, the steps shrink at just that rate.
        return min((overshoot + rate) / 2 if overshoot else rate, _MOST_OVERSHOOT)
    return overshoot


@either
def _rate(moved: float, earlier: float) -> float:
    return math.sqrt(moved / earlier) if earlier else 0.0
