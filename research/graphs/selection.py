"""Follow a path from sparse graphs to dense ones until a rule has made its choice."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sqda.classifiers.tuning.selection import ALLOW_MORE_EDGES
from sqda.runtime.messages import Message
from sqda.runtime.progress import track
from sqda.solvers import BlockTooLargeError, Result

# Twenty to a decade where graphs change fastest, and then ten.
_ALPHAS = 10.0 ** -np.r_[0:1.5:0.05, 1.5:4.01:0.1]
# A path is past its best score once it has this many times the edges, and one more per feature.
_PAST = 1.5


def default_alphas(adaptive: bool) -> list[float]:
    """Return the grid. Under adaptive weights an edge enters at about the cube of its size."""
    return [float(f"{alpha:.3g}") for alpha in _ALPHAS ** (3 if adaptive else 1)]


@dataclass(frozen=True)
class Selection:
    """The chosen step, its position, and the edges and score of each step that was fitted."""

    result: Result
    index: int
    edges: list[int]
    scores: list[float]


def select(
    path: Iterable[Result],
    n_steps: int,
    score: Callable[[Result], float],
    *,
    ceiling: float | None,
    max_edges: int | None,
    stop_early: bool,
) -> Selection:
    """Choose the step with the least score, or else the last before a score reaches `ceiling`."""
    edges: list[int] = []
    scores: list[float] = []
    best, index = None, 0
    try:
        for at, result in enumerate(track(path, "Path", n_steps)):
            count, p = result.blocks.n_edges(), result.blocks.diagonal.shape[1]
            if max_edges is not None and count > max_edges:
                break
            edges.append(count)
            scores.append(score(result))
            if ceiling is not None and at and max(scores) >= ceiling:
                break
            if ceiling is not None or not at or scores[-1] < scores[index]:
                best, index = result, at
            elif stop_early and count > _PAST * edges[index] + p:
                break
    except BlockTooLargeError as error:
        if best is None:
            raise
        warnings.warn(
            Message.of(error, "The choice is among the graphs before this: "), stacklevel=3
        )
    if best is None:
        raise ValueError(
            Message(
                f"The sparsest graph has {count:,} edges, above the limit of {max_edges:,}.",
                *ALLOW_MORE_EDGES,
            )
        )
    return Selection(best, index, edges, scores)
