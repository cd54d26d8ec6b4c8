"""Split the rows into folds, and fit regularisation paths to them."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from operator import call
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from sqda.estimators.inputs import TrainingSet, check_groups, warn_small_classes
from sqda.estimators.summary import Summary, summarize
from sqda.runtime.arrays import Indices
from sqda.runtime.messages import Message, Remedy
from sqda.runtime.tasks import run_tasks
from sqda.runtime.warning_filters import held_back
from sqda.solvers import BlockTooLargeError, SingularCovarianceError

S = TypeVar("S")
T = TypeVar("T")
Fold: TypeAlias = tuple[Indices, Indices]


def make_folds(cv: Any, data: TrainingSet, groups: ArrayLike | None) -> list[Fold]:
    """Return each fold's training and validation rows, without the rows that weigh nothing.

    An integer gives that many stratified folds in the rows' order, which keep `groups` whole,
    or as many as the data allow. None is 5. Anything else is a splitter or a list of splits.
    """
    cv = 5 if cv is None else cv
    if groups is not None:
        check_groups(groups, len(data.X))
    splitter = (
        _default_splitter(int(cv), data, groups) if isinstance(cv, Integral) else check_cv(cv)
    )
    rows = np.arange(len(data.X))
    # Small classes are reported below, by name.
    with held_back("The least populated class|The number of unique classes"):
        folds = [(rows[a], rows[b]) for a, b in splitter.split(data.X, data.labels, groups)]
    if data.weights is not None:
        folds = [(a[data.weights[a] > 0], b[data.weights[b] > 0]) for a, b in folds]
    folds = [(train, test) for train, test in folds if len(train) and len(test)]
    if not folds:
        raise ValueError("cv gives no fold with both training and validation rows; change it.")
    n_folds = int(cv) if isinstance(cv, Integral) else 2
    scarce = data.sizes < n_folds
    for train, _ in folds:
        scarce |= np.bincount(data.codes[train], minlength=len(scarce)) == 0
    warn_small_classes(
        data.classes[scarce].tolist(),
        "too few rows to appear in every fold, so the scores are rough.",
        "add rows",
        Remedy("lower {}", "cv"),
    )
    return folds


def _default_splitter(n_folds: int, data: TrainingSet, groups: ArrayLike | None) -> Any:
    if n_folds < 2:
        raise ValueError(f"cv is {n_folds}; cross-validation needs at least 2 folds.")
    largest = int(data.sizes.max())
    n_folds = min(n_folds, max(largest, 2))
    if groups is not None:
        n_groups = len(np.unique(np.asarray(groups)))
        if n_groups < 2:
            raise ValueError("groups has one value; give at least two groups, or none.")
        return (StratifiedGroupKFold if largest > 1 else GroupKFold)(min(n_folds, n_groups))
    return (StratifiedKFold if largest > 1 else KFold)(n_folds)


@dataclass(frozen=True)
class FoldPath(Generic[T]):
    """What was measured at each step of one fold's path, and any error that cut it short."""

    points: list[T]
    error: Exception | None = None


def follow_path(
    steps: Iterable[S], measure: Callable[[S], T], stop: Callable[[T], bool] | None = None
) -> FoldPath[T]:
    """Measure each step, from sparse to dense, up to the first at which `stop` holds.

    The dense end of a path may be singular, or too large for memory. The steps before it are kept.
    """
    points: list[T] = []
    try:
        for step in steps:
            points.append(measure(step))
            if stop and stop(points[-1]):
                break
    except (SingularCovarianceError, BlockTooLargeError) as error:
        return FoldPath(points, error.with_traceback(None))
    return FoldPath(points)


@dataclass(frozen=True)
class SummarizedFolds:
    """The folds of a table, whose training rows are summarised once, however many paths follow."""

    data: TrainingSet
    folds: list[Fold]
    standardize: bool
    names: list[str] | None
    n_jobs: int | None

    def run(self, fits: Sequence[Callable[[Summary, TrainingSet], T]], label: str) -> list[list[T]]:
        """Return what each of the `fits` makes of each fold's summary and held-out rows."""
        if len(fits) == 1:  # so each task can make its own summary, in parallel
            tasks = [(fits[0], *fold) for fold in self.folds]
            return [run_tasks(self._fit_fold, tasks, label, self.n_jobs)]
        prepared = (self._prepared(*fold) for fold in self.folds)
        calls = ((fit, *fold) for fold in prepared for fit in fits)
        done = run_tasks(call, calls, label, self.n_jobs, total=len(fits) * len(self.folds))
        return [done[at :: len(fits)] for at in range(len(fits))]

    def _prepared(self, train: Indices, test: Indices) -> tuple[Summary, TrainingSet]:
        return summarize(self.data, self.standardize, self.names, train), self.data.take(test)

    def _fit_fold(self, fit: Callable[..., T], train: Indices, test: Indices) -> T:
        return fit(*self._prepared(train, test))


def report_errors(paths: Iterable[FoldPath[Any]], nothing_scored: bool) -> None:
    """Warn once for each kind of error that ended a path, or raise if no candidate survived."""
    errors = [path.error for path in paths if path.error]
    if errors and nothing_scored:
        raise errors[0]
    for error in {type(error): error for error in errors}.values():
        message = Message.of(
            error, "Cross-validation kept the part of a path that came before this: "
        )
        warnings.warn(message, FitFailedWarning, stacklevel=4)
