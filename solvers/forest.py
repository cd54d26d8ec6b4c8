"""Find Theorem 1's connected components for every λ at once.

Each pair of features has a level, S̃_ij, and the theorem's graph joins the pairs whose level is
above λ. As λ falls its components merge, exactly as in single-linkage clustering. So one maximum
spanning forest of the levels holds them all: cut its links at λ. The forest is grown one tile of
the matrix at a time, so a whole path needs one pass and O(p) memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.covariances import TILE


@dataclass(frozen=True)
class Forest:
    """The merges, from the highest level down: each joins two features' components."""

    n_features: int
    pairs: Indices
    levels: Floats
    sizes: Indices  # of the component that each merge makes

    @classmethod
    def from_tiles(cls, n_features: int, tile: Callable[[slice, slice], Floats]) -> "Forest":
        """Grow the forest from a function that returns S̃[rows, columns]."""
        from sqda.solvers.kernels.spanning import kruskal, prim

        pairs, levels = np.empty((0, 2), np.intp), np.empty(0)
        for top in range(0, n_features, TILE):
            for left in range(top, n_features, TILE):
                stop_if_abandoned()
                values = tile(slice(top, top + TILE), slice(left, left + TILE))
                new_pairs, new_levels = prim(np.ascontiguousarray(values), top, left)
                pairs = np.concatenate([pairs, new_pairs]) if len(pairs) else new_pairs
                levels = np.concatenate([levels, new_levels]) if len(levels) else new_levels
            order = (-levels).argsort(kind="stable")
            pairs, levels = pairs.take(order, axis=0), levels.take(order)
            sizes, _ = kruskal(n_features, pairs)
            if not (merging := (sizes > 0) & (levels > 0)).all():
                pairs, levels, sizes = pairs[merging], levels[merging], sizes[merging]
        return cls(n_features, pairs, levels, sizes)

    def is_connected(self, lam: float) -> bool:
        """Tell whether there is one component at λ."""
        return self.n_features == 1 or (
            len(self.levels) == self.n_features - 1 and bool(self.levels[-1] > lam)
        )

    def components(self, lam: float) -> Indices:
        """Label the features by their component at λ."""
        return connected_components(self.n_features, self.pairs[self.levels > lam])


def connected_components(n_features: int, pairs: Indices) -> Indices:
    """Label the components of a graph 0, 1, … in the order of their first features.

    SciPy's function takes longer to check its input than a small problem takes to solve.
    """
    from sqda.solvers.kernels.spanning import kruskal

    labels: Indices = kruskal(n_features, np.ascontiguousarray(pairs))[1]
    return labels
