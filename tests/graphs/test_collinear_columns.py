"""A total score, a copy and a full set of dummies are named, and leave the rest of the graph."""

import numpy as np
import pandas as pd
import pytest

from sqda import JointGraphicalLasso
from sqda.compare.graph_designs import with_factors
from sqda.compare.tables import with_missing_values
from sqda.explain import edge_tests

ITEMS = pd.DataFrame(with_factors(np.random.default_rng(0), 1500, 0).X[:, :6]).add_prefix("q")
CHAIN = [(f"q{j}", f"q{j + 1}") for j in range(5)]
SITES = pd.get_dummies(np.random.default_rng(1).choice(["a", "b", "c"], 1500, p=[0.2, 0.3, 0.5]))
TABLES = {
    "total": ITEMS.assign(total=ITEMS.sum(axis=1)),
    "mean": pd.concat([ITEMS.mean(axis=1).rename("mean"), ITEMS], axis=1).round(3),
    "copy": ITEMS.assign(copy=2 * ITEMS["q2"]),
    "c": ITEMS.join(1.0 * SITES),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_column_is_named_and_set_aside(name):
    table, said = TABLES[name], f"does: feature '{name}', from"
    with pytest.warns(UserWarning, match=said):
        model = JointGraphicalLasso().fit(table)
    with pytest.warns(UserWarning, match=said):
        tests = edge_tests(model, table)
    assert [edge for edge in model.graph().edges if edge != ("a", "b")] == CHAIN
    assert (
        np.isnan(model.edge_probabilities_[table.columns.get_loc(name)]).sum() == table.shape[1] - 1
    )
    is_aside = (tests[["source", "target"]] == name).any(axis=1)
    assert tests[is_aside].iloc[:, 2:].isna().all(axis=None)
    sizes = tests.set_index(["source", "target"])["partial_correlation"][CHAIN]
    np.testing.assert_allclose(sizes, 0.4, atol=0.07)
    assert tests["q_value"][~is_aside].notna().all()


@pytest.mark.parametrize("form", ["missing values", "a matrix", "wide", "another rule"])
def test_other_forms_of_the_table(form):
    table, model = TABLES["total"], JointGraphicalLasso(missing="model")
    with pytest.warns(UserWarning, match="follow exactly from others"):  # noqa: PT031
        if form == "missing values":
            model.fit(with_missing_values(table.to_numpy(), np.random.default_rng(0)))
        elif form == "a matrix":
            model.fit_covariances(table.corr(), 1500)
        elif form == "wide":
            model.fit(np.random.default_rng(0).normal(size=(20, 40))[:, [*range(40), 3]])
        else:
            model.set_params(alpha="ebic").fit(table)
