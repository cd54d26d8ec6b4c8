"""The fitted model: one Gaussian per class.

With d_k² = (x − μ_k)ᵀ Θ_k (x − μ_k), a row x goes to the class with the largest

    (½ log det Θ_k − ½ d_k²) / temperature + log π_k.

Heavy tails, with ν degrees of freedom and p features, put (ν + p) log(1 + d_k² / ν) for d_k².
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sqda.classifiers.features import Features
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.samples import row_chunks

# From this many standard deviations on, only a row's direction matters, and its square still fits.
_FAR = 1e60


class Precisions(Protocol):
    """What it takes to score rows, however the Θ_k are stored. `BlockDiagonal` is the usual way."""

    @property
    def diagonal(self) -> Floats:
        """The θ_k,ii, (K, p). Only those of `lone_features` are read."""

    @property
    def lone_features(self) -> Indices:
        """Features that are known to have no edge."""

    def log_dets(self) -> Floats:
        """Return each log det Θ_k."""

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        """Return xᵀ Θ_k x for each row x."""


P_co = TypeVar("P_co", bound=Precisions, covariant=True)


class Distances(NamedTuple):
    """Some rows' d_k², (n, K), with each class's log det Θ_k, and the number of features."""

    squares: Floats
    log_dets: Floats
    dimension: int

    def log_densities(self, degrees_of_freedom: float | None) -> Floats:
        """Return each class's log density, up to a constant: Student's, or for None Gaussian."""
        nu, squares = degrees_of_freedom, self.squares
        if nu is not None:
            squares = (nu + self.dimension) * np.log1p(squares / nu)
        return 0.5 * (self.log_dets - squares)


@dataclass(frozen=True, eq=False)
class Gaussians(Generic[P_co]):
    """The fitted model of the columns, or else of their `features`.

    `means` are in those units, and `precisions` in units of `scale`.
    """

    priors: Floats
    means: Floats
    scale: Floats
    precisions: P_co
    features: Features | None = None
    degrees_of_freedom: float | None = None
    temperature: float = 1.0

    def scores(self, X: NDArray[Any]) -> Floats:
        """Return each class's log density plus its log prior, up to a constant for each row."""
        densities = self.distances(X).log_densities(self.degrees_of_freedom)
        return densities / self.temperature + self.log_priors

    def distances(self, X: NDArray[Any]) -> Distances:
        """Return the rows' distances from the classes."""
        squares, centres = np.empty((len(X), len(self.priors))), self.standardized(self.means)
        for rows in row_chunks(*X.shape):
            z = self.standardized(self.features_of(X[rows]))
            for k, centre in enumerate(centres):
                squares[rows, k] = self.precisions.quadratic_form(k, z - centre)
        return Distances(squares, self._log_dets, self.dimension)

    def log_likelihoods(self, X: NDArray[Any]) -> Floats:
        """Return each row's Gaussian log density in each class, (n, K), with every constant."""
        squares = np.empty((len(X), len(self.priors)))
        for rows in row_chunks(*X.shape):
            for k, mean in enumerate(self.means):
                squares[rows, k] = self.precisions.quadratic_form(k, (X[rows] - mean) / self.scale)
        volume = float(np.log(np.sqrt(2 * np.pi) * self.scale).sum())
        return (self._log_dets - squares) / 2 - volume

    @property
    def dimension(self) -> int:
        """The number of features that are not alike in every class."""
        return int(np.isfinite(self._divisor).sum())

    @property
    def log_priors(self) -> Floats:
        """The log π_k."""
        with np.errstate(divide="ignore"):
            return np.log(self.priors)

    def features_of(self, X: NDArray[Any]) -> NDArray[Any]:
        """Return what the model reads of these rows."""
        return self.features.of(X) if self.features else X

    def standardized(self, X: NDArray[Any]) -> Floats:
        """Return rows of features in the units of `precisions`."""
        with np.errstate(over="ignore"):
            z: Floats = np.divide(X, self._divisor, order="C", dtype=float)
        if max(z.max(), -z.min()) > _FAR:
            np.nan_to_num(z, copy=False)
            z /= np.maximum(np.abs(z).max(axis=1, keepdims=True) / _FAR, 1)
        return z

    @cached_property
    def _log_dets(self) -> Floats:
        return self.precisions.log_dets()

    @cached_property
    def _divisor(self) -> Floats:
        """The scale, but infinite for a feature that is alike in every class.

        Such a feature adds one term to every score, and a large one would round the others away.
        """
        if not len(lone := self.precisions.lone_features):
            return self.scale
        diagonal = self.precisions.diagonal
        alike = ((self.means == self.means[0]) & (diagonal == diagonal[0])).all(axis=0)
        divisor = self.scale.copy()
        divisor[lone[alike[lone]]] = np.inf
        return divisor
