"""Choose among cross-validated candidates, and report what makes the choice doubtful."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from sqda.solvers.arrays import Floats

# Scores this close are equal: sums of the same terms in another order differ by less.
_TIE = 1e-10


class GridEdgeWarning(UserWarning):
    """The best value lies at an edge of its grid, so a better one may lie beyond."""


def score_columns(scores: Floats, unconverged: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
    """Return the score columns of `cv_results_`, from arrays of folds × candidates."""
    return {
        "mean_test_score": scores.mean(axis=0),
        "std_test_score": scores.std(axis=0),
        **{f"split{fold}_test_score": row for fold, row in enumerate(scores)},
        "n_unconverged": unconverged.sum(axis=0),
    }


def choose(table: dict[str, NDArray[Any]]) -> int:
    """Return the first of the best candidates that converged in every fold."""
    scores, n_unconverged = table["mean_test_score"], table["n_unconverged"]
    if np.isnan(scores).all():
        raise ValueError(
            "No candidate has a cross-validated score. Choose a scoring that is defined on "
            "every fold, or use fewer folds."
        )
    if n_unconverged.any():
        certified = np.where(n_unconverged == 0, scores, np.nan)
        usable = not np.isnan(certified).all()
        outcome = "were passed over" if usable else "are all there is, so the choice is unreliable"
        warnings.warn(
            f"{n_unconverged.sum()} fits inside cross-validation did not converge. Their "
            f"candidates {outcome}; see cv_results_['n_unconverged']. Raise max_iter.",
            ConvergenceWarning,
            stacklevel=3,
        )
        scores = certified if usable else scores
    return int(np.argmax(scores >= np.nanmax(scores) - _TIE))


def warn_at_edge(name: str, best: float, grid: Sequence[float], low: float, high: float) -> None:
    """Warn if `best` is at an edge of a decreasing grid that stops short of `low` or `high`."""
    if len(grid) > 1 and (best == grid[0] < high or best == grid[-1] > low):
        side = "larger" if best == grid[0] else "smaller"
        warnings.warn(
            f"The best {name}, {best:g}, is at the edge of its grid. Try {side} values too.",
            GridEdgeWarning,
            stacklevel=3,
        )
