"""Anderson acceleration of an iteration x ← x + f(x), with a safeguard.

It takes the combination of the last few steps whose f would be shortest, were f linear (Walker and
Ni, 2011). If the true f there turns out longer than the last, it goes back to the plain step.
"""

import numpy as np
from numpy.typing import DTypeLike

from sqda.runtime.arrays import Floats

_MEMORY = 10
_RIDGE = 1e-10


class Anderson:
    """The memory of one iteration, kept as `dtype`. Make a new one whenever f changes."""

    def __init__(self, dtype: DTypeLike = float) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._changes, self._gram, self._count = np.empty(0, dtype), np.empty((_MEMORY, _MEMORY)), 0

    def retreat(self, step: Floats) -> Floats | None:
        """Return the point to go back to, if the last was extrapolated and has a longer step."""
        if not self._last or not self._count:
            return None
        point, earlier = self._last
        if np.vdot(step, step) <= earlier @ earlier:
            return None
        self._last, self._count = None, 0
        return point.reshape(step.shape)

    def advance(self, x: Floats, step: Floats) -> Floats:
        """Return the next point, after x and its f."""
        last, self._last = self._last, ((x + step).ravel(), step.ravel())
        point, residual = self._last
        if not last:
            return point.reshape(x.shape)
        if not self._changes.size:
            self._changes = np.empty((2, _MEMORY, x.size), self._changes.dtype)
        at, self._count = self._count % _MEMORY, self._count + 1
        used = min(self._count, _MEMORY)
        points, residuals = self._changes[:, :used]
        points[at], residuals[at] = point - last[0], residual - last[1]
        gram = self._gram[:used, :used]
        gram[at] = gram[:, at] = residuals @ residuals[at]
        ridge = (_RIDGE * gram.trace() + 1e-300) * np.eye(used)
        products = residuals @ residual.astype(points.dtype, copy=False)
        shares = np.linalg.solve(gram + ridge, products)
        return np.asarray(point - shares.astype(points.dtype) @ points).reshape(x.shape)
