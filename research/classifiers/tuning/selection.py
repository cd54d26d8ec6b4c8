"""Choose among cross-validated candidates, and warn of what makes the choice doubtful.

A grid search takes the best score. `AutoSQDA` trades edges for accuracy, on a frontier that holds
each candidate that beats every sparser one. The default takes the sparsest whose Brier score is at
most

    best + 3% × min(best, score of the base rates − best).

The first term of the minimum decides on an easy table, and the second on a hard one, where a small
rise of the score may be all that the model knows.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from sqda.classifiers.tuning.scoring import CLEAR_SIGNAL, base_rate_loss
from sqda.estimators.parameters import ALLOW_MORE_EDGES, check_count, warn_at_grid_end
from sqda.runtime.arrays import Columns, Floats
from sqda.runtime.messages import Message, Remedy, refusal
from sqda.solvers.inputs.checks import check_number
from sqda.solvers.paths import EASIER_PROBLEM

# A ridge this small changes no decision, so nothing better lies below it.
_NEGLIGIBLE_RIDGE = 1e-3
# Scores that agree to so many digits are equal: a sum in another order differs by less.
DIGITS = 10
_MOST_GIVEN_UP = 0.03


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


def undominated(edges: NDArray[Any], losses: Floats) -> list[int]:
    """Return, from few edges to many, the candidates that beat all those with no more edges."""
    rounded, kept, best = losses.round(DIGITS), [], np.inf
    for at in np.lexsort((rounded, edges)).tolist():
        if rounded[at] < best:
            kept.append(at)
            best = rounded[at]
    return kept


class Choice(NamedTuple):
    """What the user asks of the model: a price for edges, or None for the default, and a limit."""

    edge_price: float | None
    max_edges: int | None

    @classmethod
    def checked(cls, edge_price: object, max_edges: object) -> "Choice":
        """Return the choice, if both parts are valid."""
        price = None if edge_price is None else check_number(edge_price, "edge_price")
        return cls(price, check_count(max_edges, "max_edges", 0))

    def pick(self, frontier: Columns, n_rows: float, priors: Floats, signal: float) -> int:
        """Return a row of a frontier that was scored on `n_rows`, and whose best has this `signal`.

        At a price, a full graph costs that multiple of the best loss plus one row's worth. Without
        that row, classes that nearly separate would buy edges with gains that nobody could measure.
        """
        edges, loss = frontier["edges"], frontier["brier_score"]
        allowed = np.count_nonzero(edges <= (np.inf if self.max_edges is None else self.max_edges))
        if not allowed:
            cause = f"The sparsest model has {edges[0]:,} edges, above the limit of "
            raise refusal(f"{cause}{self.max_edges:,}.", *ALLOW_MORE_EDGES)
        if self.edge_price is not None:
            costs = loss + self.edge_price * frontier["share"] * (loss[-1] + 1 / n_rows)
            return int(costs[:allowed].argmin())
        if signal < CLEAR_SIGNAL:  # the edges of such a model won by luck
            return 0
        gain = max(base_rate_loss(priors) - loss[-1], 0)
        good_enough = loss <= loss[-1] + _MOST_GIVEN_UP * min(loss[-1], gain)
        return min(int(good_enough.argmax()), int(allowed) - 1)
