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
from sqda.solvers.blocks import BlockDiagonal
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

    `means` are in those units, and `precisions` in units of `scale`, as is any `low_rank` part.
    That and `differential` say what an edge is, as for a solver's `Result`.
    """

    priors: Floats
    means: Floats
    scale: Floats
    precisions: P_co
    features: Features | None = None
    degrees_of_freedom: float | None = None
    temperature: float = 1.0
    differential: bool = False
    low_rank: Floats | None = None

    @cached_property
    def edge_blocks(self: "Gaussians[BlockDiagonal]") -> BlockDiagonal:
        """The matrices whose nonzero pairs are the edges."""
        return self.precisions.edge_part(self.low_rank, self.differential)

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

    def log_odds_terms(
        self: "Gaussians[BlockDiagonal]", X: NDArray[Any], a: Indices, b: Indices
    ) -> Floats:
        """Split each row's log odds of class a against b: a baseline, each feature, each edge.

        With v a row's distance from the mean of all the classes, and m_k that of class k's mean,

        −½ d_k² = −½ m_kᵀ Θ_k m_k + Σ_i v_i ((Θ_k m_k)_i − ½ θ_k,ii v_i) − Σ_{i<j} θ_k,ij v_i v_j.

        A feature's term is thus all that depends on it alone. An edge's term is a true interaction,
        and is zero where the two classes share a precision.

        Heavy tails multiply every term of a row by one positive number, the slope of the chord of
        (ν + p) log(1 + d² / ν) between the two classes' d². The sum stays exact.
        """
        means, diagonal = self.standardized(self.means), self.precisions.diagonal
        centre, (pairs, entries) = self.priors @ means, self.edge_blocks.edges()
        offsets, v = means - centre, self.standardized(self.features_of(X)) - centre
        slopes = np.array([T @ m for T, m in zip(self.precisions.sparse(), offsets, strict=True)])
        squares = np.einsum("ki,ki->k", slopes, offsets)
        terms = np.column_stack(
            [
                (squares[b] - squares[a]) / 2,
                v * (slopes[a] - slopes[b] + v * (diagonal[b] - diagonal[a]) / 2),
                v[:, pairs[:, 0]] * v[:, pairs[:, 1]] * (entries[b] - entries[a]),
            ]
        )
        distances = self.distances(X)
        if nu := self.degrees_of_freedom:
            near, far = np.sort(distances.squares[np.arange(len(X)), [a, b]], axis=0)
            step = np.maximum((far - near) / (nu + near), 1e-200)
            terms *= ((nu + distances.dimension) / (nu + near) * np.log1p(step) / step)[:, None]
        terms[:, 0] += (distances.log_dets[a] - distances.log_dets[b]) / 2
        terms /= self.temperature
        terms[:, 0] += self.log_priors[a] - self.log_priors[b]
        return terms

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
