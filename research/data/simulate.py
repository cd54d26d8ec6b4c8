"""Seeded nonparanormal data: Gaussian rows passed through increasing maps, one for each class.

It also plants precision matrices with a known graph, for judging how well a graph is recovered.
"""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import check_names
from sqda.solvers.linalg import diagonals, inverses

_quadrature = cache(hermegauss)
GRAPHS = ("chain", "hubs", "random")
_STAR_SIZE = 10
_MEAN_DEGREE = 3
_ENTRIES = (0.2, 0.4)
_LEAST_EIGENVALUE = 0.2


def nonparanormal(
    means: ArrayLike,
    covariances: ArrayLike,
    counts: Sequence[int],
    maps: Sequence[str] | str = "identity",
    *,
    seed: int | np.random.Generator,
) -> tuple[Floats, Indices]:
    """Draw Gaussian classes, and pass each coordinate through an increasing map.

    Parameters
    ----------
    means : array of shape (K, p)
        The classes' means.
    covariances : array of shape (K, p, p) or (p, p)
        The Gaussians' covariances; one may serve for all.
    counts : sequence of int
        The rows of each class.
    maps : {"identity", "power", "cdf"}, or one for each class
        Nothing, the cube or Φ, scaled to keep each coordinate's mean and variance.
    seed : int or Generator
        Seeds the draw.

    Returns
    -------
    X, y : arrays of shape (N, p) and (N,)
        The rows, class by class.

    Raises
    ------
    ValueError
        If a map is unknown, or the shapes disagree.

    Examples
    --------
    >>> from sqda.data import nonparanormal
    >>> X, y = nonparanormal([[0, 0], [1, 1]], [[1, 0.5], [0.5, 1]], [2, 3], "power", seed=0)
    >>> y.tolist()
    [0, 0, 1, 1, 1]
    """
    centres = np.asarray(means, dtype=float)
    names = [maps] * len(counts) if isinstance(maps, str) else list(maps)
    if centres.ndim != 2 or not len(centres) == len(counts) == len(names):
        raise ValueError("Give one row of means, one count and one map for each class.")
    check_names(names, _MAPS, "map")
    if not all(isinstance(count, Integral) and count >= 0 for count in counts):
        raise ValueError(f"counts is {counts!r}; give each class a whole number of rows.")
    matrices = _class_covariances(covariances, *centres.shape)
    rng, rows = np.random.default_rng(seed), []
    for mean, covariance, count, name in zip(centres, matrices, counts, names, strict=True):
        z = rng.multivariate_normal(mean, covariance, count, method="cholesky")
        rows.append(_MAPS[name](z, mean, np.sqrt(np.diag(covariance))))
    return np.vstack(rows), np.repeat(np.arange(len(counts)), counts)


def _class_covariances(covariances: ArrayLike, K: int, p: int) -> Floats:
    matrices = np.asarray(covariances, dtype=float)
    if matrices.shape not in ((p, p), (1, p, p), (K, p, p)):
        raise ValueError(
            f"covariances has shape {matrices.shape}; give one {p} × {p} matrix, or {K} of them."
        )
    symmetric = np.abs(matrices - matrices.mT).max() <= 1e-8 * np.abs(matrices).max()
    if not symmetric or np.linalg.eigvalsh(matrices).min() <= 0:
        raise ValueError(
            "A covariance is not symmetric and positive definite. Symmetrise it, or add to its "
            "diagonal."
        )
    return np.broadcast_to(matrices, (K, p, p))


def _power(z: Floats, mean: Floats, sd: Floats) -> Floats:
    return np.asarray(mean + sd * ((z - mean) / sd) ** 3 / np.sqrt(15))


def _cdf(z: Floats, mean: Floats, sd: Floats) -> Floats:
    nodes, weights = _quadrature(200)
    values = ndtr(mean + sd * nodes[:, None])
    centre = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weights))
    return np.asarray(mean + sd * (ndtr(z) - centre) / spread)


_MAPS: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "identity": lambda z, mean, sd: z,
    "power": _power,
    "cdf": _cdf,
}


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
