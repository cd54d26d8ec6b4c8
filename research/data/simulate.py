"""Seeded nonparanormal data: Gaussian rows passed through increasing maps, one for each class."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sqda.runtime.arrays import Floats, Indices

_quadrature = cache(hermegauss)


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
    if unknown := set(names) - set(_MAPS):
        raise ValueError(f"There is no map {unknown.pop()!r}; choose from {', '.join(_MAPS)}.")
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
