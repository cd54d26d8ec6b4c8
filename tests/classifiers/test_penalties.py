import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from sqda import SQDA, SQDACV
from sqda.solvers import ADMM, FusedNorm, Problem, solve

X, y = load_wine(return_X_y=True, as_frame=True)
KNOWN = pd.DataFrame(1.0, X.columns, X.columns)
KNOWN.loc["hue", "ash"] = KNOWN.loc["ash", "hue"] = 0
KNOWN.loc["flavanoids", "total_phenols"] = KNOWN.loc["total_phenols", "flavanoids"] = np.inf


def test_a_norm_and_weights_reach_the_problem():
    rows, weights = X / X.std(), KNOWN.to_numpy()
    problem = Problem.from_samples(rows, y, norm=FusedNorm(2), weights=weights)
    model = SQDA(0.3, standardize=False, ridge=0, norm=FusedNorm(2), edge_weights=weights)
    expected = solve(problem, 0.3 * problem.lam_max).precisions
    np.testing.assert_allclose(model.fit(rows, y).precisions_, expected, atol=1e-6)


def test_weights_are_matched_by_name():
    shuffled, fewer = KNOWN.iloc[::-1, np.roll(range(13), 4)], X.drop(columns="alcohol")
    top, dense = SQDA(edge_weights=shuffled).path(fewer, y, [1, 0])
    assert list(top.graph().edges) == [("ash", "hue")]
    assert dense.graph().number_of_edges() == 65
    assert not dense.graph().has_edge("flavanoids", "total_phenols")


@pytest.mark.parametrize(
    ("rows", "weights", "message"),
    [
        (X, KNOWN.drop(index="hue"), "no row for 'hue'"),
        (X, KNOWN.rename(columns={"ash": "Ash"}), "no column for 'ash'"),
        (X, pd.concat([KNOWN, KNOWN[:1]]), "two rows for 'alcohol'"),
        (X, KNOWN.replace(0.0, "free"), "matrix of numbers"),
        (X, np.ones((3, 3)), r"give \(13, 13\)"),
        (X.to_numpy(), KNOWN, "names its features and X does not"),
    ],
)
def test_bad_weights_are_explained(rows, weights, message):
    with pytest.raises(ValueError, match=message):
        SQDA(edge_weights=weights).fit(rows, y)


def test_free_edges_without_an_answer_name_the_class_and_the_features():
    twins = X.assign(twin=2 * X["ash"])[["hue", "ash", "twin"]]
    with pytest.raises(ValueError, match=r"no maximum-likelihood.*class \d.*'ash', feature 'twin'"):
        SQDA(ridge=0, edge_weights=np.zeros((3, 3))).fit(twins, y)


def test_the_folds_use_the_norm_and_the_weights():
    penalty = {"norm": FusedNorm(), "edge_weights": KNOWN, "tol": 1e-10}
    tuned = SQDACV([0.3], [0.03], [0], cv_tol=1e-10, **penalty).fit(X, y)
    scores = cross_val_score(SQDA(0.3, **penalty), X, y, scoring="neg_brier_score")
    assert tuned.best_score_ == pytest.approx(scores.mean(), abs=1e-5)


def test_a_solver_instance_is_used():
    with pytest.warns(ConvergenceWarning, match="after 2 iterations"):
        SQDA(solver=ADMM(max_iter=2)).fit(X, y)
