"""Choose among cross-validated candidates, and warn of what makes the choice doubtful.

A grid search takes the best score. The choice of `AutoSQDA`, which counts edges, is in `frontier`.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sqda.estimators.parameters import warn_at_grid_end
from sqda.runtime.arrays import Columns, Floats
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.paths import EASIER_PROBLEM

# A ridge this small changes no decision, so nothing better lies below it.
_NEGLIGIBLE_RIDGE = 1e-3
# Scores that agree to so many digits are equal: a sum in another order differs by less.
DIGITS = 10


def choose(table: Columns) -> int:
    """Return the first of the best candidates that converged in every fold."""
    scores = usable_scores(table)
    return int(np.argmax(scores >= np.nanmax(scores) - 10.0**-DIGITS))


def usable_scores(table: Columns) -> Floats:
    """Return the mean scores, with NaN for a candidate that did not converge, if any did."""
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
            Message(
                f"{n_unconverged.sum()} fits inside cross-validation did not converge. Their "
                f"candidates {outcome}.",
                Remedy("raise {} (cv_results_['n_unconverged'] shows where)", "max_iter"),
                EASIER_PROBLEM,
            ),
            ConvergenceWarning,
            stacklevel=3,
        )
        scores = certified if usable else scores
    return scores


def warn_at_grid_ends(
    best: Sequence[float],
    alphas: Sequence[float],
    ridges: Sequence[float],
    poolings: Sequence[float],
) -> None:
    """Warn of each of the best alpha, ridge and pooling that is at an end of its grid."""
    warn_at_grid_end("alphas", best[0], alphas, 0.0, 1.0)
    warn_at_grid_end("ridges", best[1], ridges, _NEGLIGIBLE_RIDGE, np.inf)
    warn_at_grid_end("poolings", best[2], poolings, 0.0, 1.0)
