import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.tree import DecisionTreeClassifier

from sqda import DRDA, SQDA, AutoSQDA, CommunityBayes, JointGraphicalLasso
from sqda.explain import contributions, importance

X, y = load_wine(return_X_y=True, as_frame=True)
GAUSSIAN = [
    SQDA(0.3, priors=None),
    SQDA(1),
    SQDA(0.01, adaptive=True, normal_scores=True, max_features=7, temperature=2.5),
    SQDA(0.2, degrees_of_freedom=5, temperature=0.7),
    DRDA(),
    AutoSQDA(),
]


@pytest.mark.parametrize("model", GAUSSIAN, ids=range(len(GAUSSIAN)))
def test_the_terms_add_up_to_the_decision_function(model):
    two = clone(model).fit(X[y > 0].assign(flat=3.0), y[y > 0])
    rows = X.assign(flat=5.0)
    np.testing.assert_allclose(contributions(two, rows).sum(axis=1), two.decision_function(rows))

    three = clone(model).fit(X, y)
    scores, table = three.decision_function(X), contributions(three, X)
    np.testing.assert_allclose(table.sum(axis=1), np.diff(np.sort(scores))[:, -1], atol=1e-9)
    assert table.index.get_level_values("label").tolist() == three.predict(X).tolist()
    chosen = contributions(three, X, y, against=2).sum(axis=1)
    np.testing.assert_allclose(chosen, scores[np.arange(178), y] - scores[:, 2], atol=1e-9)
    assert bool(table.attrs["note"]) == bool(three._model.degrees_of_freedom)


@pytest.mark.parametrize("member", [None, SQDA(), DecisionTreeClassifier(max_depth=2)])
def test_community_bayes_has_a_term_for_each_community(member):
    model = CommunityBayes(member, 4).fit(X, y)
    table, logs = contributions(model, X, 0, 1), model.predict_log_proba(X)
    assert table["community"].shape == (178, 4)
    np.testing.assert_allclose(table.sum(axis=1), logs[:, 0] - logs[:, 1], atol=1e-9)


def test_an_edges_term_is_the_interaction_in_the_decision():
    model, row = SQDA(0.1).fit(X[y > 0], y[y > 0]), X.iloc[[100]]
    centre = X[y > 0].mean().to_frame().T
    a, b = "alcohol", "color_intensity"

    def moved(*names):
        return model.decision_function(centre.assign(**{n: row[n].item() for n in names})).item()

    terms = contributions(model, row).iloc[0]
    assert terms["baseline", "baseline"] == pytest.approx(moved())
    assert terms["feature", a] == pytest.approx(moved(a) - moved())
    assert terms["edge", f"{a} × {b}"] == pytest.approx(moved(a, b) - moved(a) - moved(b) + moved())
    assert abs(terms["edge", f"{a} × {b}"]) > 1e-3
    assert np.abs(contributions(SQDA(0, pooling=1).fit(X, y), X)["edge"]).max(axis=None) < 1e-9


def test_importance_is_half_the_divergence_that_each_term_carries():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [30_000, 10_000])
    rows, rho = rng.normal(size=(40_000, 4)), 0.6
    rows[:, 0] += 2 * labels
    rows[:, 2] = rho * (2 * labels - 1) * rows[:, 1] + np.sqrt(1 - rho**2) * rows[:, 2]
    table = importance(SQDA(0, ridge=0).fit(rows, labels), rows, labels)
    assert table["term"][:2].tolist() == ["x0", "x1 × x2"]
    expected = [2**2 / 2, 2 * rho**2 / (1 - rho**2), *np.zeros(8)]
    assert table["support"].tolist() == pytest.approx(expected, abs=0.07)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="no class 7"):
        contributions(SQDA().fit(X, y), X, 7)
    with pytest.raises(ValueError, match="does not classify"):
        importance(JointGraphicalLasso(0.5).fit(X), X)
