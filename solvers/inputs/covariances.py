"""The class covariances S_k, handed out in tiles so that nobody needs all p × p entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.inputs.checks import row_chunks

TILE = 512

RowWriter: TypeAlias = Callable[[slice, slice, NDArray[Any]], None]


class Covariances(ABC):
    """K symmetric p × p matrices, however they are stored."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """Return the variances, (K, p)."""

    @abstractmethod
    def tile(self, rows: slice, columns: slice) -> Floats:
        """Return S[:, rows, columns], not to be written to. The slices are equal or disjoint."""

    @abstractmethod
    def take(self, features: Indices) -> "Covariances":
        """Return the covariances of these features, holding nothing of the others."""

    def dense(self) -> Floats:
        """Return every entry, (K, p, p)."""
        return self.tile(slice(None), slice(None))

    def low_rank(self) -> tuple[Sequence[Floats], float] | None:
        """Return the F_k and the r with S_k = F_kᵀ F_k + r I, if they are stored that way."""
        return None

    def row_writer(self, dtype: type[np.floating[Any]]) -> RowWriter:
        """Return a function that sets `out` to S[:, rows, columns], but for its diagonal."""
        if (low_rank := self.low_rank()) is None:
            whole = self.dense()
            return lambda rows, columns, out: np.copyto(out, whole[:, rows, columns], "same_kind")
        factors = [np.asarray(F, dtype, order="F") for F in low_rank[0]]

        def write(rows: slice, columns: slice, out: NDArray[Any]) -> None:
            for F, own in zip(factors, out, strict=True):
                np.matmul(F[:, rows].T, F[:, columns], out=own)

        return write


@dataclass(frozen=True)
class DenseCovariances(Covariances):
    """Covariances stored entry by entry."""

    matrices: Floats

    def diagonal(self) -> Floats:
        return self.matrices.diagonal(axis1=1, axis2=2)

    def tile(self, rows: slice, columns: slice) -> Floats:
        return self.matrices[:, rows, columns]

    def take(self, features: Indices) -> "DenseCovariances":
        K, p, _ = self.matrices.shape
        if 2 * len(features) < p:  # whole rows would be mostly waste
            places = p * features[:, None] + features
            return DenseCovariances(self.matrices.reshape(K, -1).take(places, axis=1))
        return DenseCovariances(self.matrices.take(features, axis=1).take(features, axis=2))


@dataclass(frozen=True)
class FactoredCovariances(Covariances):
    """S_k = F_kᵀ F_k, stored as the factors F_k: each class's centred and weighted rows."""

    factors: tuple[Floats, ...]

    def diagonal(self) -> Floats:
        return np.stack([np.einsum("ij,ij->j", F, F) for F in self.factors])

    def tile(self, rows: slice, columns: slice) -> Floats:
        one_row = self.factors[0][0]
        tile = np.empty((len(self.factors), len(one_row[rows]), len(one_row[columns])))
        for F, own in zip(self.factors, tile, strict=True):
            np.matmul(F[:, rows].T, F[:, columns], out=own)
        return tile

    def take(self, features: Indices) -> "FactoredCovariances":
        return FactoredCovariances(tuple(F[:, features] for F in self.factors))

    def low_rank(self) -> tuple[Sequence[Floats], float]:
        return self.factors, 0.0


@dataclass(frozen=True)
class Moments:
    """Each class's total weight n_k, mean, and covariance with divisor n_k."""

    counts: Floats
    means: Floats
    covariances: Covariances


def class_moments(
    X: NDArray[Any],
    codes: Indices,
    n_classes: int,
    weights: Floats | None = None,
    rows: Indices | None = None,
    units: Floats | float = 1.0,
) -> Moments:
    """Return the moments of X[rows] / units, reading it twice in chunks.

    Every class must have a row with weight. Rows are measured from their class's first one, so an
    offset costs no digits, and a constant feature has a variance of exactly zero. The covariances
    are factored where that form is far smaller, and where it is smaller at all and they would not
    fit in one tile.
    """
    n_rows, p = len(X if rows is None else rows), X.shape[1]

    def pieces() -> Iterator[tuple[int, Floats, Floats]]:
        for run in row_chunks(n_rows, p):
            index = np.arange(*run.indices(n_rows)) if rows is None else rows[run]
            weight = np.ones(len(index)) if weights is None else weights[index]
            code = np.where(weight > 0, codes[index], -1)
            for k in np.unique(code[code >= 0]):
                piece = X[index[code == k]].astype(float, order="C", copy=False)
                piece /= units
                yield k, piece, weight[code == k]

    counts = np.zeros(n_classes)
    origins, shifts = np.zeros((2, n_classes, p))
    for k, piece, weight in pieces():
        if counts[k] == 0:
            origins[k] = piece[0]
        piece -= origins[k]
        shifts[k] += weight @ piece
        counts[k] += weight.sum()
    shifts /= counts[:, None]

    def factors() -> Iterator[tuple[int, Floats]]:
        for k, piece, weight in pieces():
            piece -= origins[k]
            piece -= shifts[k]
            piece *= np.sqrt(weight / counts[k])[:, None]
            yield k, piece

    if n_rows < (n_classes * p if p > TILE else p * max(1 / 2, n_classes / 8)):
        parts: list[list[Floats]] = [[] for _ in counts]
        for k, factor in factors():
            parts[k].append(factor)
        return Moments(counts, origins + shifts, FactoredCovariances(tuple(map(np.vstack, parts))))
    matrices = np.zeros((n_classes, p, p))
    for k, factor in factors():
        matrices[k] += factor.T @ factor
    return Moments(counts, origins + shifts, DenseCovariances(matrices))
