"""Choose among cross-validated candidates, and warn of what makes the choice doubtful.

A grid search takes the best score. `AutoSQDA` keeps the frontier, the candidates that beat every
sparser one, and picks from it by a price for edges.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from sqda.classifiers.parameters import check_count, check_number
from sqda.runtime.arrays import Columns, Floats
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.driver import EASIER_PROBLEM

# A ridge this small changes no decision, so nothing better lies below it.
_NEGLIGIBLE_RIDGE = 1e-3
# Scores that agree to so many digits are equal: a sum in another order differs by less.
_DIGITS = 10

ALLOW_MORE_EDGES = (
    Remedy("raise {}", "max_edges"),
    Remedy("put 1 among the values of {}", "alphas"),
    Remedy("free fewer edges in {}", "edge_weights"),
)


class GridEdgeWarning(UserWarning):
    """The best value lies at an end of its grid, so a better one may lie beyond."""


def choose(table: Columns) -> int:
    """Return the first of the best candidates that converged in every fold."""
    scores = usable_scores(table)
    return int(np.argmax(scores >= np.nanmax(scores) - 10.0**-_DIGITS))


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


def undominated(edges: NDArray[Any], losses: Floats) -> list[int]:
    """Return, from few edges to many, the candidates that beat all those with no more edges."""
    rounded, kept, best = losses.round(_DIGITS), [], np.inf
    for at in np.lexsort((rounded, edges)).tolist():
        if rounded[at] < best:
            kept.append(at)
            best = rounded[at]
    return kept


def check_choice(edge_price: object, max_edges: object) -> tuple[float, int | None]:
    """Return the last arguments of `pick`, if they are valid."""
    return check_number(edge_price, "edge_price"), check_count(max_edges, "max_edges", 0)


def pick(frontier: Columns, n_rows: float, edge_price: float, max_edges: int | None) -> int:
    """Return the row, within `max_edges`, with the least loss once its edges are paid for.

    A full graph costs `edge_price` times the best loss plus one row's worth. Without that row,
    classes that nearly separate would buy edges with gains that nobody could measure.
    """
    edges, loss = frontier["edges"], frontier["brier_score"]
    if max_edges is not None and max_edges < edges[0]:
        raise ValueError(
            Message(
                f"The sparsest model has {edges[0]:,} edges, above the limit of {max_edges:,}.",
                *ALLOW_MORE_EDGES,
            )
        )
    costs = loss + edge_price * frontier["share"] * (loss.min() + 1 / n_rows)
    return int(costs[edges <= (np.inf if max_edges is None else max_edges)].argmin())
