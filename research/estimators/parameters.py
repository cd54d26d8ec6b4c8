"""The estimators' parameters, and their checks, which scikit-learn asks to leave until `fit`.

A candidate model is an `alpha`, a `Setting` and a `Calibration`. The fields of those two records
are parameters of `SQDA` by the same name, and become columns of `cv_results_` and keys of
`best_params_`. So a new searched option is a field here, with its entry in `_CHECKS`.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.inputs.checks import check_number

# Class probabilities by label, as in a dict or a pandas Series, or else in sorted order.
Priors: TypeAlias = Mapping[Any, float] | ArrayLike

# The defaults; docs/accuracy.md measures them.
RIDGE = 0.03
RIDGES = (0.001, 0.03, 0.3)
POOLINGS = (0.0, 0.5, 1.0)
ALLOW_MORE_EDGES = (
    Remedy("raise {}", "max_edges"),
    Remedy("put 1 among the values of {}", "alphas"),
    Remedy("free fewer edges in {}", "edge_weights"),
)


class Setting(NamedTuple):
    """The parameters that make the covariances, and so stay the same along a path."""

    ridge: float
    pooling: float
    normal_scores: bool = False
    max_features: int | None = None


class Calibration(NamedTuple):
    """The parameters that turn distances into probabilities, and so need no refit."""

    degrees_of_freedom: float | None = None
    temperature: float = 1.0


Record = TypeVar("Record", Setting, Calibration)


def read_parameters(record: type[Record], estimator: object) -> Record:
    """Return a record of an estimator's checked parameters, with defaults for those it lacks."""
    given = (name for name in record._fields if hasattr(estimator, name))
    return record(**{name: _CHECKS[name](getattr(estimator, name), name) for name in given})


def check_positive(value: object, name: str) -> float:
    """Return `value` if it is a number above 0, and finite."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} is {value!r}; give a finite number above 0.")
    return float(value)


def check_whole(value: object, name: str, least: int, otherwise: str = "") -> int:
    """Return `value` if it is a whole number from `least` up."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least} up{otherwise}.")
    return int(value)


def check_count(value: object, name: str, least: int) -> int | None:
    """Return `value` if it is None, for no limit, or a whole number from `least` up."""
    return None if value is None else check_whole(value, name, least, ", or None")


def check_flag(value: object, name: str) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}; give True or False.")
    return bool(value)


def check_grid(values: ArrayLike, name: str, upper: float = np.inf) -> list[float]:
    """Return a grid's distinct values, largest first, which is simplest first."""
    grid = {check_number(value, f"A value of {name}", upper) for value in np.ravel(values).tolist()}
    if not grid:
        raise ValueError(f"{name} is empty; give at least one value.")
    return sorted(grid, reverse=True)


def check_priors(priors: Priors | None, classes: NDArray[Any]) -> Floats | None:
    """Return the class probabilities that the user set, if any, in the order of `classes`."""
    if priors is None:
        return None
    labels, by_label = classes.tolist(), _by_label(priors, classes)
    listed: Any = priors
    if by_label is not None:
        if missing := [label for label in labels if label not in by_label]:
            raise ValueError(f"priors has no class {missing[0]!r}; give one for each of {labels}.")
        if extra := [label for label, share in by_label.items() if share and label not in labels]:
            raise ValueError(f"priors has the class {extra[0]!r}, and y does not; leave it out.")
        listed = [by_label[label] for label in labels]
    with suppress(TypeError, ValueError):
        values = np.asarray(listed, dtype=float)
        if values.shape == classes.shape and (values >= 0).all() and np.isclose(values.sum(), 1):
            return values
    raise ValueError(
        f"priors is {by_label or priors!r}; give {len(labels)} probabilities that sum to 1"
        + ("." if by_label else ", by label in a dict, or one for each class in sorted order.")
    )


def _by_label(priors: Any, classes: NDArray[Any]) -> dict[Any, Any] | None:
    """Return a mapping or a pandas Series as a dict, or None for priors that go by position."""
    if not hasattr(priors, "items"):
        return None
    # The value counts of a one-column frame have tuples of one label.
    pairs = {k[0] if isinstance(k, tuple) and len(k) == 1 else k: v for k, v in priors.items()}
    if isinstance(priors, Mapping) or set(pairs) >= set(classes.tolist()):
        return pairs
    if list(pairs) == list(range(len(pairs))):  # what pandas gives a Series without labels
        return None
    if set(pairs) & set(classes.tolist()):
        return pairs
    warnings.warn(
        f"The labels of priors, {list(pairs)}, are not the classes, so its values are taken in the "
        f"order {classes.tolist()}. Label them with the classes, or give a list.",
        stacklevel=4,
    )
    return None


def align_edge_weights(weights: Any, names: Sequence[object] | None) -> ArrayLike | None:
    """Return the weights in the features' order. A DataFrame is read by its labels."""
    if not hasattr(weights, "columns"):
        return weights  # type: ignore[no-any-return]
    if names is None:
        names = range(len(weights.columns))
        if set(weights.columns) != set(names):
            raise ValueError(
                "edge_weights names its features and X does not. Give X as a DataFrame whose "
                "columns are strings, or edge_weights as an array."
            )
    for axis, labels in {"row": weights.index, "column": weights.columns}.items():
        if missing := [name for name in names if name not in labels]:
            raise ValueError(
                f"edge_weights has no {axis} for {missing[0]!r}. Label its rows and columns with "
                "every feature's name; a weight of 1 is the ordinary penalty."
            )
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise ValueError(f"edge_weights has two {axis}s for {twice!r}; keep one.")
    return np.asarray(weights.loc[list(names), list(names)])


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "ridge": check_number,
    "pooling": partial(check_number, upper=1),
    "normal_scores": check_flag,
    "max_features": partial(check_count, least=1),
    "degrees_of_freedom": lambda value, name: (
        value if value is None else check_positive(value, name)
    ),
    "temperature": check_positive,
}


class GridEdgeWarning(UserWarning):
    """The best value lies at an end of its grid, so a better one may lie beyond."""


def warn_at_grid_end(
    option: str, best: float, grid: Sequence[float], low: float, high: float
) -> None:
    """Warn if `best` is at an end of a decreasing grid that stops short of `low` or `high`."""
    if len(grid) > 1 and (best == grid[0] < high or best == grid[-1] > low):
        side = "larger" if best == grid[0] else "smaller"
        warnings.warn(
            Message(
                f"The best of the {option}, {best:g}, is at the end of its grid.",
                Remedy(f"try {side} values of {{}} too", option),
            ),
            GridEdgeWarning,
            stacklevel=3,
        )
