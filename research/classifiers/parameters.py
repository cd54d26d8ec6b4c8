"""Check the estimators' parameters, which scikit-learn asks to leave alone until `fit`."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sqda.solvers.arrays import Floats

# The defaults; docs/classifiers.md has the measurements behind them.
RIDGE = 0.03
RIDGES = (0.001, 0.03, 0.3)
POOLINGS = (0.0, 0.5, 1.0)


def check_number(value: object, name: str, upper: float = np.inf) -> float:
    """Return `value` if it is a finite number from 0 to `upper`."""
    if not isinstance(value, Real) or not (
        np.isfinite(float(value)) and 0 <= float(value) <= upper
    ):
        allowed = "zero or more" if upper == np.inf else f"from 0 to {upper:g}"
        raise ValueError(f"{name} is {value!r}; give a finite number, {allowed}.")
    return float(value)


def check_grid(values: ArrayLike, name: str, upper: float = np.inf) -> list[float]:
    """Return a grid's distinct values, largest first, which is simplest first."""
    grid = {check_number(value, f"A value of {name}", upper) for value in np.ravel(values).tolist()}
    if not grid:
        raise ValueError(f"{name} is empty; give at least one value.")
    return sorted(grid, reverse=True)


def check_priors(priors: ArrayLike | None, n_classes: int) -> Floats | None:
    """Return the class probabilities that the user set, if any."""
    if priors is None:
        return None
    values = np.asarray(priors, dtype=float)
    if values.shape != (n_classes,) or (values < 0).any() or not np.isclose(values.sum(), 1):
        raise ValueError(
            f"priors is {priors!r}; give {n_classes} probabilities that sum to 1, one for each "
            "class in sorted order."
        )
    return values
