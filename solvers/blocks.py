"""Store K block-diagonal matrices as their diagonal and the entries of each block.

Features that screening leaves alone are in no block, so thousands of them cost no p × p array. A
large block of precisions keeps only its edges.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.linalg import ROUNDING, diagonal_matrices, diagonals, log_dets, sparse_log_det

_PANEL = 64


class Block(NamedTuple):
    """Some features, in increasing order, and their (K, m, m) entries."""

    features: Indices
    matrices: Floats

    @property
    def diagonal(self) -> Floats:
        """The entries (i, i), (K, m)."""
        return self.matrices.diagonal(0, 1, 2)

    def edges(self) -> tuple[Indices, Floats]:
        """Return the positions i < j that are not zero in every class, and their entries."""
        pairs = np.argwhere(np.triu(self.matrices.any(axis=0), 1))
        return pairs, self.matrices[:, pairs[:, 0], pairs[:, 1]]

    def n_edges(self) -> int:
        """Count those, in matrices whose diagonal has no zero."""
        return int(np.count_nonzero(self.matrices.any(axis=0)) - len(self.features)) // 2

    def renamed(self, features: Indices) -> "Block":
        """Return the same entries as those of other features."""
        return Block(features, self.matrices)

    def scaled(self, scale: Floats) -> "Block":
        """Return the block with each entry multiplied by scale_i scale_j."""
        return Block(self.features, self.matrices * np.outer(scale, scale))

    def log_dets(self) -> Floats:
        """Return each class's log determinant."""
        return log_dets(self.matrices)

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        """Return xᵀ A_k x for each row x."""
        total = np.zeros(len(rows))
        # By symmetry a panel of columns needs only the rows down to its own.
        for left in range(0, len(self.features), _PANEL):
            panel = slice(left, left + _PANEL)
            upper = self.matrices[k, : panel.stop, panel].copy()
            upper[:left] *= 2
            total += np.einsum("ij,ij->i", rows[:, : panel.stop] @ upper, rows[:, panel])
        return total


@dataclass(frozen=True, eq=False)
class SparseBlock:
    """A `Block` that holds only its `diagonal` and its `edges`."""

    features: Indices
    diagonal: Floats
    pairs: Indices
    entries: Floats

    @property
    def matrices(self) -> Floats:
        """All the entries, assembled at each access."""
        matrices, (i, j) = diagonal_matrices(self.diagonal), self.pairs.T
        matrices[:, i, j] = matrices[:, j, i] = self.entries
        return matrices

    @cached_property
    def sparse(self) -> list[csr_array]:
        """One SciPy sparse array per class."""
        return _sparse(self.diagonal, self.pairs, self.entries)

    def compressed(self) -> tuple[Indices, Indices, Floats]:
        """Return the entries row by row: each row's start, their columns, and a value a class."""
        (rows, columns), values = _listed(self.diagonal, self.pairs, self.entries)
        order = np.argsort(rows, kind="stable")
        starts = np.append(0, np.bincount(rows).cumsum())
        return starts, columns[order], np.ascontiguousarray(values.T[order])

    def edges(self) -> tuple[Indices, Floats]:
        return self.pairs, self.entries

    def n_edges(self) -> int:
        return len(self.pairs)

    def renamed(self, features: Indices) -> "SparseBlock":
        return SparseBlock(features, self.diagonal, self.pairs, self.entries)

    def scaled(self, scale: Floats) -> "SparseBlock":
        entries = self.entries * scale[self.pairs].prod(axis=1)
        return SparseBlock(self.features, self.diagonal * scale**2, self.pairs, entries)

    def log_dets(self) -> Floats:
        return self._log_dets

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        return np.asarray(np.einsum("ji,ij->i", self.sparse[k] @ rows.T, rows))

    @cached_property
    def _log_dets(self) -> Floats:
        return np.array([sparse_log_det(matrix) for matrix in self.sparse])


AnyBlock: TypeAlias = Block | SparseBlock


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """Symmetric matrices: the whole diagonal, (K, p), and disjoint blocks that agree with it."""

    diagonal: Floats
    blocks: tuple[AnyBlock, ...] = ()

    @classmethod
    def assemble(cls, lone_diagonal: Floats, blocks: list[AnyBlock]) -> "BlockDiagonal":
        """Combine blocks with the diagonal entries of the features that are in none."""
        if len(blocks) == 1 and len(blocks[0].features) == lone_diagonal.shape[1]:
            return cls(blocks[0].diagonal.copy(), tuple(blocks))
        diagonal = lone_diagonal.copy()
        if blocks:
            features = np.concatenate([block.features for block in blocks])
            diagonal[:, features] = np.concatenate([block.diagonal for block in blocks], axis=1)
        return cls(diagonal, tuple(blocks))

    def dense(self) -> Floats:
        """Return the (K, p, p) array."""
        return self.take(np.arange(self.diagonal.shape[1]))

    def take(self, features: Indices) -> Floats:
        """Return the dense entries of these features, which are sorted and split no block."""
        inside = self.within(features).blocks
        if len(inside) == 1 and len(inside[0].features) == len(features):
            matrices = np.array(inside[0].matrices, dtype=float)
        else:
            matrices = np.zeros((len(self.diagonal), len(features), len(features)))
            for block in inside:
                matrices[:, block.features[:, None], block.features] = block.matrices
        # A block in single precision has it rounded.
        diagonals(matrices)[...] = self.diagonal[:, features]
        return matrices

    def within(self, features: Indices) -> "BlockDiagonal":
        """Do as `take`, but keep the blocks as they are stored."""
        if len(features) == self.diagonal.shape[1]:
            return self
        inside = (self.blocks[b] for b in np.unique(self._block_of[features]).tolist() if b >= 0)
        renamed = (block.renamed(features.searchsorted(block.features)) for block in inside)
        return BlockDiagonal(self.diagonal[:, features], tuple(renamed))

    def sparse(self) -> list[csr_array]:
        """Return one SciPy sparse array per class."""
        return _sparse(self.diagonal, *self.edges())

    def edges(self) -> tuple[Indices, Floats]:
        """Return the pairs i < j that are not zero in every class, (E, 2), and their entries."""
        pairs, values = [np.empty((0, 2), np.intp)], [self.diagonal[:, :0]]
        for block in self.blocks:
            at, entries = block.edges()
            pairs.append(block.features[at])
            values.append(entries)
        return np.concatenate(pairs), np.concatenate(values, axis=1)

    def n_edges(self) -> int:
        """Count the `edges` of matrices whose diagonal has no zero."""
        return sum(block.n_edges() for block in self.blocks)

    def partial_correlations(self) -> tuple[Indices, Floats]:
        """Read the matrices as precisions: return `edges`, with −θ_ij / √(θ_ii θ_jj) as values."""
        pairs, values = self.edges()
        roots = np.sqrt(self.diagonal)
        return pairs, 0.0 - values / roots[:, pairs[:, 0]] / roots[:, pairs[:, 1]]

    def components(self) -> Indices:
        """Label the features by their connected component in the graph of `edges`."""
        return connected_components(self.diagonal.shape[1], self.edges()[0])

    def edge_part(self, low_rank: Floats | None, differential: bool) -> "BlockDiagonal":
        """Read the matrices as precisions, and return those whose `edges` are their graph's.

        That adds any `low_rank` part back, and if `differential` zeroes what all the classes share.
        """
        if low_rank is not None:
            whole = Block(np.arange(low_rank.shape[1]), self.dense() + low_rank)
            return self.assemble(self.diagonal, [whole]).edge_part(None, differential)
        if not differential:
            return self
        blocks = []
        for block in self.blocks:
            matrices = block.matrices
            roots = np.sqrt(diagonals(matrices).min(axis=0))
            differs = np.ptp(matrices, axis=0) > ROUNDING * np.outer(roots, roots)
            np.fill_diagonal(differs, True)
            blocks.append(Block(block.features, np.where(differs, matrices, 0)))
        return BlockDiagonal(self.diagonal, tuple(blocks))

    def scaled(self, scale: Floats) -> "BlockDiagonal":
        """Return the matrices with each entry multiplied by scale_i scale_j."""
        blocks = (block.scaled(scale[block.features]) for block in self.blocks)
        return BlockDiagonal(self.diagonal * scale**2, tuple(blocks))

    def log_dets(self) -> Floats:
        """Return each class's log determinant."""
        total: Floats = np.log(self.diagonal[:, self.lone_features]).sum(axis=1)
        for block in self.blocks:
            total += block.log_dets()
        return total

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        """Return xᵀ A_k x for each row x."""
        lone = self.lone_features
        total: Floats = np.square(rows[:, lone]) @ self.diagonal[k, lone]
        for block in self.blocks:
            is_whole = len(block.features) == rows.shape[1]
            own = rows if is_whole else rows.take(block.features, axis=1)
            total += block.quadratic_form(k, own)
        return total

    @cached_property
    def lone_features(self) -> Indices:
        """The features that are in no block."""
        return np.flatnonzero(self._block_of < 0)

    @cached_property
    def _block_of(self) -> Indices:
        labels = np.full(self.diagonal.shape[1], -1)
        for label, block in enumerate(self.blocks):
            labels[block.features] = label
        return labels


def _listed(diagonal: Floats, pairs: Indices, values: Floats) -> tuple[Indices, Floats]:
    """Return the rows and columns of both triangles and the diagonal, (2, m), and the entries."""
    own = np.arange(diagonal.shape[1])
    at = np.hstack([pairs.T, pairs.T[::-1], [own, own]])
    return at, np.hstack([values, values, diagonal])


def _sparse(diagonal: Floats, pairs: Indices, values: Floats) -> list[csr_array]:
    (at, entries), p = _listed(diagonal, pairs, values), diagonal.shape[1]
    return [csr_array((row[row != 0], tuple(at[:, row != 0])), shape=(p, p)) for row in entries]


def connected_components(n_features: int, pairs: Indices) -> Indices:
    """Label the components of a graph 0, 1, … in the order of their first features.

    SciPy's function takes longer to check its input than a small problem takes to solve.
    """
    from sqda.solvers.kernels.spanning import kruskal

    labels: Indices = kruskal(n_features, np.ascontiguousarray(pairs))[1]
    return labels
