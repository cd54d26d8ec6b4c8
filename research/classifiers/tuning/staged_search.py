"""The search of `AutoSQDA`, in two stages.

1. Choose the ridge, the pooling and the features on the dense model (alpha = 0). That has a closed
   form, so many settings can be tried.
2. Fit the regularisation path twice: with the best ridge, and with about a tenth of it, since a
   sparse model needs less.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sqda.classifiers.gaussian import Distances
from sqda.classifiers.parameters import Setting, candidate_parameters
from sqda.classifiers.regularizers import SparseRegularizer, Step
from sqda.classifiers.tuning.calibration import HeldOut, Outcome
from sqda.classifiers.tuning.folds import FoldPath, follow_path, report_errors
from sqda.classifiers.tuning.prepared_folds import PreparedFold
from sqda.classifiers.tuning.scoring import Trial
from sqda.runtime.tasks import run_tasks
from sqda.solvers.blocks import BlockDiagonal

# Round numbers, so that a printed value is the exact one.
_ALPHAS = (1.0, *(float(f"{digit}e-{power}") for power in range(1, 13) for digit in (3, 1)))
_POOLINGS = (1.0, 0.9, 0.6, 0.3, 0.1, 0.0)
_RIDGES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# These ridges are always tried, and the others one by one while the best is at an end.
_FIRST_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03)
# The least ridge with no more rows than features: in all, and in some class. Below these, a path
# takes minutes, and wins only by chance.
_LEAST_IF_WIDE = 0.1
_LEAST_IF_SINGULAR = 0.03
# A ridge below 1 is slower to solve, so each decade of it must gain this share of the loss.
_PER_DECADE = 0.02
# A sparse model needs less ridge than a full one, so a path is also fitted with this much less.
_LESS_RIDGE = 10
_LEAST_SECOND_RIDGE = 0.03
# Other features replace the plainest only if, at its pooling, they gain this many standard errors.
_MARGIN = 1.5
# A path steps straight to alpha = 0 once it has this share of the pairs, and this many edges.
_DENSE_SHARE = 0.3
_DENSE_EDGES = 100


class Candidate(NamedTuple):
    """One point of a path: its outcome on all the held-out rows, and its trial in each fold."""

    setting: Setting
    alpha: float
    outcome: Outcome
    trials: list[Trial]

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments with which `SQDA` fits it."""
        return candidate_parameters(self.alpha, self.setting, self.outcome.calibration)


class _Point(NamedTuple):
    alpha: float
    distances: Distances
    edges: float
    unconverged: bool


@dataclass(frozen=True)
class StagedSearch:
    """The folds under each choice of features, the plainest first, and their held-out rows."""

    folds: dict[Setting, list[PreparedFold]]
    held_out: HeldOut
    n_jobs: int | None

    def shortlist(self, ridges: list[float] | None, poolings: list[float] | None) -> list[Setting]:
        """Return the settings whose paths are worth fitting, by their losses at alpha = 0."""
        plain, *others = self.folds
        best, outcome = self._best([plain], ridges, poolings or _POOLINGS)
        if others:
            rival, its = self._best(others, ridges, [best.pooling])
            margin = _MARGIN * self.held_out.standard_error(outcome.losses - its.losses)
            if outcome.loss - its.loss > margin + 1e-10:
                best, _ = self._best([rival], ridges, poolings or _POOLINGS)
        least = max(best.ridge / _LESS_RIDGE, _LEAST_SECOND_RIDGE)
        grid = ridges or _default_ridges(self._folds_of(best))
        smaller = [r for r in grid if 0.99 * least <= r <= best.ridge / 4]
        return [best, *(best._replace(ridge=ridge) for ridge in smaller[-1:])]

    def candidates(
        self, regularizer: SparseRegularizer, settings: list[Setting], alphas: list[float] | None
    ) -> list[Candidate]:
        """Fit the settings' paths, and return the points that every fold reached."""
        tasks = [(fold, regularizer, s, alphas) for s in settings for fold in self._folds_of(s)]
        done = run_tasks(_path, tasks, total=len(tasks), label="Paths", n_jobs=self.n_jobs)
        n_folds, candidates = len(tasks) // len(settings), []
        for at, setting in enumerate(settings):
            own = done[at * n_folds : (at + 1) * n_folds]
            paths = [{point.alpha: point for point in path.points} for path in own]
            for alpha in (a for a in paths[0] if all(a in path for path in paths)):
                candidates.append(self._judge(setting, [path[alpha] for path in paths]))
        report_errors(done, not candidates)
        return candidates

    def _judge(self, setting: Setting, points: list[_Point]) -> Candidate:
        outcome = self.held_out.judge([point.distances for point in points])
        trials = [
            trial._replace(unconverged=point.unconverged, edges=point.edges)
            for trial, point in zip(self.held_out.trials(outcome), points, strict=True)
        ]
        return Candidate(setting, points[0].alpha, outcome, trials)

    def _best(
        self, choices: list[Setting], ridges: list[float] | None, poolings: Sequence[float]
    ) -> tuple[Setting, Outcome]:
        tried = [choice._replace(pooling=pooling) for choice, pooling in product(choices, poolings)]
        tasks = ((self._folds_of(s), self.held_out, s.pooling, ridges) for s in tried)
        done = run_tasks(_best_ridge, tasks, total=len(tried), label="Settings", n_jobs=self.n_jobs)
        at = min(range(len(tried)), key=lambda at: _charged(*done[at]))
        ridge, outcome = done[at]
        return tried[at]._replace(ridge=ridge), outcome

    def _folds_of(self, setting: Setting) -> list[PreparedFold]:
        return self.folds[setting._replace(ridge=0.0, pooling=0.0)]


def _default_ridges(folds: list[PreparedFold]) -> list[float]:
    counts, p = folds[0].summary.counts, folds[0].naive.dimension
    least = _LEAST_IF_WIDE if counts.sum() <= p else _LEAST_IF_SINGULAR if counts.min() <= p else 0
    return [ridge for ridge in _RIDGES if ridge >= least]


def _charged(ridge: float, outcome: Outcome) -> float:
    decades = -np.log10(np.clip(ridge, _RIDGES[-1], 1))
    return round(float(outcome.loss * (1 + _PER_DECADE * decades)), 10)


def _best_ridge(
    folds: list[PreparedFold], held_out: HeldOut, pooling: float, ridges: Sequence[float] | None
) -> tuple[float, Outcome]:
    grid = ridges or _default_ridges(folds)
    distances = [fold.dense_distances(pooling, grid) for fold in folds]
    outcomes: dict[int, Outcome] = {}
    untried = [at for at, r in enumerate(grid) if ridges or r in _FIRST_RIDGES]
    while untried:
        outcomes |= {at: held_out.judge([own[at] for own in distances]) for at in untried}
        best = min(outcomes, key=lambda at: _charged(grid[at], outcomes[at]))
        untried = [at for at in (best - 1, best + 1) if 0 <= at < len(grid) and at not in outcomes]
    return grid[best], outcomes[best]


def _path(
    fold: PreparedFold, regularizer: SparseRegularizer, setting: Setting, alphas: list[float] | None
) -> FoldPath[_Point]:
    """Fit one fold at the given alphas, or else until its graph is dense, and then at 0."""

    def measure(point: tuple[float, Step[BlockDiagonal]]) -> _Point:
        alpha, step = point
        distances = fold.model(step.precisions).distances(fold.rows)
        return _Point(alpha, distances, step.edges, step.unconverged)

    def follow(grid: Sequence[float], most_edges: float = np.inf) -> FoldPath[_Point]:
        steps = regularizer.steps(fold.summary, setting.ridge, setting.pooling, grid)
        return follow_path(zip(grid, steps, strict=True), measure, lambda p: p.edges >= most_edges)

    if alphas:
        return follow(alphas)
    pairs = fold.naive.dimension * (fold.naive.dimension - 1) / 2
    sparse = follow(_ALPHAS, min(max(_DENSE_SHARE * pairs, _DENSE_EDGES), pairs))
    if sparse.error:
        return sparse
    dense = follow([0.0])
    return FoldPath(sparse.points + dense.points, dense.error)
