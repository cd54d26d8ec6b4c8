"""Tell whether a cross-validated model does better than the base rates, and warn if not.

The base rates are the classes' shares of the rows, which one can predict without any feature. An
error rate cannot show that a model knows more: with one row in 500 in the rare class, even a good
model may always answer the common one. So the held-out rows are ranked by their probability of
class k, from 0 to 1, as for the area under the ROC curve. If the features say nothing, that class's
own n_k rows have a mean rank of ½. The *signal* is

    Σ_k √n_k (mean rank of class k's rows − ½)

divided by its standard error. That is the one which shuffled classes would give, unless the folds
differ by more, as they do when the rows of one subject resemble each other.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from sqda.estimators.features import mid_ranks
from sqda.estimators.inputs import TrainingSet
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Message, Remedy

# More than the usual 2, since the model is the best of many on the same folds.
CLEAR_SIGNAL = 3.0

NO_SIGNAL = (
    "In cross-validation this model is not clearly better than the base rates (the classes' shares "
    "of the rows), so its predictions may be no more than guesses."
)


class NoSignalWarning(UserWarning):
    """On held-out rows, a model is not clearly better than predicting the classes' shares."""


def signal(scores: Sequence[Floats], rows: Sequence[TrainingSet]) -> float:
    """Return by how many standard errors each fold's `scores` of its held-out `rows` beat chance.

    A weight above 1 is that many rows, and a smaller one is one.
    """
    codes = np.concatenate([fold.codes for fold in rows])
    weights = np.concatenate([fold.counts for fold in rows]).clip(min=1)
    sizes = np.bincount(codes, weights, len(rows[0].classes))
    # What each row would add to the sum, were it of each class.
    terms = (_ranks(np.vstack(scores), weights) - 0.5) / np.sqrt(sizes.clip(min=1))
    # Centring them leaves the sum as it is, and takes out what merely sets one fold's model apart.
    terms -= np.average(terms, axis=1, weights=sizes, keepdims=True)
    own = weights * terms[np.arange(len(codes)), codes]
    if_shuffled = float(weights @ terms**2 @ sizes / sizes.sum())
    folds = np.repeat(range(len(rows)), list(map(len, scores)))
    deviations = np.bincount(folds, own - own.sum() * weights / weights.sum())
    between_folds = float(deviations @ deviations) * len(rows) / max(len(rows) - 1, 1)
    return float(own.sum() / np.sqrt(max(if_shuffled, between_folds, 1e-12)))


def _ranks(scores: Floats, weights: Floats) -> Floats:
    """Rank the rows by each class's lead over its best rival, which never rounds to certainty."""
    second, first = np.sort(scores, axis=1)[:, -2:].T
    rivals = np.where(scores == first[:, None], second[:, None], first[:, None])
    return mid_ranks((scores - rivals).round(10), weights)


def warn_if_no_signal(measured: float, *remedies: Remedy | str) -> None:
    """Warn if a `signal` is not clear, by default with the remedies that suit any classifier."""
    if measured < CLEAR_SIGNAL:
        usual = "check the column of classes", "add rows", "try a classifier of another kind"
        warnings.warn(Message(NO_SIGNAL, *(remedies or usual)), NoSignalWarning, stacklevel=4)
