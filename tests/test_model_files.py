import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from sqda import DRDA, SQDA, SQDACV, CommunityBayes, CommunityBayesCV, load, save

X, y = load_iris(return_X_y=True, as_frame=True)
y = np.array(["a", "=b", "c"], dtype=object)[y]
STORED = Path(__file__).parent / "models"
# tests/models holds each of these, fitted to X and y, in every released format. Never rewrite one.
MODELS = {
    "sqda": SQDA(0.5),
    "sqda-cv": SQDACV(np.array([0.2]), [0.1], [0], cv=KFold(3, shuffle=True, random_state=0)),
    "drda": DRDA(),
    "community-logistic": CommunityBayesCV(n_communities=range(2, 3)),
    "community-unpenalised": CommunityBayes(LogisticRegression(C=np.inf), 4),
    "community-sqda": CommunityBayes(SQDA()),
    "community-lda": CommunityBayes(LinearDiscriminantAnalysis()),
    "community-qda": CommunityBayes(QuadraticDiscriminantAnalysis()),
    "community-naive": CommunityBayes(GaussianNB()),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_is_the_same(name, tmp_path):
    model = clone(MODELS[name]).fit(X, y)
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert vars(loaded).keys() == vars(model).keys()


@pytest.mark.parametrize("name", MODELS)
def test_version_1_files_open(name):
    expected = np.load(STORED / "v1-probabilities.npz")[name]
    model = load(STORED / f"v1-{name}.sqda")
    np.testing.assert_allclose(model.predict_proba(X[::10]), expected, atol=1e-9)
    assert model.classes_.tolist() == ["=b", "a", "c"]


def test_another_member_is_refused_and_nothing_is_lost(tmp_path):
    (tmp_path / "m").write_text("kept")
    with pytest.raises(ValueError, match=r"DecisionTreeClassifier.*joblib"):
        save(CommunityBayes(DecisionTreeClassifier()).fit(X, y), tmp_path / "m")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_truncated_foreign_and_newer_files(tmp_path):
    path = tmp_path / "m"
    for content in ((STORED / "v1-sqda.sqda").read_bytes()[:-40], b"a,b\n", b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a sqda model file, or is damaged"):
            load(path)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("model.json", '{"format": "sqda model", "version": 2}')
    with pytest.raises(ValueError, match="Upgrade sqda"):
        load(path)
