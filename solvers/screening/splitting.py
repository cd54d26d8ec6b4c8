"""Split a problem into blocks that can be solved apart.

By the paper's Theorem 1, the solution has no edge between two components of a graph that is known
before solving. So 1,000 features that fall into 20 components are 20 small problems.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.memory import LIMIT_VARIABLE, exceeded_limit, format_size
from sqda.solvers.inputs.covariances import TILE, Covariances
from sqda.solvers.linalg import diagonals
from sqda.solvers.penalties.checks import check_subgradients
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.screening.forest import Forest

# Arrays of (K, m, m) floats alive at once while a block is solved and graded along a path.
FEWEST_COPIES = 14
# The same for ADMM, which remembers twenty, and may get any problem that the kernels do not take.
MOST_COPIES = 40
# A block of more features than this, with a sparse answer, needs only W, in single precision, and
# room for the core of a sparse factorisation. These are their bytes for each class and entry.
LARGE = 512
_SPARSE_BYTES = 5
# A level that is wrong by this share moves F by about its square.
_LEVEL_ERROR = 1e-6


class BlockTooLargeError(MemoryError):
    """A connected block of the graph would not fit in memory.

    Parameters
    ----------
    message : str
        The block's size, and the remedy.
    lam : float
        The smallest λ at which every block would fit.

    Examples
    --------
    >>> from sqda.solvers import BlockTooLargeError, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> try:
    ...     result = solve(problem, 1.0)
    ... except BlockTooLargeError as error:
    ...     result = solve(problem, error.lam)
    """

    def __init__(self, message: str, lam: float = np.nan) -> None:
        super().__init__(message)
        self.lam = lam


@dataclass(eq=False)
class Screening:
    """Theorem 1's graph of one problem."""

    source: Covariances
    variances: Floats
    counts: Floats
    penalty: Penalty
    latent: float | None

    @property
    def applies(self) -> bool:
        """Whether the theorem holds. Latent variables and a `MatrixPenalty` tie pairs together."""
        return self.penalty.separable and not self.latent

    @cached_property
    def forest(self) -> Forest:
        """The components, at every λ."""
        return Forest.from_tiles(self.variances.shape[1], self._levels)

    @property
    def top_level(self) -> float:
        """The largest S̃_ij. A block that was screened as part of a whole needs no forest for it."""
        if "forest" in vars(self) or self.variances.shape[1] > TILE:
            return self.forest.top_level
        levels = self._levels(slice(None), slice(None))
        diagonals(levels)[...] = 0
        return float(levels.max())

    def components(self, lam: float) -> Indices:
        """Label the features by their component at λ."""
        if not self.applies:
            return np.zeros(self.variances.shape[1], np.intp)
        return self.forest.components(lam)

    def split(self, lam: float, screen: bool) -> list[Indices]:
        """Return the blocks of two or more features, largest first."""
        p = self.variances.shape[1]
        if not self.penalty.separable:  # not even a lone feature has a closed form
            return [np.arange(p)]
        if p > 1 and (not screen or self.latent or self.forest.is_connected(lam)):
            return [np.arange(p)]
        labels = self.components(lam)
        sizes = np.bincount(labels)
        members = np.lexsort((labels, -sizes[labels]))
        ends = accumulate(sorted(sizes[sizes > 1].tolist(), reverse=True), initial=0)
        return [members[first:last] for first, last in pairwise(ends)]

    def bytes_needed(self, size: Any, copies: int = FEWEST_COPIES, sparse: bool = False) -> Any:
        """Return the memory to solve blocks of these sizes, whose answers may be `sparse`."""
        if self.latent:
            copies = 2 * MOST_COPIES
        elif not self.penalty.grouped:
            copies = MOST_COPIES
        per_entry = np.where(size > LARGE, _SPARSE_BYTES, 8 * copies) if sparse else 8 * copies
        return float(len(self.counts)) * per_entry * size**2

    def check_memory(
        self, blocks: list[Indices], screen: bool, copies: int = FEWEST_COPIES, sparse: bool = False
    ) -> None:
        """Raise an error unless each of these blocks, which come largest first, fits in memory."""
        if not blocks:
            return
        needed, size = partial(self.bytes_needed, copies=copies, sparse=sparse), len(blocks[0])
        if sparse and size > LARGE:  # a smaller block may then need more
            size = max(size, next((len(b) for b in blocks if len(b) <= LARGE), 0), key=needed)
        if (limit := exceeded_limit(needed(size))) is None:
            return
        lam = np.inf
        if self.applies:
            lam = float(self.forest.levels[needed(self.forest.sizes) > limit].max(initial=0.0))
        if not self.applies or (lam == np.inf and self.penalty.free is None):
            remedy = "fewer features, since no λ splits this model into blocks"
        elif lam == np.inf:
            remedy = "fewer free edges"
        elif self.penalty.free is not None:  # λ_max may itself be waiting for this block
            remedy = f"λ ≥ {lam * 1.001:.4g}"
        else:  # rounded up, so that the printed values fit
            alpha = min(lam * 1.001 / (self.forest.top_level or 1), 1)
            remedy = f"λ ≥ {lam * 1.001:.4g} (alpha ≥ {alpha:.4g})"
        raise BlockTooLargeError(
            f"A block of {size:,} features needs about {format_size(needed(size))}, and "
            f"{format_size(limit)} is available. Use {'' if screen else 'screening and '}{remedy}, "
            f"or more memory ({LIMIT_VARIABLE} overrides the limit).",
            lam,
        )

    def _levels(self, rows: slice, columns: slice) -> Floats:
        tile = self.source.tile(rows, columns)
        if self.penalty.grouped and self.penalty.weights is None:
            from sqda.solvers.kernels.spanning import group_levels

            levels: Floats = group_levels(np.ascontiguousarray(tile), self.counts, self.penalty.l1)
            return levels
        u = -self.counts[:, None, None] * tile
        levels = self.penalty.levels(u, rows, columns)
        if not self.penalty.is_built_in:
            # Screening certifies a pair's zero by its level alone, so that is checked too.
            every = np.arange(self.variances.shape[1])
            a, b = np.nonzero((levels < np.inf) & (every[rows, None] < every[columns]))
            i, j, roots = every[rows][a], every[columns][b], self.variances**-0.5
            sizes, pulls = roots[:, i] * roots[:, j], u[:, a, b]
            allowed = _LEVEL_ERROR * np.abs(sizes * pulls).sum()
            on_pairs = self.penalty.on_pairs(i, j)
            check_subgradients(on_pairs, levels[a, b], 0 * pulls, pulls, sizes, allowed)
        return levels
