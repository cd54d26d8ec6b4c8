"""Split a problem into blocks that can be solved apart.

By the paper's Theorem 1, the solution has no edge between two components of a graph that is known
before solving. So 1,000 features that fall into 20 components are 20 small problems.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any, Literal, TypeAlias

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.memory import LIMIT_VARIABLE, exceeded_limit, format_size
from sqda.solvers.problem import Problem

# How a block is solved, as far as its memory goes.
Way: TypeAlias = Literal["sparse", "dense", "admm"]

# Arrays of (K, m, m) floats alive at once while a block is solved and graded along a path.
_WORKING_COPIES = 14
# The same for ADMM, which remembers twenty, and may get any other penalty.
_ADMM_COPIES = 40
# A block of more features than this, with a sparse answer, needs only W, in single precision, and
# room for the core of a sparse factorisation. These are their bytes for each class and entry.
LARGE = 512
_SPARSE_BYTES = 5
# Blocks are batched until they have this many entries a class; less is not worth a task.
_BATCH_ENTRIES = 2000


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


def split(problem: Problem, lam: float, screen: bool) -> list[Indices]:
    """Return the blocks of two or more features, largest first."""
    p = problem.n_features
    if p > 1 and (not screen or problem.latent or problem.forest.is_connected(lam)):
        return [np.arange(p)]
    labels = problem.components(lam)
    sizes = np.bincount(labels)
    members = np.lexsort((labels, -sizes[labels]))
    ends = accumulate(sorted(sizes[sizes > 1].tolist(), reverse=True), initial=0)
    return [members[first:last] for first, last in pairwise(ends)]


def batches(blocks: Iterable[Indices]) -> Iterator[list[Indices]]:
    """Group the blocks into tasks, in order."""
    batch: list[Indices] = []
    entries = 0
    for block in blocks:
        batch.append(block)
        entries += len(block) ** 2
        if entries >= _BATCH_ENTRIES:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch


def fits_densely(problem: Problem, size: int) -> bool:
    """Tell whether there is memory to solve a block of this size with dense matrices."""
    return not exceeded_limit(_bytes_needed(problem, size, "dense"))


def _bytes_needed(problem: Problem, size: Any, way: Way) -> Any:
    copies = _WORKING_COPIES if problem.has_kernels and way != "admm" else _ADMM_COPIES
    per_entry = 8 * copies * (2 if problem.latent else 1)
    if way == "sparse":
        per_entry -= (per_entry - _SPARSE_BYTES) * (size > LARGE)
    return float(problem.n_classes) * per_entry * size**2


def check_memory(problem: Problem, blocks: list[Indices], screen: bool, way: Way = "dense") -> None:
    """Raise an error unless each of these blocks, which come largest first, fits in memory."""
    if not blocks:
        return
    size = len(blocks[0])
    if way == "sparse" and size > LARGE:  # a smaller block may then need more
        sizes = [size, next((len(block) for block in blocks if len(block) <= LARGE), 0)]
        size = max(sizes, key=lambda m: _bytes_needed(problem, m, way))
    if (limit := exceeded_limit(needed := _bytes_needed(problem, size, way))) is None:
        return
    forest = problem.forest
    lam = float(forest.levels[_bytes_needed(problem, forest.sizes, way) > limit].max(initial=0.0))
    if problem.latent or (lam == np.inf and problem.penalty.free is None):
        lam, remedy = np.inf, "fewer features, since no λ splits this model into blocks"
    elif lam == np.inf:
        remedy = "fewer free edges"
    elif problem.penalty.free is not None:  # λ_max may itself be waiting for this block
        remedy = f"λ ≥ {lam * 1.001:.4g}"
    else:  # rounded up, so that the printed values fit
        alpha = min(lam * 1.001 / (problem.lam_max or 1), 1)
        remedy = f"λ ≥ {lam * 1.001:.4g} (alpha ≥ {alpha:.4g})"
    raise BlockTooLargeError(
        f"A block of {size:,} features needs about {format_size(needed)}, and "
        f"{format_size(limit)} is available. Use {'' if screen else 'screening and '}{remedy}, "
        f"or more memory ({LIMIT_VARIABLE} overrides the limit).",
        lam,
    )
