"""A model's answers for a user's table."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sqda.data.tables import Table


def predict_table(model: BaseEstimator, table: Table) -> pd.DataFrame:
    """Return one row per input row: its id, the prediction, and each class's probability.

    A row that was dropped for a missing value keeps its place, with blanks.
    """
    named = hasattr(model, "feature_names_in_")
    probabilities = model.predict_proba(table.X if named else table.X.to_numpy())
    answers = pd.DataFrame(
        probabilities, np.flatnonzero(table.kept), [f"p({c})" for c in model.classes_]
    )
    answers.insert(0, "prediction", model.classes_.astype(object)[probabilities.argmax(axis=1)])
    answers = answers.reindex(range(len(table.kept)))
    if table.ids is not None:
        answers.insert(0, table.id_name, table.ids, allow_duplicates=True)
    return answers
