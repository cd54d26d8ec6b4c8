"""Prepare the folds for `AutoSQDA`, once for each way to make the features.

The ways are normal scores or none, and more or fewer columns. Each is learnt from a fold's training
rows alone. It is given as a `Setting` whose ridge and pooling are 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from sqda.classifiers.tuning.calibration import HeldOut
from sqda.estimators.features import learn_features, rank_columns
from sqda.estimators.folds import Fold
from sqda.estimators.gaussian import Distances, Gaussians
from sqda.estimators.incomplete import marginals
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.parameters import Setting
from sqda.estimators.summary import Summary, check_dense_fits, summarize
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy
from sqda.runtime.tasks import run_tasks
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.samples import has_missing
from sqda.solvers.linalg import with_eigenvalues

_FEWER_FEATURES = (64, 32, 16)
# More rows than these would change the choice little, so the search takes an even sample.
_MOST_TRAINING_ROWS = 50_000
_MOST_HELD_OUT_ROWS = 20_000


@dataclass(frozen=True)
class PreparedFold:
    """The summary of a fold's training rows, and the features of its held-out rows."""

    summary: Summary
    rows: Floats
    priors: Floats | None

    def model(self, precisions: BlockDiagonal) -> Gaussians[BlockDiagonal]:
        """Return the model with these precisions, which takes rows of features."""
        return replace(self.summary.model(precisions, self.priors), features=None)

    @cached_property
    def naive(self) -> Gaussians[BlockDiagonal]:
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
    data: TrainingSet,
    folds: list[Fold],
    choices: list[Setting],
    standardize: bool,
    names: list[str] | None,
    priors: Floats | None,
    n_jobs: int | None,
) -> tuple[dict[Setting, list[PreparedFold]], HeldOut]:
    """Return the folds under each choice of features, and their held-out rows."""

    def prepare(train: TrainingSet, test: TrainingSet) -> list[PreparedFold]:
        ranked = rank_columns(train) if any(choice.max_features for choice in choices) else None
        prepared = []
        for choice in choices:
            features = learn_features(train, choice, ranked)
            summary = summarize(train, standardize, names, np.arange(len(train.X)), features)
            rows = features.of(test.X) if features else test.X
            prepared.append(PreparedFold(summary, rows, priors))
        return prepared

    tests = [data.thinned(_MOST_HELD_OUT_ROWS // len(folds) + 1, test) for _, test in folds]
    trains = (data.thinned(_MOST_TRAINING_ROWS, train) for train, _ in folds)
    tasks = zip(trains, tests, strict=True)
    done = run_tasks(prepare, tasks, "Folds", n_jobs, total=len(folds))
    plain = [own[0] for own in done]
    held_out = HeldOut(tests, [f.summary.present for f in plain], [f.naive for f in plain], priors)
    return {choice: [own[at] for own in done] for at, choice in enumerate(choices)}, held_out
