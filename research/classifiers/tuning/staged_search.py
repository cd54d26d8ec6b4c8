"""The search of `AutoSQDA`, in two stages.

1. Choose the ridge, the pooling and the features on the dense model (alpha = 0). That has a closed
   form, so many settings can be tried.
2. Fit the regularisation path twice: with the best ridge, and with about a tenth of it, since a
   sparse model needs less. A penalty on differences pools the classes by itself, so its second path
   has no pooling instead.

Some data, such as spectra, hide the classes under large shared components, and every usual ridge
is at chance. So stage 1 also probes far smaller ridges. A path with one of those can take minutes,
so where it is clearly better, it adds only its dense model.

A mixture's parts multiply the work. They get fewer poolings, and on many features one path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sqda.classifiers.tuning.prepared_folds import HeldOut, Outcome, PreparedFold
from sqda.classifiers.tuning.scoring import DIGITS, Trial
from sqda.estimators.folds import FoldPath, follow_path, report_errors
from sqda.estimators.gaussian import Distances
from sqda.estimators.parameters import Setting
from sqda.estimators.regularizers import SparseRegularizer, Step
from sqda.runtime.tasks import run_tasks

# Round numbers, so that a printed value is the exact one.
_ALPHAS = (1.0, *(float(f"{digit}e-{power}") for power in range(1, 13) for digit in (3, 1)))
_POOLINGS = (1.0, 0.9, 0.6, 0.3, 0.1, 0.0)
_POOLINGS_OF_PARTS = (0.9, 0.6, 0.3, 0.0)
_RIDGES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# Below these, rounding would spoil the certificate.
_TINY_RIDGES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# These ridges are always tried, and the others one by one while the best is at an end.
_FIRST_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03)
_PROBES = (1e-3, 1e-5, 1e-7)
# The least usual ridge with no more rows than features: in all, and in some class.
_LEAST_IF_WIDE = 0.1
_LEAST_IF_SINGULAR = 0.03
# A probe is calibrated, which takes longer, only if it finds this much more of the average class.
_PROMISING = 0.01
# A ridge below 1 is slower to solve, so each decade of it must gain this share of the loss.
_PER_DECADE = 0.02
# A sparse model needs less ridge than a full one, so a path is also fitted with this much less.
_LESS_RIDGE = 10
# A path is slow below this ridge, on more than this many features. A smaller best ridge gives only
# its dense model. Under a penalty on differences every precision is dense, and slower still.
_SLOW_PATHS = (0.03, 100)
_SLOW_DIFFERENCES = (0.3, 64)
# A path with this much pooling is so like one with none that the second is not fitted.
_LITTLE_POOLING = 0.1
# A path steps straight to alpha = 0 once it has this share of the pairs, and this many edges.
_DENSE_SHARE = 0.3
_DENSE_EDGES = 100
# A penalty such as ridge fusion has every edge from the start, and gets so many steps.
_STEPS_IF_NEVER_SPARSE = 7


class Candidate(NamedTuple):
    """One point of a path: its outcome on all the held-out rows, and its trial in each fold.

    The dense models of stage 1 have no trials.
    """

    setting: Setting
    alpha: float
    outcome: Outcome
    trials: list[Trial]

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments with which `SQDA` fits it."""
        return {"alpha": self.alpha} | self.setting._asdict() | self.outcome.calibration._asdict()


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

    def run(
        self,
        regularizer: SparseRegularizer,
        alphas: list[float],
        ridges: list[float],
        poolings: list[float],
    ) -> list[Candidate]:
        """Return the points of the paths that every fold reached, the best setting's first.

        An empty grid stands for the default.
        """
        has_parts = self.held_out.has_parts
        usual = _POOLINGS_OF_PARTS if has_parts else _POOLINGS
        best, probed = self._best_settings(ridges, poolings or usual)
        folds, setting = self._folds_of(best.setting), best.setting
        K, p = len(folds[0].summary.counts), folds[0].naive.dimension
        is_quick = regularizer.has_closed_form(K) and (not alphas or 0 in alphas)
        differential = regularizer.is_differential(K)
        least, many = _SLOW_DIFFERENCES if differential else _SLOW_PATHS
        paths: dict[Setting, list[float]] = {}
        if is_quick and not ridges and p > many and setting.ridge < least:
            paths[setting], setting = [0.0], setting._replace(ridge=least)
        paths[setting] = alphas
        if differential:
            if setting.pooling > _LITTLE_POOLING:
                paths[setting._replace(pooling=min(poolings or _POOLINGS))] = alphas
        elif p <= many or not has_parts:
            lowest = 0.99 * max(setting.ridge / _LESS_RIDGE, least)
            less = [r for r in ridges or _usual_ridges(folds) if lowest <= r <= setting.ridge / 4]
            paths[setting._replace(ridge=min(less, default=setting.ridge))] = alphas
        one_row = 1 / self.held_out.n_rows
        if is_quick and self.held_out.is_clearly_better(probed.outcome, best.outcome, by=one_row):
            paths.setdefault(probed.setting, [0.0])
        return self._candidates(regularizer, paths)

    def _best_settings(
        self, ridges: list[float], poolings: Sequence[float]
    ) -> tuple[Candidate, Candidate]:
        """Return the best dense model with a usual ridge, and the best with any."""
        plain, *others = self.folds
        best, probed = self._best([plain], ridges, poolings)
        if others:
            rival, _ = self._best(others, ridges, [best.setting.pooling], probe=False)
            if self.held_out.is_clearly_better(rival.outcome, best.outcome):
                best, again = self._best([rival.setting], ridges, poolings)
                probed = min(probed, again, key=_loss)
        return best, probed

    def _candidates(
        self, regularizer: SparseRegularizer, alphas: dict[Setting, list[float]]
    ) -> list[Candidate]:
        tasks = [(fold, regularizer, s, alphas[s]) for s in alphas for fold in self._folds_of(s)]
        done = run_tasks(_path, tasks, "Paths", self.n_jobs)
        n_folds, candidates = len(tasks) // len(alphas), []
        for at, setting in enumerate(alphas):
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
        self,
        choices: list[Setting],
        ridges: list[float],
        poolings: Sequence[float],
        probe: bool = True,
    ) -> tuple[Candidate, Candidate]:
        tried = [choice._replace(pooling=pooling) for choice, pooling in product(choices, poolings)]
        tasks = ((self._folds_of(s), self.held_out, s, ridges, probe) for s in tried)
        done = run_tasks(_best_ridges, tasks, "Settings", self.n_jobs)
        return min((own[0] for own in done), key=_charged), min((own[1] for own in done), key=_loss)

    def _folds_of(self, setting: Setting) -> list[PreparedFold]:
        return self.folds[setting._replace(ridge=0.0, pooling=0.0)]


def _usual_ridges(folds: list[PreparedFold]) -> list[float]:
    counts, p = folds[0].summary.counts, folds[0].naive.dimension
    least = _LEAST_IF_SINGULAR if counts.min() <= p else 0
    if counts.sum() <= p:
        least = _LEAST_IF_WIDE
    return [ridge for ridge in _RIDGES if ridge >= least]


def _loss(dense: Candidate) -> float:
    return dense.outcome.rounded_loss


def _charged(dense: Candidate) -> float:
    decades = -np.log10(np.clip(dense.setting.ridge, _RIDGES[-1], 1))
    return round(float(dense.outcome.loss * (1 + _PER_DECADE * decades)), DIGITS)


def _best_ridges(
    folds: list[PreparedFold],
    held_out: HeldOut,
    setting: Setting,
    ridges: Sequence[float],
    probe: bool,
) -> tuple[Candidate, Candidate]:
    """Return the dense model with the best of the usual ridges, and with the best of all."""
    usual = ridges or _usual_ridges(folds)
    every = (*_RIDGES, *_TINY_RIDGES) if probe and not ridges else usual
    distances = [fold.dense_distances(setting.pooling, every) for fold in folds]

    @cache
    def judged(at: int) -> Candidate:
        outcome = held_out.judge([own(at) for own in distances])
        return Candidate(setting._replace(ridge=every[at]), 0.0, outcome, [])

    def descend(first: list[int], end: int, key: Callable[[Candidate], float]) -> int:
        """Try the neighbours of the best, before `end`, until none is better."""
        best = min(first, key=lambda at: key(judged(at)))
        new = [at for at in (best - 1, best + 1) if 0 <= at < end and at not in first]
        return descend(first + new, end, key) if new else best

    first = [at for at, ridge in enumerate(usual) if ridges or ridge in _FIRST_RIDGES]
    best = descend(first, len(usual), _charged)
    probes = [at for at, r in enumerate(every) if every is not usual and at > best and r in _PROBES]
    recalls = {at: held_out.recall([own(at) for own in distances]) for at in (best, *probes)}
    promising = [at for at in probes if recalls[at] > recalls[best] + _PROMISING]
    return judged(best), judged(descend(promising, len(every), _loss) if promising else best)


def _path(
    fold: PreparedFold, regularizer: SparseRegularizer, setting: Setting, alphas: list[float]
) -> FoldPath[_Point]:
    """Fit one fold at the given alphas, or else until its graph is dense, and then at 0."""

    def measure(point: tuple[float, Step]) -> _Point:
        alpha, step = point
        distances = fold.model(step.precisions).distances(fold.rows)
        return _Point(alpha, distances, step.edges, step.unconverged)

    def follow(grid: Sequence[float], most_edges: float = np.inf) -> FoldPath[_Point]:
        steps = regularizer.steps(fold.summary, setting.ridge, setting.pooling, grid)
        return follow_path(zip(grid, steps, strict=True), measure, lambda p: p.edges >= most_edges)

    if alphas:
        return follow(alphas)
    if setting.pooling == 1 and regularizer.is_differential(len(fold.summary.counts)):
        return follow([0.0])  # the classes are alike, so every alpha gives this model
    pairs = fold.naive.dimension * (fold.naive.dimension - 1) / 2
    sparse = follow(_ALPHAS, min(max(_DENSE_SHARE * pairs, _DENSE_EDGES), pairs))
    if sparse.points and sparse.points[0].edges == pairs > 0:
        sparse = follow(_ALPHAS[:_STEPS_IF_NEVER_SPARSE])
    if sparse.error:
        return sparse
    dense = follow([0.0])
    return FoldPath(sparse.points + dense.points, dense.error)
