"""The fitted model: one Gaussian per class.

With d_k² = (x − μ_k)ᵀ Θ_k (x − μ_k), a row x goes to the class with the largest

    (½ log det Θ_k − ½ d_k²) / temperature + log π_k.

Heavy tails, with ν degrees of freedom and p features, put (ν + p) log(1 + d_k² / ν) for d_k².

A row with missing values is scored by the marginal Gaussians of the features that it has.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqda.estimators.features import Features
from sqda.estimators.missing import marginals
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import has_missing, row_chunks

# From this many standard deviations on, only a row's direction matters, and its square still fits.
_FAR = 1e60


class Distances(NamedTuple):
    """Some rows' d_k², (n, K), with each class's log det Θ_k, and the number of features.

    Where values are missing, the last two are each row's own: (n, K) and (n, 1).
    """

    squares: Floats
    log_dets: Floats
    dimension: int | Indices

    def log_densities(self, degrees_of_freedom: float | None) -> Floats:
        """Return each class's log density, up to a constant: Student's, or for None Gaussian."""
        nu, squares = degrees_of_freedom, self.squares
        if nu is not None:
            squares = (nu + self.dimension) * np.log1p(squares / nu)
        return 0.5 * (self.log_dets - squares)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The fitted model of the columns, or else of their `features`.

    `means` are in those units, and `precisions` in units of `scale`, as is any `low_rank` part.
    That and `differential` say what an edge is, as for a solver's `Result`.
    """

    priors: Floats
    means: Floats
    scale: Floats
    precisions: BlockDiagonal
    features: Features | None = None
    degrees_of_freedom: float | None = None
    temperature: float = 1.0
    differential: bool = False
    low_rank: Floats | None = None

    @cached_property
    def edge_blocks(self) -> BlockDiagonal:
        """The matrices whose nonzero pairs are the edges."""
        return self.precisions.edge_part(self.low_rank, self.differential)

    def scores(self, X: NDArray[Any]) -> Floats:
        """Return each class's log density plus its log prior, up to a constant for each row."""
        densities = self.distances(X).log_densities(self.degrees_of_freedom)
        return densities / self.temperature + self.log_priors

    def distances(self, X: NDArray[Any]) -> Distances:
        """Return the rows' distances from the classes."""
        chunks = (self.standardized(self.features_of(X[rows])) for rows in row_chunks(*X.shape))
        squares, log_dets = self._measure(chunks, self.standardized(self.means), has_missing(X))
        if log_dets.ndim == 1:
            return Distances(squares, log_dets, self.dimension)
        seen = ~np.isnan(X[:, self.features.kept] if self.features else X)
        return Distances(squares, log_dets, self.dimensions(seen))

    def log_likelihoods(self, X: NDArray[Any]) -> Floats:
        """Return each row's Gaussian log density in each class, (n, K), with every constant."""
        origin = self.means[0]
        chunks = ((X[rows] - origin) / self.scale for rows in row_chunks(*X.shape))
        centres = (self.means - origin) / self.scale
        squares, log_dets = self._measure(chunks, centres, has_missing(X))
        volumes = np.log(np.sqrt(2 * np.pi) * self.scale)
        seen_volumes: Floats = np.einsum("ij,j->i", ~np.isnan(X), volumes)
        return (log_dets - squares) / 2 - seen_volumes[:, None]

    @property
    def dimension(self) -> int:
        """The number of features that are not alike in every class."""
        return int(np.isfinite(self._divisor).sum())

    def dimensions(self, seen: NDArray[np.bool_]) -> Indices:
        """Return how many of those features each row has, (n, 1)."""
        return np.asarray(np.sum(seen & np.isfinite(self._divisor), axis=1, keepdims=True))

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
        if max(np.fmax.reduce(z, axis=None), -np.fmin.reduce(z, axis=None)) > _FAR:
            np.nan_to_num(z, copy=False, nan=np.nan)
            z /= np.fmax(np.fmax.reduce(np.abs(z), axis=1, keepdims=True) / _FAR, 1)
        return z

    def _measure(
        self, chunks: Iterable[Floats], centres: Floats, incomplete: bool
    ) -> tuple[Floats, Floats]:
        """Return the d_k² of standardised rows, and the log dets: if `incomplete`, each row's."""
        if incomplete:
            squares, log_dets = np.hstack([self._marginals(z, centres) for z in chunks])
            return squares, log_dets
        form = self.precisions.quadratic_form
        parts = [np.column_stack([form(k, z - c) for k, c in enumerate(centres)]) for z in chunks]
        return np.concatenate(parts), self._log_dets

    def _marginals(self, z: Floats, centres: Floats) -> Floats:
        """Return the d_k² and the log dets of the entries that each row has, (2, n, K)."""
        missing, lone = np.isnan(z), self.precisions.lone_features
        squares, lost = parts = np.zeros((2, len(z), len(centres)))
        if len(lone):
            diagonal = self.precisions.diagonal[:, lone]
            for k, centre in enumerate(centres[:, lone]):
                squares[:, k] = np.nan_to_num(z[:, lone] - centre) ** 2 @ diagonal[k]
            lost += missing[:, lone] @ np.log(diagonal).T
        for block in self.precisions.blocks:
            parts += marginals(z[:, block.features], centres[:, block.features], block.matrices)
        log_dets = np.where(missing.all(axis=1, keepdims=True), 0, self._log_dets - lost)
        return np.stack([squares, log_dets])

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
