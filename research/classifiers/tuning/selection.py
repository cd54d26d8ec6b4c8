"""Choose among cross-validated candidates, and report what makes the choice doubtful."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from sqda.classifiers.parameters import check_count, check_number
from sqda.runtime.arrays import Floats

# Scores this close are equal: sums of the same terms in another order differ by less.
_TIE = 1e-10
# A ridge this small changes no decision, so nothing better lies below it.
_NEGLIGIBLE_RIDGE = 1e-3
# Losses this close are equal: sums of the same terms in another order differ by less.
_DIGITS = 10


class GridEdgeWarning(UserWarning):
    """The best value lies at an edge of its grid, so a better one may lie beyond.

    Examples
    --------
    >>> import warnings
    >>> from sqda.classifiers import GridEdgeWarning
    >>> warnings.simplefilter("ignore", GridEdgeWarning)
    """


def score_columns(
    scores: Floats, errors: Floats, unconverged: NDArray[np.bool_]
) -> dict[str, NDArray[Any]]:
    """Return the score columns of `cv_results_`, from arrays of folds × candidates."""
    return {
        "mean_test_score": scores.mean(axis=0),
        "std_test_score": scores.std(axis=0),
        **{f"split{fold}_test_score": row for fold, row in enumerate(scores)},
        "mean_test_error": errors.mean(axis=0),
        "n_unconverged": unconverged.sum(axis=0),
    }


def choose(table: dict[str, NDArray[Any]]) -> int:
    """Return the first of the best candidates that converged in every fold."""
    scores = usable_scores(table)
    return int(np.argmax(scores >= np.nanmax(scores) - _TIE))


def usable_scores(table: dict[str, NDArray[Any]]) -> Floats:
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
            f"{n_unconverged.sum()} fits inside cross-validation did not converge. Their "
            f"candidates {outcome}; see cv_results_['n_unconverged']. Raise max_iter.",
            ConvergenceWarning,
            stacklevel=3,
        )
        scores = certified if usable else scores
    return scores


def report_errors(errors: list[Exception], nothing_scored: bool) -> None:
    """Warn once for each kind of error that ended a path, or raise if no candidate survived."""
    if errors and nothing_scored:
        raise errors[0]
    for error in {type(error): error for error in errors}.values():
        message = f"Cross-validation kept the part of a path that came before this: {error}"
        warnings.warn(message, FitFailedWarning, stacklevel=4)


def warn_at_edges(
    best: Sequence[float],
    alphas: Sequence[float],
    ridges: Sequence[float],
    poolings: Sequence[float],
) -> None:
    """Warn of each of the best alpha, ridge and pooling that is at an edge of its grid."""
    warn_at_edge("alpha", best[0], alphas, 0.0, 1.0)
    warn_at_edge("ridge", best[1], ridges, _NEGLIGIBLE_RIDGE, np.inf)
    warn_at_edge("pooling", best[2], poolings, 0.0, 1.0)


def warn_at_edge(name: str, best: float, grid: Sequence[float], low: float, high: float) -> None:
    """Warn if `best` is at an edge of a decreasing grid that stops short of `low` or `high`."""
    if len(grid) > 1 and (best == grid[0] < high or best == grid[-1] > low):
        side = "larger" if best == grid[0] else "smaller"
        warnings.warn(
            f"The best {name}, {best:g}, is at the edge of its grid. Try {side} values too.",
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


def pick(
    frontier: Mapping[str, NDArray[Any]], n_rows: float, edge_price: float, max_edges: int | None
) -> int:
    """Return the row, within `max_edges`, with the least loss once its edges are paid for.

    A full graph costs `edge_price` times the best loss plus one row's worth. Without that row,
    classes that nearly separate would buy edges with gains that nobody could measure.
    """
    edges, loss = frontier["edges"], frontier["brier_score"]
    if max_edges is not None and max_edges < edges[0]:
        raise ValueError(
            f"max_edges is {max_edges}, and the sparsest model has {edges[0]:,} edges. Allow that "
            "many, put 1 among the alphas, or free fewer edges."
        )
    costs = loss + edge_price * frontier["share"] * (loss.min() + 1 / n_rows)
    return int(costs[edges <= (np.inf if max_edges is None else max_edges)].argmin())
