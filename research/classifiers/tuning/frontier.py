"""The trade between a model's edges and its cross-validated loss."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqda.classifiers.parameters import check_count, check_number
from sqda.runtime.arrays import Floats

# Losses this close are equal: sums of the same terms in another order differ by less.
_DIGITS = 10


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
