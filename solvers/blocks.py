"""Store K block-diagonal matrices as their diagonal and a dense matrix for each block.

Features that screening leaves alone are in no block, so thousands of them cost no p × p array.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.forest import connected_components
from sqda.solvers.linalg import ROUNDING, diagonal_matrices, diagonals, log_dets

_PANEL = 64


class Block(NamedTuple):
    """Some features, in increasing order, and their (K, m, m) entries."""

    features: Indices
    matrices: Floats


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """Symmetric matrices: the whole diagonal, (K, p), and disjoint blocks that agree with it."""

    diagonal: Floats
    blocks: tuple[Block, ...] = ()

    @classmethod
    def assemble(cls, lone_diagonal: Floats, blocks: list[Block]) -> "BlockDiagonal":
        """Combine blocks with the diagonal entries of the features that are in none."""
        diagonal = lone_diagonal.copy()
        for features, matrices in blocks:
            diagonal[:, features] = diagonals(matrices)
        return cls(diagonal, tuple(blocks))

    def dense(self) -> Floats:
        """Return the (K, p, p) array."""
        return self.take(np.arange(self.diagonal.shape[1]))

    def take(self, features: Indices) -> Floats:
        """Return the dense entries of these features, which are sorted and split no block."""
        inside = [self.blocks[b] for b in np.unique(self._block_of[features]) if b >= 0]
        if len(inside) == 1 and len(inside[0].features) == len(features):
            return np.array(inside[0].matrices)
        matrices = diagonal_matrices(self.diagonal[:, features])
        for block in inside:
            at = np.searchsorted(features, block.features)
            matrices[:, at[:, None], at] = block.matrices
        return matrices

    def sparse(self) -> list[csr_array]:
        """Return one SciPy sparse array per class."""
        pairs, values = self.edges()
        own = np.arange(self.diagonal.shape[1])
        at = np.concatenate([pairs, pairs[:, ::-1], np.column_stack([own, own])]).T
        entries = np.concatenate([values, values, self.diagonal], axis=1)
        return [csr_array((row[row != 0], tuple(at[:, row != 0]))) for row in entries]

    def edges(self) -> tuple[Indices, Floats]:
        """Return the pairs i < j that are not zero in every class, (E, 2), and their entries."""
        pairs, values = [np.empty((0, 2), np.intp)], [self.diagonal[:, :0]]
        for features, matrices in self.blocks:
            at = np.argwhere(np.triu(matrices.any(axis=0), 1))
            pairs.append(features[at])
            values.append(matrices[:, at[:, 0], at[:, 1]])
        return np.concatenate(pairs), np.concatenate(values, axis=1)

    def n_edges(self) -> int:
        """Count the `edges` of matrices whose diagonal has no zero."""
        return sum(int(np.count_nonzero(m.any(axis=0)) - len(f)) // 2 for f, m in self.blocks)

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
        for features, matrices in self.blocks:
            roots = np.sqrt(diagonals(matrices).min(axis=0))
            differs = np.ptp(matrices, axis=0) > ROUNDING * np.outer(roots, roots)
            blocks.append(
                Block(features, np.where(differs | np.eye(len(roots), dtype=bool), matrices, 0))
            )
        return BlockDiagonal(self.diagonal, tuple(blocks))

    def scaled(self, scale: Floats) -> "BlockDiagonal":
        """Return the matrices with each entry multiplied by scale_i scale_j."""
        blocks = (Block(f, m * np.outer(scale[f], scale[f])) for f, m in self.blocks)
        return BlockDiagonal(self.diagonal * scale**2, tuple(blocks))

    def log_dets(self) -> Floats:
        """Return each class's log determinant."""
        total: Floats = np.log(self.diagonal[:, self.lone_features]).sum(axis=1)
        for block in self.blocks:
            total += log_dets(block.matrices)
        return total

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        """Return xᵀ A_k x for each row x."""
        lone = self.lone_features
        total: Floats = np.square(rows[:, lone]) @ self.diagonal[k, lone]
        for features, matrices in self.blocks:
            part = rows if len(features) == rows.shape[1] else rows.take(features, axis=1)
            # By symmetry a panel of columns needs only the rows down to its own.
            for left in range(0, len(features), _PANEL):
                panel = slice(left, left + _PANEL)
                upper = matrices[k, : panel.stop, panel].copy()
                upper[:left] *= 2
                total += np.einsum("ij,ij->i", part[:, : panel.stop] @ upper, part[:, panel])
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
