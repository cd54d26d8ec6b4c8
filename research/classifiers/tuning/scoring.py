"""Score candidates on held-out rows, sum the folds up as `cv_results_`, and find the best.

The `scores` of some rows are an array (n, K) of log probabilities, up to a constant for each row.

A model that does no better than the base rates is warned of.
The base rates are the classes' shares of the rows, which one can predict without any feature. An
error rate cannot show that a model knows more: with one row in 500 in the rare class, even a good
model may always answer the common one. So the held-out rows are ranked by their probability of
class k, from 0 to 1, as for the area under the ROC curve. If the features say nothing, that class's
own n_k rows have a mean rank of ½. The *signal* is

    Σ_k √n_k (mean rank of class k's rows − ½)

divided by its standard error. That is the one which shuffled classes would give, unless the folds
differ by more, as they do when the rows of one subject resemble each other. For that, a row's part
in the signal counts only its comparisons with the rows of other classes, as in DeLong's variance of
the area. Its rank within its own class would show which fold's model is surer, not which is right.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer

from sqda.estimators.features import mid_ranks
from sqda.estimators.folds import Fold
from sqda.estimators.inputs import TrainingSet
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.paths import EASIER_PROBLEM

Scoring: TypeAlias = str | Callable[..., float] | None

# Scores that agree to so many digits are equal: a sum in another order differs by less.
DIGITS = 10
# scikit-learn's metrics refuse the −∞ of a class that a fold lacks.
_IMPOSSIBLE = -1e100
# More than the usual 2, since the model is the best of many on the same folds.
CLEAR_SIGNAL = 3.0
NO_SIGNAL = (
    "In cross-validation this model is not clearly better than the base rates (the classes' shares "
    "of the rows), so its predictions may be no more than guesses."
)


def brier_losses(scores: Floats, codes: Indices) -> Floats:
    """Return each row's Brier loss: the squared distance from its probabilities to its class.

    For two classes it is halved, as in scikit-learn.
    """
    probabilities = softmax(scores, axis=1)
    own = probabilities[np.arange(len(codes)), codes]
    losses: Floats = np.einsum("ik,ik->i", probabilities, probabilities) - 2 * own + 1
    return losses / 2 if scores.shape[1] == 2 else losses


def confusion(scores: Floats, codes: Indices, weights: Floats) -> coo_array:
    """Return the rows' weight by true class and predicted class, (K, K)."""
    predicted, K = scores.argmax(axis=1), scores.shape[1]
    counts = coo_array((weights, (codes, predicted)), shape=(K, K))
    counts.sum_duplicates()
    return counts


def error_rate(counts: coo_array | Floats) -> float:
    """Return the share of a `confusion` that lies off its diagonal."""
    return float((counts.sum() - counts.diagonal().sum()) / counts.sum())


def score_fold(scoring: Scoring, scores: Floats, rows: TrainingSet) -> float:
    """Judge the scores that these rows got, one column for each class. Greater is better."""
    codes, weights = rows.codes, rows.weights
    if scoring == "neg_brier_score":
        return -float(np.average(brier_losses(scores, codes), weights=weights))
    if scoring in ("accuracy", None):
        return float(np.average(scores.argmax(axis=1) == codes, weights=weights))
    if scoring == "neg_log_loss":
        own = log_softmax(scores, axis=1)[np.arange(len(codes)), codes]
        return float(np.average(np.maximum(own, np.log(np.finfo(float).eps)), weights=weights))
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring is {scoring!r}; give one scorer's name, a callable, or None.")
    weighted = {} if weights is None else {"sample_weight": weights}
    echo, probabilities = _Echo(rows.classes, scores), softmax(scores, axis=1)
    return float(get_scorer(scoring)(echo, probabilities, rows.labels, **weighted))


class _Echo(ClassifierMixin, BaseEstimator):
    """A classifier whose input is its own probabilities, so that any scorer can read them.

    It keeps the `scores` behind them, which do not round to certainty.
    """

    def __init__(self, classes: NDArray[Any], scores: Floats) -> None:
        self.classes = self.classes_ = classes
        self.scores = scores

    def predict(self, X: Floats) -> NDArray[Any]:
        return np.asarray(self.classes_[X.argmax(axis=1)])

    def predict_proba(self, X: Floats) -> Floats:
        return X

    def predict_log_proba(self, X: Floats) -> Floats:
        return np.asarray(log_softmax(self._scores(X), axis=1))

    def decision_function(self, X: Floats) -> Floats:
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _scores(self, X: Floats) -> Floats:
        whole = np.array_equal(X, softmax(self.scores, axis=1))
        with np.errstate(divide="ignore"):
            return np.maximum(self.scores if whole else np.log(X), _IMPOSSIBLE)


class Trial(NamedTuple):
    """One candidate in one fold. One that a path did not reach has the defaults.

    `scores` are those of the held-out rows, where they are kept.
    """

    score: float = np.nan
    error: float = np.nan
    confusion: coo_array | None = None
    unconverged: bool = False
    edges: float = np.nan
    scores: Floats | None = None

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
        counts = confusion(scores, rows.codes, rows.counts)
        return cls(score, error_rate(counts), counts, unconverged, edges, scores)


def cv_results(
    parameters: Sequence[Mapping[str, Any]],
    trials: Sequence[Sequence[Trial]],
    fold_weights: Floats | None = None,
) -> Columns:
    """Return `cv_results_`, from each candidate's parameters and its trial in every fold.

    In the means each fold counts alike, as in scikit-learn, or else by its `fold_weights`.
    """

    def by_fold(name: str) -> NDArray[Any]:
        return np.transpose([[getattr(trial, name) for trial in own] for own in trials])

    scores, edges = by_fold("score"), by_fold("edges").mean(axis=0)
    return {
        **{name: np.array([own[name] for own in parameters]) for name in parameters[0]},
        "mean_test_score": np.average(scores, axis=0, weights=fold_weights),
        "std_test_score": scores.std(axis=0),
        **{f"split{fold}_test_score": row for fold, row in enumerate(scores)},
        "mean_test_error": np.average(by_fold("error"), axis=0, weights=fold_weights),
        "n_unconverged": by_fold("unconverged").sum(axis=0),
        **({} if np.isnan(edges).all() else {"mean_edges": edges}),
    }


def choose(table: Columns) -> int:
    """Return the first of the best candidates that converged in every fold."""
    scores = usable_scores(table)
    return int(np.argmax(scores >= np.nanmax(scores) - 10.0**-DIGITS))


def usable_scores(table: Columns) -> Floats:
    """Return the mean scores, with NaN for a candidate that did not converge, if any did."""
    scores, n_unconverged = table["mean_test_score"], table["n_unconverged"]
    if np.isnan(scores).all():
        raise ValueError(
            "No candidate has a cross-validated score. Choose a scoring that is defined on "
            "every fold, or use fewer folds."
        )
    if n_unconverged.any():
        certified = np.where(n_unconverged == 0, scores, np.nan)
        usable = not np.isnan(certified).all()
        outcome = "were passed over" if usable else "are all there is, so the choice is unreliable"
        warnings.warn(
            Message(
                f"{n_unconverged.sum()} fits inside cross-validation did not converge. Their "
                f"candidates {outcome}.",
                Remedy("raise {} (cv_results_['n_unconverged'] shows where)", "max_iter"),
                EASIER_PROBLEM,
            ),
            ConvergenceWarning,
            stacklevel=3,
        )
        scores = certified if usable else scores
    return scores


def total_confusion(trials: Sequence[Trial]) -> Floats:
    """Return one candidate's confusion over all its folds, (K, K)."""
    return np.asarray(sum(t.confusion.toarray() for t in trials if t.confusion is not None))


def total_signal(trials: Sequence[Trial], data: TrainingSet, folds: Sequence[Fold]) -> float:
    """Return by how many standard errors one candidate beats chance, over all its folds."""
    scores = np.vstack([trial.scores for trial in trials if trial.scores is not None])
    tests = [test for _, test in folds]
    rows = np.concatenate(tests)
    return signal(scores, data.codes[rows], data.counts[rows], list(map(len, tests)))


def score_curve(results: Columns, parameter: str, on_path: NDArray[np.bool_], best: int) -> Columns:
    """Return the `Outline.score_curve` of the candidates `on_path` in `cv_results_`."""
    columns = {parameter: parameter, "mean": "mean_test_score", "std": "std_test_score"}
    curve = {name: results[column][on_path] for name, column in columns.items()}
    return curve | {"chosen": np.flatnonzero(on_path) == best}


class NoSignalWarning(UserWarning):
    """On held-out rows, a model is not clearly better than predicting the classes' shares."""


def signal(scores: Floats, codes: Indices, weights: Floats, fold_sizes: Sequence[int]) -> float:
    """Return by how many standard errors the `scores` of the folds' rows, end to end, beat chance.

    A weight above 1 is that many rows, and a smaller one is one.
    """
    weights, n_folds = weights.clip(min=1), len(fold_sizes)
    sizes = np.bincount(codes, weights, scores.shape[1])
    leads, roots = _leads(scores), np.sqrt(sizes.clip(min=1))
    shares = sizes / sizes.sum()
    # What each row would add to the sum, were it of each class.
    terms = (mid_ranks(leads, weights) - 0.5) / roots
    parts = terms[np.arange(len(codes)), codes]
    total = weights @ parts
    # Centring them leaves the sum as it is, and takes out what merely sets one fold's model apart.
    if_shuffled = weights @ (terms - terms @ shares[:, None]) ** 2 @ shares
    # Each row's part, less its comparisons within a class, and less the mean part of its class.
    for k in np.flatnonzero(sizes):
        among_own = mid_ranks(leads[:, [k]], weights * (codes == k))[:, 0]
        parts -= shares[k] * (among_own - 0.5) / roots[k]
    parts -= np.bincount(codes, weights * parts)[codes] / sizes[codes]
    deviations = np.bincount(np.repeat(range(n_folds), fold_sizes), weights * parts)
    between_folds = deviations @ deviations * n_folds / max(n_folds - 1, 1)
    return float(total / np.sqrt(max(if_shuffled, between_folds, 1e-12)))


def _leads(scores: Floats) -> Floats:
    """Return each class's lead over its best rival, which never rounds to certainty."""
    second, first = np.sort(scores, axis=1)[:, -2:].T
    rivals = np.where(scores == first[:, None], second[:, None], first[:, None])
    return np.asarray((scores - rivals).round(10))


def warn_if_no_signal(measured: float, *remedies: Remedy | str) -> None:
    """Warn if a `signal` is not clear, by default with the remedies that suit any classifier."""
    if measured < CLEAR_SIGNAL:
        usual = "check the column of classes", "add rows", "try a classifier of another kind"
        warnings.warn(Message(NO_SIGNAL, *(remedies or usual)), NoSignalWarning, stacklevel=4)
