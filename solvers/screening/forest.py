"""Find Theorem 1's connected components for every λ at once.

Each pair of features has a level, S̃_ij, and the theorem's graph joins the pairs whose level is
above λ. As λ falls its components merge, exactly as in single-linkage clustering. So one maximum
spanning forest of the levels holds them all: cut its links at λ. The forest is grown one tile of
the matrix at a time, so a whole path needs one pass and O(p) memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import Team
from sqda.solvers.blocks import connected_components
from sqda.solvers.inputs.covariances import TILE

# Some pairs of features, (E, 2), and their levels.
Links: TypeAlias = tuple[Indices, Floats]

_TILES_PER_MERGE = 64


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

        def tree(corner: tuple[int, int]) -> Links:
            values = tile(*(slice(start, start + TILE) for start in corner))
            return prim(np.ascontiguousarray(values), *corner)

        def merged(pairs: Indices, levels: Floats) -> Forest:
            order = (-levels).argsort(kind="stable")
            pairs, levels = pairs.take(order, axis=0), levels.take(order)
            sizes, _ = kruskal(n_features, pairs)
            if len(pairs) < n_features and (not len(levels) or levels[-1] > 0) and sizes.all():
                return cls(n_features, pairs, levels, sizes)
            merging = (sizes > 0) & (levels > 0)
            return cls(n_features, pairs[merging], levels[merging], sizes[merging])

        if n_features <= TILE:
            return merged(*tree((0, 0)))
        corners = list(combinations_with_replacement(range(0, n_features, TILE), 2))
        links: list[Links] = []
        with Team() as team:
            for first in range(0, len(corners), _TILES_PER_MERGE):
                links += team.map(tree, corners[first : first + _TILES_PER_MERGE])
                forest = merged(*map(np.concatenate, zip(*links, strict=True)))
                links = [(forest.pairs, forest.levels)]
        return forest

    @property
    def top_level(self) -> float:
        """The level of the first merge, or 0."""
        return float(self.levels[0]) if len(self.levels) else 0.0

    def is_connected(self, lam: float) -> bool:
        """Tell whether there is one component at λ."""
        is_tree = len(self.levels) == self.n_features - 1
        return is_tree and (self.n_features == 1 or bool(self.levels[-1] > lam))

    def components(self, lam: float) -> Indices:
        """Label the features by their component at λ."""
        return connected_components(self.n_features, self.pairs[self.levels > lam])
