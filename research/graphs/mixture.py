"""Give each pair its chance of being no edge, from its z in each class and those of all the others.

A mixture is fitted to the pairs' vectors of z, as in Stephens's adaptive shrinkage (2017). One
component is no edge, where each z is N(0, 1). The others are edges of several sizes, which are
equal in all the classes, nearly equal, or unrelated. So the table itself says how far its classes
may be pooled. A pair's posterior chance of the first component is its local false discovery rate.

Those chances add up to the expected number of false edges among the strongest pairs. Where null
tables have more pairs that are as strong, the chances are raised to match.

The components depend on a vector of z through two lengths: *along* the direction in which the
classes agree, and *across* it. Both are rounded, which puts each pair in a *cell*. So the mixture
costs the same however many pairs there are.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from sqda.runtime.arrays import Floats, Indices

# A length is rounded to this step, and counts as at most so many of them.
_STEP = 0.05
_MOST_STEPS = 600
# An edge's standard deviation in units of z, and how far it is correlated between the classes.
_SIZES = np.geomspace(2, 32, 9)
_AGREEMENTS = (1.0, 0.8, 0.0)
_EM_STEPS = 50
# The mixture leans towards no edge, as if it had seen so many more pairs without one.
_IMAGINED_PAIRS = 10


class Tally(NamedTuple):
    """The `cells` that hold any pairs, and how many `pairs` each holds."""

    cells: Indices
    pairs: Floats


def cells_of(along: Any, gains: Any) -> Indices:
    """Return the cells of vectors of z with these parts `along`, and these squared lengths."""
    across = np.sqrt(np.maximum(gains - along**2, 0))
    steps = np.rint(np.abs([along, across]) / _STEP).clip(max=_MOST_STEPS).astype(np.int32)
    return np.asarray(steps[0] * (_MOST_STEPS + 1) + steps[1])


def gains_of(correlations: NDArray[Any], n_rows: Any) -> NDArray[Any]:
    """Return z², twice the log likelihood ratio. For Gaussian noise it is nearly χ²."""
    df = np.maximum(n_rows - 2.5, 0, dtype=correlations.dtype)
    return np.asarray(-df * np.log(1 - np.minimum(correlations**2, 1 - 1e-6)))


class Mixture:
    """The mixture for so many classes, with a mean null table of each kind."""

    def __init__(self, n_classes: int, nulls: list[Tally]) -> None:
        self._n_classes = n_classes
        self._nulls = [(_likelihoods(null.cells, n_classes), null.pairs) for null in nulls]

    def false_chances(self, cells: Indices) -> Floats:
        """Fit it to the pairs in these cells, and return each one's chance of being no edge."""
        held, at, pairs = np.unique(cells, return_inverse=True, return_counts=True)
        likelihoods = _likelihoods(held, self._n_classes)
        weights = _fit_weights(likelihoods, pairs)
        posterior = weights[0] * likelihoods[0] / (weights @ likelihoods)
        order = np.argsort(posterior, kind="stable")
        n_false = np.cumsum(posterior[order] * pairs[order])
        for own, null_pairs in self._nulls:
            # A little less, so that rounding cannot put a cell behind itself.
            by_chance = (1 - 1e-9) * weights[0] * own[0] / (weights @ own)
            ranks = np.searchsorted(posterior[order], by_chance)
            as_strong = np.bincount(ranks, null_pairs, len(held) + 1)[:-1].cumsum()
            n_false = np.maximum(n_false, as_strong)
        # A weaker pair is never likelier to be an edge than a stronger one.
        chances, added = np.empty(len(held)), np.diff(n_false, prepend=0)
        chances[order] = isotonic_regression(added / pairs[order], weights=pairs[order]).x
        return chances.clip(0, 1)[at]


def _likelihoods(cells: Indices, n_classes: int) -> Floats:
    """Return each component's density at each cell, up to a factor. The first is no edge."""
    squares = (_STEP * np.array(divmod(cells, _MOST_STEPS + 1))) ** 2
    agreements = _AGREEMENTS if n_classes > 1 else _AGREEMENTS[:1]
    shared = np.append(0, np.outer(agreements, _SIZES**2))
    own = np.append(0, np.outer(np.subtract(1, agreements), _SIZES**2)) / n_classes
    u, v = (1 + shared + own)[:, None], (1 + own)[:, None]
    logs = np.hstack([1 / u, 1 / v]) @ squares + (np.log(u) + (n_classes - 1) * np.log(v))
    logs -= logs.min(axis=0)
    logs /= -2
    return np.asarray(np.exp(logs, out=logs))


def _fit_weights(likelihoods: Floats, pairs: Indices) -> Floats:
    """Return the components' weights, by EM."""
    weights = np.full(len(likelihoods), 0.05 / (len(likelihoods) - 1))
    weights[0] = 0.95
    for _ in range(_EM_STEPS):
        weights *= likelihoods @ (pairs / (weights @ likelihoods))
        weights[0] += _IMAGINED_PAIRS
        weights = (weights / weights.sum()).clip(min=1e-100)
    return weights
