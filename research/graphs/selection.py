"""Follow a path from sparse graphs to dense ones until a rule has made its choice."""

import warnings
from typing import Protocol

import numpy as np

from sqda.estimators.parameters import ALLOW_MORE_EDGES
from sqda.estimators.regularizers import SparseRegularizer
from sqda.runtime.arrays import Columns, Floats
from sqda.runtime.messages import Message
from sqda.runtime.progress import track
from sqda.solvers import BlockTooLargeError, Problem, Result

# Twenty to a decade where graphs change fastest, and then ten. The first steps are shorter still,
# since strongly correlated features bring many edges at once.
_ALPHAS = 10.0 ** -np.r_[0, 0.01, 0.025, 0.05:1.5:0.05, 1.5:4.01:0.1]
# A path is past its best score once it has this many times the edges, and one more per feature.
_PAST = 1.5


def default_alphas(adaptive: bool) -> list[float]:
    """Return the grid. Under adaptive weights an edge enters at about the cube of its size."""
    return [float(f"{alpha:.3g}") for alpha in _ALPHAS ** (3 if adaptive else 1)]


class Rule(Protocol):
    """A way to choose among the graphs of a path, which it is given one by one."""

    def add(self, result: Result) -> None:
        """Score the next graph."""

    @property
    def scores(self) -> Floats:
        """Those of the graphs so far. Less is better."""

    @property
    def choice(self) -> int:
        """The position of the graph that it would choose now."""

    @property
    def is_done(self) -> bool:
        """Whether no later graph could change that."""


def select(
    regularizer: SparseRegularizer,
    problem: Problem,
    alphas: list[float],
    rule: Rule,
    *,
    max_edges: int | None,
    stop_early: bool,
) -> tuple[Result, Columns]:
    """Return the fit that a rule chooses, and the table of the steps that it saw."""
    lams, edges, kept = [alpha * problem.lam_scale for alpha in alphas], [], None
    try:
        for at, result in enumerate(track(regularizer.solve(problem, lams), "Path", len(lams))):
            count = result.edge_blocks.n_edges()
            if max_edges is not None and count > max_edges:
                break
            rule.add(result)
            edges.append(count)
            kept = result if rule.choice == at else kept
            is_past = count > _PAST * edges[rule.choice] + problem.n_features
            if rule.is_done or (stop_early and is_past):
                break
    except BlockTooLargeError as error:
        if kept is None:
            raise
        message = Message.of(error, "The choice is among the graphs before this: ")
        warnings.warn(message, stacklevel=3)
    if kept is None:
        cause = f"The sparsest graph has {count:,} edges, above the limit of {max_edges:,}."
        raise ValueError(Message(cause, *ALLOW_MORE_EDGES))
    if kept.lam != lams[rule.choice]:  # the rule has gone back to a fit that was not kept
        (kept,) = regularizer.solve(problem, [lams[rule.choice]])
    steps = np.arange(len(edges))
    table = {"alpha": np.take(alphas, steps), "edges": np.array(edges), "score": rule.scores}
    return kept, table | {"chosen": steps == rule.choice}
