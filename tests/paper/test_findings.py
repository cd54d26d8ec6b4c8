import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import ttest_rel
from sklearn.datasets import load_wine

from sqda import DRDA, SQDA
from sqda.paper.findings import (
    GAIN_NEAR_QDA,
    least_share_near_qda,
    orderings,
    table2_contradictions,
)
from sqda.paper.protocol import spaced_by_s


def test_orderings_are_judged_by_paired_differences():
    rng = np.random.default_rng(0)
    shifts = {"CLR": 0.0, "SVM": -0.01, "LR": 0.02, "kNN": 0.02, "not in the paper": 0.0}
    noise = 0.003 * rng.normal(size=(20, 5)) + 0.1 * rng.normal(size=(20, 1))
    errors = pd.DataFrame(noise, columns=list(shifts)) + pd.Series(shifts)
    table = orderings("table6", {"test": errors}).set_index(["better in the paper", "worse"])
    pairs = [("CLR", "LR"), ("CLR", "SVM"), ("LR", "kNN")]
    assert table["verdict"][pairs].tolist() == ["same", "opposite", "undecided"]
    expected = ttest_rel(errors["kNN"], errors["LR"]).confidence_interval()
    assert table.loc[("LR", "kNN"), ["low", "high"]].tolist() == pytest.approx(expected)
    assert len(table) == 6


def test_the_least_share_is_that_of_a_linear_program():
    s = np.linspace(0, 1, 2001)
    moments = [1, 0.835, 0.835**2 + 0.302**2 * 49 / 50]
    least = linprog(s >= 0.7, A_eq=[s**0, s, s**2], b_eq=moments).fun
    assert least_share_near_qda(0.835, 0.302) == pytest.approx(least, abs=2e-3)


@pytest.mark.parametrize(("gain", "verdict"), [(0.01, "hard to reconcile"), (0.1, "is possible")])
def test_the_contradiction_rests_on_what_was_measured(gain, verdict):
    measured = pd.DataFrame({GAIN_NEAR_QDA: [0, gain], "Bayes": 0.05})
    assert verdict in table2_contradictions({"full": measured})[0]


@pytest.mark.parametrize("kind", [SQDA, DRDA])
def test_a_grid_covers_s_evenly(kind):
    wine, model = load_wine(return_X_y=True), kind()
    s = [fit.s_ for fit in model.path(*wine, spaced_by_s(model, wine, 11))]
    assert np.sqrt(s) == pytest.approx(np.linspace(0, 1, 11), abs=0.02)
