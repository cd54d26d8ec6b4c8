"""Prepare the folds for `AutoSQDA`, once for each way to make the features.

The ways are normal scores or none, and more or fewer columns. Each is learnt from a fold's training
rows alone. It is given as a `Setting` whose ridge and pooling are 0.

Heavy tails and a temperature change how distances become probabilities, and need no refit. So each
candidate is given the best of them before its Brier score is compared with the others', on
all the folds' held-out rows at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from sqda.classifiers.parts import Splitter
from sqda.classifiers.tuning.scoring import DIGITS, Trial, brier_losses, confusion, signal
from sqda.estimators.features import learn_features, rank_columns
from sqda.estimators.folds import SummarizedFolds
from sqda.estimators.gaussian import Distances, Gaussians
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.missing import marginals
from sqda.estimators.parameters import Calibration, Setting
from sqda.estimators.summary import Summary, check_dense_fits, summarize
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Remedy
from sqda.runtime.tasks import run_tasks
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import has_missing
from sqda.solvers.linalg import with_eigenvalues

_DEGREES_OF_FREEDOM = (None, 5.0)
# Ten to a decade, in round numbers, so that a printed temperature is the exact one.
_TEMPERATURES = [float(f"{10 ** (step / 10):.2g}") for step in range(-24, 41)]
# Other features, a far smaller ridge or more parts must gain this many standard errors.
_MARGIN = 1.5
_STRIDES = (8, 4, 2, 1)
_FEWER_FEATURES = (64, 32, 16)
# More rows than these would change the choice little, so the search takes an even sample.
_MOST_TRAINING_ROWS = 50_000
_MOST_HELD_OUT_ROWS = 20_000


@dataclass(frozen=True)
class Outcome:
    """A candidate's best calibration, each row's Brier loss, their mean, and the rows' scores."""

    calibration: Calibration
    losses: Floats
    loss: float
    scores: Floats

    @property
    def rounded_loss(self) -> float:
        """The loss by which outcomes are ordered, so that rounding error breaks no tie."""
        return round(float(self.loss), DIGITS)


class HeldOut:
    """The folds' held-out rows, end to end. A fold's `present` classes are those it trained on.

    Where a class has up to `n_parts`, those are the slots of its `Parts`. The parts' probabilities
    are added up, so that every loss is of the real classes.

    Under `priors`, each class's losses weigh as much as its prior says. Otherwise the search would
    undo them, by choosing a model that favours the classes with many rows.
    """

    def __init__(
        self,
        folds: Sequence[TrainingSet],
        present: Sequence[Indices],
        models: Sequence[Gaussians],
        priors: Floats | None,
        n_parts: int,
    ) -> None:
        self._codes = np.concatenate([fold.codes for fold in folds])
        self._weights = np.concatenate([fold.counts for fold in folds])
        self._shares = self._weights / self._weights.sum()
        self._class_shares = np.bincount(self._codes, self._shares)[self._codes]
        self._emphasis = 1.0 if priors is None else priors[self._codes] / self._class_shares
        self.has_parts = n_parts > 1
        self.n_rows = float(np.maximum(self._weights, 1).sum())
        ends = np.cumsum([len(fold.X) for fold in folds])
        self._runs = [slice(end - len(fold.X), end) for fold, end in zip(folds, ends, strict=True)]
        self._present, self._shape = present, (len(folds[0].classes), n_parts, len(self._codes))
        self._own = self._codes.astype(np.intp) * len(self._codes) + np.arange(len(self._codes))
        self._log_priors = self._joined([model.log_priors[None] for model in models])

    def judge(self, distances: Sequence[Distances]) -> Outcome:
        """Return the outcome of a candidate, from each fold's distances."""
        outcomes = (
            self._tempered(self._joined([d.log_densities(nu) for d in distances]), nu)
            for nu in _DEGREES_OF_FREEDOM
        )
        return min(outcomes, key=lambda outcome: outcome.rounded_loss)

    def outcome(self, scores: Floats, calibration: Calibration) -> Outcome:
        """Return the outcome of these scores of the rows, (n, K)."""
        losses = self._emphasis * brier_losses(scores, self._codes)
        return Outcome(calibration, losses, self._shares @ losses, scores)

    def is_clearly_better(self, rival: Outcome, best: Outcome, by: float = 1e-10) -> bool:
        """Tell whether a rival's loss is lower by more than chance, and `by` this much more."""
        error = self.standard_error(best.losses - rival.losses)
        return best.loss - rival.loss > _MARGIN * error + by

    def recall(self, distances: Sequence[Distances]) -> float:
        """Return the mean share of a class's rows that are likeliest in it, uncalibrated."""
        densities = self._joined([d.log_densities(None) for d in distances])
        found = densities.max(axis=1).argmax(axis=0) == self._codes
        return float(np.average(found, weights=self._shares / self._class_shares))

    def standard_error(self, losses: Floats) -> float:
        """Return that of the mean. A weight above 1 is that many rows, and a smaller one is one."""
        squares = (losses - self._shares @ losses) ** 2
        return float(
            np.sqrt(self._shares / np.maximum(self._weights, 1) @ (self._shares * squares))
        )

    def confusion(self, outcome: Outcome) -> Floats:
        """Return the rows' weight by true class and predicted class."""
        return np.asarray(confusion(outcome.scores, self._codes, self._weights).toarray())

    def signal(self, outcome: Outcome) -> float:
        """Return by how many standard errors an outcome beats guessing."""
        sizes = [run.stop - run.start for run in self._runs]
        return signal(outcome.scores, self._codes, self._weights, sizes)

    @cached_property
    def fold_weights(self) -> Floats:
        """The weight of each fold's rows."""
        return np.array([self._weights[run].sum() for run in self._runs])

    def trials(self, outcome: Outcome) -> list[Trial]:
        """Return an outcome's score and error in each fold."""
        is_wrong = outcome.scores.argmax(axis=1) != self._codes
        rows = np.stack([-outcome.losses, is_wrong]) * self._weights
        sums = np.array([rows[:, run].sum(axis=1) for run in self._runs])
        return [Trial(score, error) for score, error in sums / self.fold_weights[:, None]]

    def _joined(self, arrays: Sequence[Floats]) -> Floats:
        """Return the folds' arrays as one, (K, parts, n), with −∞ for what a fold lacks."""
        joined = np.full(self._shape, -np.inf)
        by_slot = joined.reshape(-1, len(self._codes))
        for run, present, array in zip(self._runs, self._present, arrays, strict=True):
            by_slot[present, run] = array.T
        return joined

    def _tempered(self, densities: Floats, nu: float | None) -> Outcome:
        """Fit the temperature by the log loss: the Brier score would often give only 0 and 1.

        The loss has a ceiling, so that no outlier decides. Sharpening costs a few rows' worth, or
        classes that the folds separate would send the temperature to zero.
        """
        one_row, shares = 1 / self.n_rows, self._shares * self._emphasis

        @cache
        def log_loss(step: int) -> float:
            odds = densities / _TEMPERATURES[step] + self._log_priors
            odds -= odds.max(axis=(0, 1))
            odds = np.exp(np.maximum(odds, -300, out=odds), out=odds).sum(axis=1)
            own = odds.take(self._own) / odds.sum(axis=0)
            sharpening = min(np.log(_TEMPERATURES[step]), 0) ** 2 / 2
            return float(round(one_row * sharpening - shares @ np.log(own + one_row), 12))

        def best_of(steps: Sequence[int]) -> int:
            valid = (step for step in steps if 0 <= step < len(_TEMPERATURES))
            return min(valid, key=lambda step: (log_loss(step), abs(np.log(_TEMPERATURES[step]))))

        best = best_of(range(0, len(_TEMPERATURES), _STRIDES[0]))
        for stride in _STRIDES[1:]:
            best = best_of((best - stride, best, best + stride))
        temperature = _TEMPERATURES[best]
        scores = np.logaddexp.reduce(densities / temperature + self._log_priors, axis=1).T
        return self.outcome(scores, Calibration(nu, temperature))


@dataclass(frozen=True)
class PreparedFold:
    """The summary of a fold's training rows, and the features of its held-out rows."""

    summary: Summary
    rows: Floats
    priors: Floats | None

    def model(self, precisions: BlockDiagonal) -> Gaussians:
        """Return the model with these precisions, which takes rows of features."""
        return replace(self.summary.model(precisions, self.priors), features=None)

    @cached_property
    def naive(self) -> Gaussians:
        """A model without edges, for the units and priors that every model of this fold has."""
        return self.model(BlockDiagonal(1 / self.summary.shrunk(1.0, 0.0).diagonal()))

    def dense_distances(
        self, pooling: float, ridges: Sequence[float]
    ) -> Callable[[int], Distances]:
        """Return a function from a ridge's position to the distances at alpha = 0.

        One eigendecomposition serves every ridge.
        """
        check_dense_fits(
            self.naive.means.shape,
            "The search",
            Remedy("lower {}", "max_features"),
            "give it fewer columns",
        )
        covariances = self.summary.shrunk(0.0, pooling).dense()
        values, vectors = np.linalg.eigh(covariances[:1] if pooling == 1 else covariances)
        added = self.summary.typical_variance * np.asarray(ridges)
        spectra = np.maximum(values, 1e-12 * self.summary.typical_variance)[..., None] + added
        z, centres = map(self.naive.standardized, (self.rows, self.naive.means))
        log_dets = np.broadcast_to(-np.log(spectra).sum(axis=1), (len(centres), len(added)))
        if has_missing(z):
            dimensions = self.naive.dimensions(~np.isnan(z))

            @cache
            def marginal(at: int) -> Distances:
                precisions = with_eigenvalues(vectors, 1 / spectra[..., at])
                squares, lost = marginals(z, centres, precisions)
                return Distances(squares, log_dets[:, at] - lost, dimensions)

            return marginal
        squares = []
        for k, centre in enumerate(centres):
            own = k % len(vectors)
            turned = (z - centre) @ vectors[own]
            squares.append(np.square(turned, out=turned) @ (1 / spectra[own]))
        by_ridge = np.transpose(squares)
        return lambda at: Distances(by_ridge[at], log_dets[:, at], self.naive.dimension)


def feature_choices(
    data: TrainingSet, most: int | None, normal_scores: bool | None
) -> list[Setting]:
    """Return the features to try, the plainest first. Wide data also tries fewer columns."""
    p = data.X.shape[1]
    sizes = [most if most and most < p else None]
    if p > max(data.counts.sum(), np.count_nonzero(data.counts)):
        sizes += [size for size in _FEWER_FEATURES if size < (sizes[0] or p)]
    choices = product([False, True] if normal_scores is None else [normal_scores], sizes)
    return [Setting(0.0, 0.0, normal_scores=scores, max_features=size) for scores, size in choices]


def prepare_folds(
    folds: SummarizedFolds, choices: list[Setting], priors: Floats | None, splitter: Splitter
) -> tuple[dict[Setting, list[PreparedFold]], HeldOut]:
    """Return the folds under each choice of features, and their held-out rows."""
    data, n_folds = folds.data, len(folds.folds)

    def prepare(rows: TrainingSet, test: TrainingSet) -> tuple[list[PreparedFold], Indices]:
        train, slots, own_priors = splitter.parts(rows, priors)
        ranked = rank_columns(train) if any(choice.max_features for choice in choices) else None
        prepared, every = [], np.arange(len(train.X))
        for choice in choices:
            features = learn_features(train, choice, ranked)
            summary = summarize(train, folds.standardize, folds.names, every, features)
            tested = features.of(test.X) if features else test.X
            prepared.append(PreparedFold(summary, tested, own_priors))
        return prepared, slots[summary.present]

    tests = [data.thinned(_MOST_HELD_OUT_ROWS // n_folds + 1, test) for _, test in folds.folds]
    trains = (data.thinned(_MOST_TRAINING_ROWS, train) for train, _ in folds.folds)
    tasks = zip(trains, tests, strict=True)
    results = run_tasks(prepare, tasks, "Folds", folds.n_jobs, total=n_folds)
    done, present = zip(*results, strict=True)
    held_out = HeldOut(tests, present, [own[0].naive for own in done], priors, splitter.n_parts)
    return {choice: [own[at] for own in done] for at, choice in enumerate(choices)}, held_out
