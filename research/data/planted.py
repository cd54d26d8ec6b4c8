"""Precision matrices with a known graph, for judging how well a graph is recovered."""

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import diagonals, inverses

GRAPHS = ("chain", "hubs", "random")
_STAR_SIZE = 10
_MEAN_DEGREE = 3
_ENTRIES = (0.2, 0.4)
_LEAST_EIGENVALUE = 0.2


def planted_graph(kind: str, p: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Return the upper triangle of a chain, of stars of ten nodes, or of a graph of degree ≈ 3."""
    i, j = np.indices((p, p))
    if kind == "chain":
        edges = j == i + 1
    elif kind == "hubs":
        edges = i == j - j % _STAR_SIZE
    else:
        edges = rng.random((p, p)) < _MEAN_DEGREE / (p - 1)
    return np.asarray(np.triu(edges, 1))


def planted_precisions(graph: NDArray[np.bool_], K: int, rng: np.random.Generator) -> Floats:
    """Return K precisions whose covariances have unit variances.

    An edge has one sign, and in each class its own size from 0.2 to 0.4. The diagonal is then set
    so that the least eigenvalue is 0.2.
    """
    upper = graph * rng.choice([-1, 1], graph.shape) * rng.uniform(*_ENTRIES, (K, *graph.shape))
    precisions = upper + upper.mT
    diagonals(precisions)[...] = _LEAST_EIGENVALUE - np.linalg.eigvalsh(precisions)[:, :1]
    deviations = np.sqrt(diagonals(inverses(precisions)))
    return np.asarray(precisions * deviations[:, None] * deviations[:, :, None])
