"""Follow a path from sparse graphs to dense ones until a rule has made its choice.

A rule is given the graphs one by one, through `add`. It has their `scores`, of which less is
better; its `choice` so far, as a position; and `is_done`, once no later graph could change that.
`ebic` has one rule. The two here fit the path to parts of the rows.

StARS (Liu, Roeder and Wasserman, 2010): with f the share of subsamples that have an edge, the
mean of 4 f (1 − f) over the pairs.

Cross-validation: the held-out rows' mean negative log density.

A subsample keeps the table's classes in proportion, and its groups whole.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats.contingency import crosstab
from sklearn.utils import check_random_state

from sqda.estimators.folds import Fold, FoldPath, SummarizedFolds, follow_path
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.parameters import ALLOW_MORE_EDGES
from sqda.estimators.regularizers import SparseRegularizer
from sqda.estimators.summary import Summary
from sqda.graphs.ebic import EBIC
from sqda.graphs.rows import group_codes
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.messages import Message, Remedy, refusal
from sqda.runtime.progress import track
from sqda.solvers import BlockTooLargeError, Problem, Result

T = TypeVar("T")
Rule: TypeAlias = "EBIC | StARS | CrossValidation"

# Twenty to a decade where graphs change fastest, and then ten. The first steps are shorter still,
# since strongly correlated features bring many edges at once.
_ALPHAS = 10.0 ** -np.r_[0, 0.01, 0.025, 0.05:1.5:0.05, 1.5:4.01:0.1]
# A path is past its best score once it has this many times the edges, and one more per feature.
_PAST = 1.5
# Subsamples take so many steps at a time, in parallel, between two looks at the score.
_STRIDE = 8
LOOSE_TOL = 1e-4
# Added to the variances where a subsample alone has a constant feature, which then has no edge.
RESCUE_RIDGE = 1e-4


def default_alphas(adaptive: bool) -> list[float]:
    """Return the grid. Under adaptive weights an edge enters at about the cube of its size."""
    return [float(f"{alpha:.3g}") for alpha in _ALPHAS ** (3 if adaptive else 1)]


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
        raise refusal(cause, *ALLOW_MORE_EDGES)
    if kept.lam != lams[rule.choice]:  # the rule has gone back to a fit that was not kept
        (kept,) = regularizer.solve(problem, [lams[rule.choice]])
    steps = np.arange(len(edges))
    table = {"alpha": np.take(alphas, steps), "edges": np.array(edges), "score": rule.scores}
    return kept, table | {"chosen": steps == rule.choice}


@dataclass(frozen=True)
class Resampling:
    """The path on parts of the rows, at the whole table's penalty per row, λ / N."""

    data: TrainingSet
    regularizer: SparseRegularizer
    standardize: bool
    ridge: float
    rates: Sequence[float]

    def follow(
        self, measure: Callable[[Summary, Result, TrainingSet], T], parts: list[Fold]
    ) -> Iterator[tuple[T, ...]]:
        """Yield at each step what `measure` makes of each part's fit and held-out rows."""
        loose = replace(self.regularizer, tol=max(self.regularizer.tol, LOOSE_TOL), n_jobs=1)

        def fit(rates: Sequence[float], summary: Summary, held_out: TrainingSet) -> FoldPath[T]:
            ridge = self.ridge
            if not ridge and not summary.covariances.diagonal().all():
                ridge = RESCUE_RIDGE
            lams = [rate * summary.counts.sum() for rate in rates]
            results = loose.solve(loose.problem(summary, ridge, 0.0), lams)
            return follow_path(results, lambda result: measure(summary, result, held_out))

        folds = SummarizedFolds(self.data, parts, self.standardize, None, self.regularizer.n_jobs)
        for start in range(0, len(self.rates), _STRIDE):
            (done,) = folds.run([partial(fit, self.rates[start : start + _STRIDE])], "Subsamples")
            yield from zip(*(path.points for path in done), strict=False)
            for path in done:
                if path.error:
                    raise path.error


class CrossValidation:
    """The rule that takes the least held-out loss."""

    is_done = False

    def __init__(self, resampling: Resampling, folds: list[Fold]) -> None:
        self._steps = resampling.follow(_loss_and_weight, folds)
        self.scores: Floats = np.empty(0)

    def add(self, result: Result) -> None:
        loss, weight = np.sum(next(self._steps), axis=0)
        self.scores = np.append(self.scores, loss / weight)

    @property
    def choice(self) -> int:
        return int(self.scores.argmin())


class StARS:
    """The rule that takes the last graph before the instability reaches a `ceiling`.

    By itself it finds edges in any table, so `ebic` is asked whether there are any to find.
    """

    def __init__(
        self, resampling: Resampling, subsamples: list[Indices], ceiling: float, ebic: EBIC
    ) -> None:
        self._steps = resampling.follow(_edge_numbers, [(rows, rows[:0]) for rows in subsamples])
        self.ceiling, self.ebic = ceiling, ebic
        self._pairs = max(math.comb(resampling.data.X.shape[1], 2), 1)
        self.scores: Floats = np.empty(0)

    def add(self, result: Result) -> None:
        edges = next(self._steps)
        f = np.unique(np.concatenate(edges), return_counts=True)[1] / len(edges)
        self.scores = np.append(self.scores, 4 * f @ (1 - f) / self._pairs)
        self.ebic.add(result)

    @property
    def is_done(self) -> bool:
        return len(self.scores) > 1 and bool(self.scores.max() >= self.ceiling)

    @property
    def choice(self) -> int:
        has_edges = self.ebic.edge_counts[self.ebic.choice] > 0
        return self._last_stable if has_edges or not self.is_done else 0

    def warn_if_doubtful(self) -> None:
        """Warn if the stable graph is no better than chance, or is far short of a clear one."""
        edges = self.ebic.edge_counts
        stable, clear = edges[self._last_stable], edges[self.ebic.choice]
        if stable > edges[self.choice]:
            cause = (
                f"StARS would keep {stable:,} edges, but they are no stronger than those of "
                "shuffled columns, so the graph is empty."
            )
            warnings.warn(cause, stacklevel=4)
        elif self.is_done and clear > 2 * stable:
            cause = (
                f"StARS stopped at {stable:,} edges, where the rows clearly support {clear:,}. It "
                "does so when edges of equal strength enter the path together."
            )
            warnings.warn(Message(cause, Remedy("use {}", alpha="ebic")), stacklevel=4)

    @property
    def _last_stable(self) -> int:
        return len(self.scores) - (2 if self.is_done else 1)


def _edge_numbers(summary: Summary, result: Result, held_out: TrainingSet) -> Indices:
    return result.edges[:, 0] * len(summary.scale) + result.edges[:, 1]


def _loss_and_weight(summary: Summary, result: Result, held_out: TrainingSet) -> Floats:
    """Rows of a class that the fold did not train on say nothing about λ, and are left out."""
    rows = held_out.take(np.flatnonzero(np.isin(held_out.codes, summary.present)))
    densities = summary.model(result.blocks, None).log_likelihoods(rows.X)
    own = densities[np.arange(len(rows.X)), np.searchsorted(summary.present, rows.codes)]
    return np.array([-own @ rows.counts, rows.counts.sum()])


def draw_subsamples(
    data: TrainingSet, groups: ArrayLike | None, share: float, n: int, random_state: Any
) -> list[Indices]:
    """Return the rows of `n` subsamples, without replacement.

    Each has this share of each class's own groups, and of the groups that span classes. More are
    added until every class has two rows, if it has so many.
    """
    rng, rows = check_random_state(random_state), np.flatnonzero(data.counts)
    units = group_codes(group_codes(groups, len(data.X))[rows], len(rows))
    counts = crosstab(units, data.codes[rows]).count
    strata = np.where(np.count_nonzero(counts, axis=1) == 1, counts.argmax(axis=1), -1)
    needed, subsamples = np.minimum(counts.sum(axis=0), 2), []
    for _ in range(n):
        order, taken = rng.permutation(len(counts)), np.zeros(len(counts), dtype=bool)
        for stratum in np.unique(strata):
            own = order[strata[order] == stratum]
            taken[own[: int(share * len(own) + 1e-9)]] = True
        while (short := taken @ counts < needed).any():
            taken[order[(~taken & counts[:, short].any(axis=1))[order]][0]] = True
        subsamples.append(rows[taken[units]])
    if all(len(subsample) == len(rows) for subsample in subsamples):
        unit = "rows" if groups is None else "groups"
        raise ValueError(
            f"A subsample needs all {len(counts)} {unit} to hold every class, so all would be "
            f"alike. Add {unit}{'' if groups is None else ', or give no groups'}."
        )
    return subsamples
