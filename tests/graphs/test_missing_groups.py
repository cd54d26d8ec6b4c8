"""A row without a group is refused, wherever the graphs and their tests use groups."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from sqda import SQDA, JointGraphicalLasso
from sqda.explain import class_differences, edge_stability, edge_tests

X, y = load_iris(return_X_y=True)
CALLS = {
    "fdr": lambda groups: JointGraphicalLasso().fit(X, y, groups=groups),
    "ebic": lambda groups: JointGraphicalLasso("ebic").fit(X, y, groups=groups),
    "stars": lambda groups: JointGraphicalLasso("stars").fit(X, y, groups=groups),
    "cv": lambda groups: JointGraphicalLasso("cv").fit(X, y, groups=groups),
    "stability": lambda groups: edge_stability(SQDA().fit(X, y), X, y, groups=groups),
    "tests": lambda groups: edge_tests(SQDA().fit(X, y), X, y, groups=groups),
    "differences": lambda groups: class_differences(SQDA().fit(X, y), X, y, groups=groups),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("kind", "blank"), [(str, None), (str, pd.NA), (float, np.nan)])
def test_a_missing_group_is_named(call, kind, blank):
    groups = [kind(row % 25) for row in range(len(y))]
    groups[7] = blank
    with pytest.raises(ValueError, match="groups has a missing value in row 7"):
        CALLS[call](groups)
