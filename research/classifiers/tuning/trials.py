"""What a candidate did in each fold, and the table that sums it up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from sqda.classifiers.inputs import TrainingSet
from sqda.classifiers.tuning.scoring import Scoring, confusion, error_rate, score_fold
from sqda.classifiers.tuning.selection import score_columns
from sqda.runtime.arrays import Floats


class Trial(NamedTuple):
    """One candidate in one fold. One that a path did not reach has the defaults."""

    score: float = np.nan
    error: float = np.nan
    confusion: coo_array | None = None
    unconverged: bool = False
    edges: float = np.nan

    @classmethod
    def of(
        cls,
        scoring: Scoring,
        scores: Floats,
        rows: TrainingSet,
        unconverged: bool,
        edges: float = np.nan,
    ) -> "Trial":
        """Judge the scores that a candidate gave these held-out rows."""
        score = score_fold(scoring, scores, rows)
        counts = confusion(scores.argmax(axis=1), rows)
        return cls(score, error_rate(counts), counts, unconverged, edges)


def tabulate(candidates: Sequence[Sequence[Trial]]) -> dict[str, NDArray[Any]]:
    """Return the columns of `cv_results_`, from each candidate's trials."""

    def by_fold(name: str) -> NDArray[Any]:
        return np.transpose([[getattr(trial, name) for trial in trials] for trials in candidates])

    table = score_columns(by_fold("score"), by_fold("error"), by_fold("unconverged"))
    edges = by_fold("edges").mean(axis=0)
    return table if np.isnan(edges).all() else table | {"mean_edges": edges}


def total_confusion(trials: Sequence[Trial]) -> Floats:
    """Return one candidate's confusion over all its folds, (K, K)."""
    return np.asarray(sum(t.confusion.toarray() for t in trials if t.confusion is not None))
