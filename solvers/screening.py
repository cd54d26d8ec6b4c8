"""Split a problem into blocks that can be solved apart.

By the paper's Theorem 1, the solution has no edge between two components of a graph that is known
before solving. So 1,000 features that fall into 20 components are 20 small problems.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.memory import LIMIT_VARIABLE, exceeded_limit, format_size
from sqda.solvers.problem import Problem

# Arrays of (K, m, m) floats alive at once while a block is solved and graded along a path.
_WORKING_COPIES = 14
# The same for ADMM, which may get any other penalty, and remembers twenty.
_ADMM_COPIES = 40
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
    """Return the blocks of two or more features, largest first, if the largest fits in memory."""
    p = problem.n_features
    if p > 1 and (not screen or problem.latent or problem.forest.is_connected(lam)):
        _check_memory(problem, p, screen)
        return [np.arange(p)]
    labels = problem.components(lam)
    sizes = np.bincount(labels)
    _check_memory(problem, int(sizes.max()), screen)
    members, ends = np.argsort(labels, kind="stable"), np.cumsum(sizes)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
    return [members[ends[label] - sizes[label] : ends[label]] for label in order]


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


def _check_memory(problem: Problem, size: int, screen: bool) -> None:
    copies = _WORKING_COPIES if problem.has_kernels else _ADMM_COPIES * (2 if problem.latent else 1)
    per_entry = 8 * copies * problem.n_classes
    limit = exceeded_limit(per_entry * size**2) if size > 1 else None
    if limit is None:
        return
    forest = problem.forest
    lam = float(forest.levels[per_entry * forest.sizes**2 > limit].max(initial=0.0))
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
        f"A block of {size:,} features needs about {format_size(per_entry * size**2)}, and "
        f"{format_size(limit)} is available. Use {'' if screen else 'screening and '}{remedy}, "
        f"or more memory ({LIMIT_VARIABLE} overrides the limit).",
        lam,
    )
