"""The rules find no graph in noise, and say what they doubt."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm, rankdata
from sklearn.base import clone

from sqda import JointGraphicalLasso, load, save
from sqda.compare.graph_designs import NULLS, chain
from sqda.compare.graphs import measure, try_null
from sqda.solvers import FusedNorm

WARNED = "AR(0.8) series, with no groups"


def rng():
    return np.random.default_rng(0)


def edges(model):
    return model.graph().size()


def even_chain(n, p, partial=0.4):
    theta = np.eye(p) - partial * (np.eye(p, k=1) + np.eye(p, k=-1))
    return rng().normal(size=(n, p)) @ np.linalg.inv(np.linalg.cholesky(theta))


@pytest.mark.parametrize("name", [name for name in NULLS if name != WARNED])
def test_a_slice_of_the_null_benchmark(name, request):
    if name.endswith("shuffled"):
        request.getfixturevalue("data_dir")
    n = 2 if name.startswith("khan") else 5
    draws = measure(try_null, {name: NULLS[name]}, n, n_jobs=1)
    # At a level of 5%, more than 2 findings in 5 draws have a chance of 0.001.
    found = (draws.drop(columns=["design", "warned"]) > 0).sum()
    assert found.max() <= min(2, n - 1)
    assert draws["edges"].median() == 0


def test_the_usual_gamma_finds_edges_in_wide_noise_and_auto_does_not():
    X = rng().normal(size=(30, 200))
    usual, auto = JointGraphicalLasso(gamma=0.5).fit(X), JointGraphicalLasso("ebic").fit(X)
    assert usual.gamma_ == 0.5
    assert auto.gamma_ > 0.7
    assert edges(auto) <= 1 < edges(usual)


def test_the_gamma_used_chooses_the_same_graph_again():
    X, y, *_ = chain(rng(), [60, 60])
    model = JointGraphicalLasso("ebic").fit(X, y)
    assert edges(model) > 10
    assert JointGraphicalLasso(gamma=model.gamma_).fit(X, y).alpha_ == model.alpha_
    assert clone(model).set_params(n_jobs=2).fit(X, y).gamma_ == model.gamma_
    assert JointGraphicalLasso(0.5).fit(X, y).gamma_ is None


@pytest.mark.parametrize("options", [{"norm": FusedNorm(0)}, {"l1": 0.3}, {"adaptive": True}])
def test_other_penalties_find_no_graph_in_noise(options):
    X = rng().normal(size=(90, 30))
    assert edges(JointGraphicalLasso(**options).fit(X, np.arange(90) % 3)) <= 1


@pytest.mark.parametrize("rule", ["ebic", "stars"])
def test_independent_counts_have_no_edges_and_get_advice(rule):
    X = rng().negative_binomial(0.2, 0.01, (130, 100))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        assert edges(JointGraphicalLasso(rule).fit(X)) <= 1
    text = " ".join(str(warning.message) for warning in caught)
    assert "Give normal_scores=True" in text
    assert ("no stronger than those of shuffled columns" in text) == (rule == "stars")
    assert edges(JointGraphicalLasso(normal_scores=True).fit(X)) <= 1


def test_normal_scores_win_back_a_skewed_graph():
    X = np.exp(3 * even_chain(150, 30))
    truth = {(j, j + 1) for j in range(29)}
    with pytest.warns(UserWarning, match="true edges may be missing"):
        assert len(truth & set(JointGraphicalLasso("ebic").fit(X).graph().edges)) < 10
    assert len(truth & set(JointGraphicalLasso().fit(X).graph().edges)) >= 27
    assert (
        len(truth & set(JointGraphicalLasso("ebic", normal_scores=True).fit(X).graph().edges)) >= 27
    )


def test_normal_scores_are_taken_within_each_class(tmp_path):
    X, y, *_ = chain(rng(), [80, 50], p=5, skewed=True)
    scores = np.vstack(
        [norm.ppf((rankdata(X[y == k], axis=0) - 0.5) / sum(y == k)) for k in (0, 1)]
    )
    plain = JointGraphicalLasso(0.2).fit(scores, y)
    save(JointGraphicalLasso(0.2, normal_scores=True).fit(X, y), tmp_path / "m")
    model = load(tmp_path / "m")
    np.testing.assert_allclose(model.precisions_, plain.precisions_, atol=1e-3)
    assert model.score(X, y) == pytest.approx(plain.score(scores, y), abs=1e-3)


@pytest.mark.parametrize("gamma", ["auto", 0.5])
def test_groups_are_honoured(gamma):
    ignored = honoured = 0
    for generator in rng().spawn(8):
        X, _, groups, *_ = NULLS["40 subjects of 5 rows"](generator)
        with pytest.warns(UserWarning, match="Neighbouring rows resemble each other"):
            ignored += edges(JointGraphicalLasso(gamma=gamma).fit(X))
        honoured += edges(JointGraphicalLasso(gamma=gamma).fit(X, groups=groups))
    assert ignored > 16
    assert honoured <= 4
    X[:, 1] += 2 * X[:, 0]
    assert JointGraphicalLasso(gamma=gamma).fit(X, groups=groups).graph().has_edge(0, 1)


def test_a_time_series_is_warned_of_and_the_remedy_works():
    X = lfilter([1], [1, -0.8], rng().normal(size=(500, 20)), axis=0)
    X[:, 1] += X[:, 0]
    with pytest.warns(UserWarning, match=r"autocorrelation of 0.7\d.* // \d+") as caught:
        JointGraphicalLasso().fit(X)
    block = int(str(caught[0].message).rstrip(".").split()[-1])
    model = JointGraphicalLasso().fit(X, groups=np.arange(500) // block)
    assert model.graph().has_edge(0, 1)
    assert edges(model) <= 2
    with pytest.warns(UserWarning, match="Neighbouring groups"):
        JointGraphicalLasso().fit(X, groups=np.arange(500) // 2)


def test_a_graph_that_the_rows_cannot_support_is_never_chosen():
    X = rng().normal(size=(40, 80))
    model = JointGraphicalLasso(alphas=np.geomspace(1, 0.01, 10)).fit(X)
    assert edges(model) == 0
    assert model.path_["edges"][-1] > 2000
    with pytest.warns(UserWarning, match="support none of these graphs"):
        JointGraphicalLasso(alphas=[0.01]).fit(X)


def test_weights_are_counts():
    X, copies = even_chain(60, 8), rng().integers(0, 4, 60)
    with pytest.raises(ValueError, match="Sample weights are counts"):
        JointGraphicalLasso().fit(X, sample_weight=np.full(60, 1 / 60))
    weighted = JointGraphicalLasso().fit(X, sample_weight=copies)
    with warnings.catch_warnings(action="ignore"):  # each copy is beside its twin
        repeated = JointGraphicalLasso().fit(X.repeat(copies, axis=0))
    assert weighted.alpha_ == repeated.alpha_
    assert weighted.gamma_ == repeated.gamma_
    assert edges(JointGraphicalLasso(0.5).fit(X, sample_weight=np.full(60, 1 / 60))) > 0


@pytest.mark.parametrize("shape", ["blocks", "chain"])
def test_stars_never_misses_a_clear_graph_in_silence(shape):
    X, true = even_chain(2000, 12), 11
    if shape == "blocks":
        noise = rng().normal(size=(2000, 44))
        X, true = noise[:, :40] + noise[:, 40:].repeat(10, axis=1), 180
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = edges(JointGraphicalLasso("stars").fit(X))
    said = any("equal strength enter the path together" in str(w.message) for w in caught)
    assert said == (found < true / 2)
    assert said or shape == "chain"
    assert edges(JointGraphicalLasso("ebic").fit(X)) == pytest.approx(true, abs=1)


@pytest.mark.filterwarnings("ignore:Chance alone")
def test_smooth_curves_get_a_graph_of_near_neighbours():
    t = np.linspace(0, 1, 50)
    X = rng().multivariate_normal(0 * t, np.exp(-((t[:, None] - t) ** 2) / 0.05), 60, method="eigh")
    graph = JointGraphicalLasso().fit(X).graph()
    assert all(graph.has_edge(j, j + 1) for j in range(49))
    assert max(j - i for i, j in graph.edges) <= 8
