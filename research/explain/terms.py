"""Tables of the terms that add up to a row's log odds, and a model's answers with them.

Each classifier splits its own log odds: a Gaussian one into features and edges, as
`classifiers.log_odds` derives, and community Bayes into communities.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqda.data.tables import Table
from sqda.estimators.inputs import check_rows, known_codes
from sqda.estimators.parameters import check_whole
from sqda.explain.arguments import check_model, columns_for
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.inputs.checks import has_missing, row_chunks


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
        for community Bayes each "community". Rows with missing values add one for the pairs that
        those link. `attrs["note"]` says what heavy tails change.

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
    if label is None and against is None and len(check_model(model).classes_) == 2:
        label = model.classes_[1]
    odds = _LogOdds(model, X, label, against)
    own = X.index if isinstance(X, pd.DataFrame) else range(len(odds.rows))
    levels = [list(own), model.classes_[odds.a], model.classes_[odds.b]]
    table = pd.DataFrame(
        np.vstack([terms for _, terms in odds.chunks()]),
        pd.MultiIndex.from_arrays(levels, names=["row", "label", "against"]),
        pd.MultiIndex.from_tuples(odds.terms.names, names=["kind", "term"]),
    )
    table.attrs["note"] = odds.terms.note
    return table


def importance(model: BaseEstimator, X: ArrayLike, y: ArrayLike | None = None) -> pd.DataFrame:
    """Rank the features and edges by their `contributions` to these rows.

    Parameters
    ----------
    model, X, y
        A fitted classifier, some rows, and optionally their classes.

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
    odds = _LogOdds(model, X, y)
    weights = 1 / np.bincount(odds.a)[odds.a] / len(np.unique(odds.a))
    table = pd.DataFrame(odds.terms.names[1:], columns=["kind", "term"])
    sums = np.zeros((2, len(table)))
    for run, terms in odds.chunks():
        sums += weights[run] @ np.stack([terms[:, 1:], np.abs(terms[:, 1:])])
    table["support"], table["size"] = sums
    return table.sort_values("support", ascending=False, kind="stable", ignore_index=True)


def predict_table(model: BaseEstimator, table: Table, why: int = 0) -> pd.DataFrame:
    """Return what `sqda predict` writes.

    Parameters
    ----------
    model : classifier
        A fitted model.
    table : Table
        What `read_for_model` returned.
    why : int
        Add the runner-up (`against`), the `log odds` against it, this many of the largest
        `contributions` (`term 1`, `value 1`, …), and the sum of the `rest`.

    Returns
    -------
    DataFrame
        For each row of the file its id, the prediction, and each class's probability; and for a
        mixture, its `part`. A row that was dropped for a missing value keeps its place, with
        blanks.

    Raises
    ------
    ValueError
        If the table has other features than the model.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.data import read_for_model
    >>> from sqda.explain import predict_table
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> _ = Path("new.csv").write_text("5,3.5,1.5,0.2\\n")
    >>> table = read_for_model("new.csv", ["x0", "x1", "x2", "x3"])
    >>> list(predict_table(model, table))
    ['prediction', 'p(0)', 'p(1)', 'p(2)']
    """
    X = columns_for(model, table)
    probabilities = model.predict_proba(X)
    answers = pd.DataFrame(
        probabilities, np.flatnonzero(table.kept), [f"p({c})" for c in model.classes_]
    )
    answers.insert(0, "prediction", model.classes_.astype(object)[probabilities.argmax(axis=1)])
    if hasattr(model, "predict_part"):
        answers["part"] = model.predict_part(X)
    if check_whole(why, "why", 0):
        answers = answers.join(_leading_terms(model, X, why).set_axis(answers.index))
    answers = answers.reindex(range(len(table.kept)))
    if table.ids is not None:
        answers.insert(0, table.id_name, table.ids, allow_duplicates=True)
    return answers


def _leading_terms(model: BaseEstimator, X: ArrayLike, n: int) -> pd.DataFrame:
    """Return each row's runner-up, the log odds against it, the `n` largest terms, and the rest."""
    odds = _LogOdds(model, X)
    names, tables = np.array([term for _, term in odds.terms.names], dtype=object), []
    for _, terms in odds.chunks():
        order = 1 + np.argsort(-np.abs(terms[:, 1:]), axis=1, kind="stable")[:, :n]
        values = np.take_along_axis(terms, order, axis=1)
        part: dict[str, Any] = {"log odds": terms.sum(axis=1)}
        for rank in range(order.shape[1]):
            part[f"term {rank + 1}"] = names[order[:, rank]]
            part[f"value {rank + 1}"] = values[:, rank]
        tables.append(pd.DataFrame(part | {"rest": part["log odds"] - values.sum(axis=1)}))
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "against", model.classes_.astype(object)[odds.b])
    return table


class _LogOdds:
    """The `terms` of each row's log odds of its class `a` against its class `b`.

    A class that is not given is the best besides the other.
    """

    def __init__(
        self, model: BaseEstimator, X: Any, label: Any = None, against: Any = None
    ) -> None:
        self.rows = check_rows(check_model(model), X)
        self.terms = model._terms(has_missing(self.rows))
        ranked = np.argsort(-model.predict_log_proba(X), axis=1, kind="stable")

        def best_besides(other: Indices) -> Indices:
            return np.where(ranked[:, 0] == other, ranked[:, 1], ranked[:, 0])

        b = None if against is None else known_codes(model, against, len(ranked))
        if label is not None:
            self.a = known_codes(model, label, len(ranked))
        else:
            self.a = ranked[:, 0] if b is None else best_besides(b)
        self.b = best_besides(self.a) if b is None else b

    def chunks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a run of the rows at a time, with the values of their terms."""
        for run in row_chunks(len(self.rows), len(self.terms.names)):
            yield run, self.terms.split(self.rows[run], self.a[run], self.b[run])
