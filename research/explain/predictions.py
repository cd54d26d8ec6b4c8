"""A model's answers for a user's table."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sqda.data.tables import Table
from sqda.estimators.parameters import check_whole
from sqda.explain.arguments import columns_for
from sqda.explain.terms import leading_terms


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
        For each row of the file its id, the prediction, and each class's probability. A row that
        was dropped for a missing value keeps its place, with blanks.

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
    if check_whole(why, "why", 0):
        answers = answers.join(leading_terms(model, X, why).set_axis(answers.index))
    answers = answers.reindex(range(len(table.kept)))
    if table.ids is not None:
        answers.insert(0, table.id_name, table.ids, allow_duplicates=True)
    return answers
