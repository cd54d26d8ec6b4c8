"""`AutoSQDA`'s search: rank the settings by a closed form, then walk the best one's sparse path."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from sqda.classifiers.gaussian import Distances
from sqda.classifiers.parameters import Setting
from sqda.classifiers.regularizers import SparseRegularizer
from sqda.classifiers.tuning.calibration import HeldOut, Outcome
from sqda.classifiers.tuning.prepared_folds import Lens, PreparedFold
from sqda.classifiers.tuning.selection import report_errors
from sqda.runtime.tasks import run_tasks
from sqda.solvers import BlockTooLargeError
from sqda.solvers.checks import SingularCovarianceError

# Round numbers, so that a printed value is the exact one.
_ALPHAS = (1.0, *(float(f"{digit}e-{power}") for power in range(1, 13) for digit in (3, 1)))
_POOLINGS = (1.0, 0.9, 0.6, 0.3, 0.1, 0.0)
_RIDGES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# These ridges are always tried, and the others one by one while the best is at an edge.
_FIRST_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03)
# The least ridge with no more rows than features: in all, and in some class. Below these, a path
# takes minutes, and wins only by chance.
_LEAST_IF_WIDE, _LEAST_IF_SINGULAR = 0.1, 0.03
# A ridge below 1 is slower to solve, so each decade of it must gain this share of the loss.
_PER_DECADE = 0.02
# A sparse model needs less ridge than a full one, so a path is also walked with this much less.
_LESS_RIDGE, _LEAST_SECOND_RIDGE = 10, 0.03
# Other features replace the plainest only if, at its pooling, they gain this many standard errors.
_MARGIN = 1.5
# A path steps straight to alpha = 0 once it has this share of the pairs, and this many edges.
_DENSE_SHARE, _DENSE_EDGES = 0.3, 100


class Candidate(NamedTuple):
    """One point of a path: its outcome, its folds' mean edges, and which did not converge."""

    setting: Setting
    alpha: float
    outcome: Outcome
    edges: float
    unconverged: tuple[bool, ...]


class _Point(NamedTuple):
    distances: Distances
    edges: int
    unconverged: bool


@dataclass(frozen=True)
class StagedSearch:
    """The folds through each lens, the plainest first, and their held-out rows."""

    views: dict[Lens, list[PreparedFold]]
    held_out: HeldOut
    n_jobs: int | None

    def shortlist(self, ridges: list[float] | None, poolings: list[float] | None) -> list[Setting]:
        """Return the settings whose paths are worth walking, by their losses at alpha = 0."""
        plain, *others = self.views
        best, outcome = self._best([plain], ridges, poolings or _POOLINGS)
        if others:
            rival, its = self._best(others, ridges, [best.pooling])
            margin = _MARGIN * self.held_out.standard_error(outcome.losses - its.losses)
            if outcome.loss - its.loss > margin + 1e-10:
                best, _ = self._best([_lens(rival)], ridges, poolings or _POOLINGS)
        least = max(best.ridge / _LESS_RIDGE, _LEAST_SECOND_RIDGE)
        grid = ridges or _default_ridges(self.views[_lens(best)])
        smaller = [r for r in grid if 0.99 * least <= r <= best.ridge / 4]
        return [best, *(best._replace(ridge=ridge) for ridge in smaller[-1:])]

    def walk(
        self, regularizer: SparseRegularizer, settings: list[Setting], alphas: list[float] | None
    ) -> list[Candidate]:
        """Return the settings' candidates: the alphas that every fold reached."""
        tasks = [(v, regularizer, s, alphas) for s in settings for v in self.views[_lens(s)]]
        done = run_tasks(_path, tasks, total=len(tasks), label="Paths", n_jobs=self.n_jobs)
        n_folds, candidates = len(tasks) // len(settings), []
        for at, setting in enumerate(settings):
            paths = [path for path, _ in done[at * n_folds : (at + 1) * n_folds]]
            for alpha in (a for a in paths[0] if all(a in path for path in paths)):
                distances, edges, unconverged = zip(*(path[alpha] for path in paths), strict=True)
                outcome = self.held_out.judge(distances)
                candidates.append(Candidate(setting, alpha, outcome, np.mean(edges), unconverged))
        report_errors([error for _, error in done if error], not candidates)
        return candidates

    def _best(
        self, lenses: list[Lens], ridges: list[float] | None, poolings: Sequence[float]
    ) -> tuple[Setting, Outcome]:
        keys = list(product(lenses, poolings))
        tasks = ((self.views[lens], self.held_out, pooling, ridges) for lens, pooling in keys)
        done = run_tasks(_best_ridge, tasks, total=len(keys), label="Settings", n_jobs=self.n_jobs)
        at = min(range(len(keys)), key=lambda at: _charged(*done[at]))
        (lens, pooling), (ridge, outcome) = keys[at], done[at]
        return Setting(ridge, pooling, *lens), outcome


def _lens(setting: Setting) -> Lens:
    return setting.normal_scores, setting.max_features


def _default_ridges(views: list[PreparedFold]) -> list[float]:
    counts, p = views[0].summary.counts, views[0].naive.dimension
    least = _LEAST_IF_WIDE if counts.sum() <= p else _LEAST_IF_SINGULAR if counts.min() <= p else 0
    return [ridge for ridge in _RIDGES if ridge >= least]


def _charged(ridge: float, outcome: Outcome) -> float:
    decades = -np.log10(np.clip(ridge, _RIDGES[-1], 1))
    return round(float(outcome.loss * (1 + _PER_DECADE * decades)), 10)


def _best_ridge(
    views: list[PreparedFold], held_out: HeldOut, pooling: float, ridges: Sequence[float] | None
) -> tuple[float, Outcome]:
    grid = ridges or _default_ridges(views)
    folds = [view.dense_distances(pooling, grid) for view in views]
    outcomes: dict[int, Outcome] = {}
    untried = [at for at, r in enumerate(grid) if ridges or r in _FIRST_RIDGES]
    while untried:
        outcomes |= {at: held_out.judge([fold[at] for fold in folds]) for at in untried}
        best = min(outcomes, key=lambda at: _charged(grid[at], outcomes[at]))
        untried = [at for at in (best - 1, best + 1) if 0 <= at < len(grid) and at not in outcomes]
    return grid[best], outcomes[best]


def _path(
    view: PreparedFold, regularizer: SparseRegularizer, setting: Setting, alphas: list[float] | None
) -> tuple[dict[float, _Point], Exception | None]:
    """Return one fold's points by alpha, and any error that ended its path."""
    pairs = view.naive.dimension * (view.naive.dimension - 1) / 2
    dense = np.inf if alphas else min(max(_DENSE_SHARE * pairs, _DENSE_EDGES), pairs)
    points: dict[float, _Point] = {}
    try:
        for grid in [alphas] if alphas else [list(_ALPHAS), [0.0]]:
            steps = regularizer.steps(view.summary, setting.ridge, setting.pooling, grid)
            for alpha, step in zip(grid, steps, strict=True):
                points[alpha] = _Point(
                    view.model(step.precisions).distances(view.rows),
                    step.precisions.n_edges(),
                    step.unconverged,
                )
                if points[alpha].edges >= dense:
                    break
    except (SingularCovarianceError, BlockTooLargeError) as error:
        return points, error.with_traceback(None)
    return points, None
