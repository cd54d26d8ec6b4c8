"""Split a row's log odds into a term for each feature and each edge.

With v a row's distance from the mean of all the classes, and m_k that of class k's mean,

    −½ d_k² = −½ m_kᵀ Θ_k m_k + Σ_i v_i ((Θ_k m_k)_i − ½ θ_k,ii v_i) − Σ_{i<j} θ_k,ij v_i v_j.

Between two classes, a feature's term is thus all that depends on it alone. An edge's term is a true
interaction, and is zero where the classes share a precision.

Heavy tails multiply every term of a row by one positive number, the slope of the chord of
(ν + p) log(1 + d² / ν) between the two classes' d². The sum stays exact, but through that number
each term depends on the whole row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, is_classifier

from sqda.classifiers.community_bayes import CommunityClassifier
from sqda.classifiers.gaussian import Gaussians
from sqda.classifiers.gaussian_estimator import gaussians
from sqda.classifiers.inputs import check_rows, feature_names, kept_names, known_codes
from sqda.classifiers.members import floored, log_factor
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.samples import row_chunks

_BASELINE = ("baseline", "baseline")


def contributions(
    model: BaseEstimator,
    X: ArrayLike,
    label: ArrayLike | None = None,
    against: ArrayLike | None = None,
) -> pd.DataFrame:
    """Return terms that add up to each row's log odds of one class against another.

    Parameters
    ----------
    model : classifier
        A fitted model.
    X : array of shape (n, p)
        The rows to explain.
    label : class, or one for each row, optional
        By default the predicted class. Of two classes it is the second, so that `.sum(axis=1)` is
        `decision_function`.
    against : class, or one for each row, optional
        By default the strongest other class.

    Returns
    -------
    DataFrame
        A row for each of X, indexed by (`row`, `label`, `against`). The columns are (`kind`,
        `term`): the "baseline", which holds the priors, then each "feature" and each "edge", or
        for community Bayes each "community". `attrs["note"]` says what heavy tails change.

    Raises
    ------
    ValueError
        If the model does not classify, or has no such class.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import contributions
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> terms = contributions(model, X[:1], label=0, against=1)
    >>> logs = model.predict_log_proba(X[:1])[0]
    >>> print(abs(terms.to_numpy().sum() - (logs[0] - logs[1])) < 1e-8)
    True
    """
    split, rows = _splitter(model), check_rows(model, X)
    if label is None and against is None and len(model.classes_) == 2:
        label = model.classes_[1]
    a, b = _rivals(model, X, label, against)
    own = X.index if isinstance(X, pd.DataFrame) else range(len(rows))
    levels = [list(own), model.classes_[a], model.classes_[b]]
    table = pd.DataFrame(
        np.vstack([terms for _, terms in _chunks(split, rows, a, b)]),
        pd.MultiIndex.from_arrays(levels, names=["row", "label", "against"]),
        pd.MultiIndex.from_tuples(split.names, names=["kind", "term"]),
    )
    table.attrs["note"] = tails_note(model)
    return table


def importance(model: BaseEstimator, X: ArrayLike, y: ArrayLike | None = None) -> pd.DataFrame:
    """Rank the features and edges by their `contributions` to these rows.

    Parameters
    ----------
    model : classifier
        A fitted model.
    X, y : arrays
        Rows, and optionally their classes.

    Returns
    -------
    DataFrame
        `kind`, `term`, `support` and `size`. Support is the mean term in the log odds of a row's
        own class (without `y`, its predicted one) against the strongest other, and size the mean
        absolute term. Each class counts alike, however many rows it has.

    Raises
    ------
    ValueError
        As for `contributions`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import importance
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> list(importance(model, X, y))
    ['kind', 'term', 'support', 'size']
    """
    split, rows = _splitter(model), check_rows(model, X)
    a, b = _rivals(model, X, y, None)
    weights = 1 / np.bincount(a)[a] / len(np.unique(a))
    sums = np.zeros((2, len(split.names) - 1))
    for run, terms in _chunks(split, rows, a, b):
        sums += weights[run] @ np.stack([terms[:, 1:], np.abs(terms[:, 1:])])
    table = pd.DataFrame(split.names[1:], columns=["kind", "term"])
    table["support"], table["size"] = sums
    return table.sort_values("support", ascending=False, kind="stable", ignore_index=True)


def leading_terms(model: BaseEstimator, X: ArrayLike, n: int) -> pd.DataFrame:
    """Return each row's runner-up, the log odds against it, the `n` largest terms, and the rest."""
    split, rows = _splitter(model), check_rows(model, X)
    a, b = _rivals(model, X, None, None)
    names, parts = np.array([term for _, term in split.names], dtype=object), []
    for _, terms in _chunks(split, rows, a, b):
        order = 1 + np.argsort(-np.abs(terms[:, 1:]), axis=1, kind="stable")[:, :n]
        values = np.take_along_axis(terms, order, axis=1)
        part: dict[str, Any] = {"log odds": terms.sum(axis=1)}
        for rank in range(order.shape[1]):
            part[f"term {rank + 1}"] = names[order[:, rank]]
            part[f"value {rank + 1}"] = values[:, rank]
        parts.append(pd.DataFrame(part | {"rest": part["log odds"] - values.sum(axis=1)}))
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "against", model.classes_.astype(object)[b])
    return table


def tails_note(model: BaseEstimator) -> str:
    """Say what heavy tails do to the terms, if the model has any."""
    if isinstance(model, CommunityClassifier) or not gaussians(model).degrees_of_freedom:
        return ""
    return (
        "This model has heavy tails. What is split is the difference of two squared distances, "
        "times one positive factor for each row, which is smaller for a row far from both classes. "
        "The terms add up exactly, but through that factor each depends on the whole row."
    )


class _Splitter(Protocol):
    """The (kind, name) of each term, the baseline first, and rows' terms for class a against b."""

    @property
    def names(self) -> list[tuple[str, str]]: ...

    def terms(self, X: NDArray[Any], a: Indices, b: Indices) -> Floats: ...


@dataclass(frozen=True)
class _Quadratic:
    model: Gaussians[BlockDiagonal]
    features: list[str]

    @cached_property
    def edges(self) -> tuple[Indices, Floats]:
        return self.model.precisions.edges()

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        pairs = (f"{self.features[i]} × {self.features[j]}" for i, j in self.edges[0].tolist())
        return [_BASELINE, *(("feature", f) for f in self.features), *(("edge", e) for e in pairs)]

    @cached_property
    def expansion(self) -> tuple[Floats, Floats, Floats]:
        """The centre, and each class's Θ_k m_k and m_kᵀ Θ_k m_k."""
        means = self.model.standardized(self.model.means)
        centre = self.model.priors @ means
        pairs = zip(self.model.precisions.sparse(), means - centre, strict=True)
        slopes = np.array([theta @ m for theta, m in pairs])
        return centre, slopes, np.einsum("ki,ki->k", slopes, means - centre)

    def terms(self, X: NDArray[Any], a: Indices, b: Indices) -> Floats:
        model, (pairs, entries), (centre, slopes, squares) = self.model, self.edges, self.expansion
        v, diagonal = model.standardized(model.features_of(X)) - centre, model.precisions.diagonal
        terms = np.column_stack(
            [
                (squares[b] - squares[a]) / 2,
                v * (slopes[a] - slopes[b] + v * (diagonal[b] - diagonal[a]) / 2),
                v[:, pairs[:, 0]] * v[:, pairs[:, 1]] * (entries[b] - entries[a]),
            ]
        )
        distances = model.distances(X)
        if nu := model.degrees_of_freedom:
            near, far = np.sort(distances.squares[np.arange(len(X)), [a, b]], axis=0)
            step = np.maximum((far - near) / (nu + near), 1e-200)
            terms *= ((nu + distances.dimension) / (nu + near) * np.log1p(step) / step)[:, None]
        terms[:, 0] += (distances.log_dets[a] - distances.log_dets[b]) / 2
        terms /= model.temperature
        terms[:, 0] += model.log_priors[a] - model.log_priors[b]
        return terms


@dataclass(frozen=True)
class _Communities:
    model: CommunityClassifier

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        names = np.array(feature_names(self.model), dtype=object)
        return [_BASELINE, *(("community", ", ".join(names[c])) for c in self.model.communities_)]

    def terms(self, X: NDArray[Any], a: Indices, b: Indices) -> Floats:
        members = zip(self.model.estimators_, self.model.communities_, strict=True)
        factors = [log_factor(member, X[:, c].astype(float)) for member, c in members]
        logs = np.array(factors if len(factors) == 1 else [floored(f) for f in factors])
        rows, priors = np.arange(len(X)), np.log(self.model.priors_.clip(1e-300))
        baseline = priors[a] - priors[b]
        return np.column_stack([baseline, *(logs[:, rows, a] - logs[:, rows, b] - baseline)])


def _splitter(model: BaseEstimator) -> _Splitter:
    if not is_classifier(model):
        raise ValueError(f"A {type(model).__name__} does not classify. Fit AutoSQDA or SQDA.")
    if isinstance(model, CommunityClassifier):
        return _Communities(model)
    return _Quadratic(gaussians(model), kept_names(model))


def _rivals(
    model: BaseEstimator, X: ArrayLike, label: ArrayLike | None, against: ArrayLike | None
) -> tuple[Indices, Indices]:
    """Return each row's two classes. One that is not given is the best besides the other."""
    ranked = np.argsort(-model.predict_log_proba(X), axis=1, kind="stable")

    def best_besides(other: Indices) -> Indices:
        return np.where(ranked[:, 0] == other, ranked[:, 1], ranked[:, 0])

    b = None if against is None else known_codes(model, against, len(ranked))
    if label is not None:
        a = known_codes(model, label, len(ranked))
    else:
        a = ranked[:, 0] if b is None else best_besides(b)
    return a, best_besides(a) if b is None else b


def _chunks(
    split: _Splitter, rows: NDArray[Any], a: Indices, b: Indices
) -> Iterator[tuple[slice, Floats]]:
    for run in row_chunks(len(rows), len(split.names)):
        yield run, split.terms(rows[run], a[run], b[run])
