import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sqda import JointGraphicalLasso, load, save

P = 30
CHAIN = {(j, j + 1) for j in range(P - 1)}


def draw(n, link, n_factors, seed=0):
    rng = np.random.default_rng(seed)
    sparse = np.eye(P) - link * (np.eye(P, k=1) + np.eye(P, k=-1))
    hidden = rng.normal(size=(n, n_factors)) @ rng.normal(size=(n_factors, P))
    return (rng.multivariate_normal(np.zeros(P), np.linalg.inv(sparse), n) + hidden) * np.arange(
        1, P + 1
    )


def test_a_chain_shows_through_hidden_factors(tmp_path):
    X = draw(1000, 0.4, 2)
    model = JointGraphicalLasso(latent=1, adaptive=True).fit(X)
    found, plain = set(model.graph().edges), set(JointGraphicalLasso().fit(X).graph().edges)
    assert len(found & CHAIN) >= 0.8 * len(CHAIN)
    assert len(found - CHAIN) < len(plain - CHAIN) / 4
    assert model.ranks_.tolist() == [2]
    assert model.converged_
    sparse = (model.precisions_ + model.low_rank_)[0]
    assert {tuple(pair) for pair in np.argwhere(np.triu(np.abs(sparse) > 1e-12, 1))} == found
    density = multivariate_normal(model.location_, model.covariance_)
    assert model.score(X) == pytest.approx(density.logpdf(X).mean())
    save(model, tmp_path / "m")
    assert set(load(tmp_path / "m").graph().edges) == found
    np.testing.assert_array_equal(load(tmp_path / "m").low_rank_, model.low_rank_)


@pytest.mark.parametrize(("n", "n_factors"), [(20, 0), (150, 0), (150, 2), (3000, 2)])
def test_noise_and_factors_alone_give_no_edges(n, n_factors):
    models = (JointGraphicalLasso(latent=1).fit(draw(n, 0, n_factors, seed)) for seed in range(3))
    assert sum(model.graph().size() for model in models) <= 1


@pytest.mark.filterwarnings("ignore:StARS")
@pytest.mark.parametrize("rule", ["cv", "stars"])
def test_the_other_rules_and_classes(rule):
    X, y = draw(300, 0.4, 1)[:, :8], np.arange(300) % 3 > 0
    model = JointGraphicalLasso(rule, latent=1, n_subsamples=4).fit(X, y)
    assert model.converged_
    assert model.low_rank_.shape == (2, 8, 8)
    assert model.path_["edges"][model.path_["chosen"]] == model.graph().size()


def test_without_it_there_is_no_low_rank_part():
    model = JointGraphicalLasso(0.5).fit(draw(50, 0, 1))
    assert model.low_rank_ is model.ranks_ is None


@pytest.mark.parametrize("rule", ["fdr", "ebic"])
def test_auto_finds_the_chain_under_two_factors(rule, tmp_path):
    save(JointGraphicalLasso(rule, latent="auto").fit(draw(2000, 0.4, 2)), tmp_path / "m")
    model = load(tmp_path / "m")
    found = set(model.graph().edges)
    assert len(found & CHAIN) >= (0.9 if rule == "fdr" else 0.8) * len(CHAIN)
    assert len(found - CHAIN) <= 3
    assert model.rule_ == rule
    assert model.converged_
    assert 0.1 <= model.latent_ <= 0.4


@pytest.mark.parametrize(("n", "link"), [(100, 0), (2000, 0.4), (200, 0.5)])
def test_auto_finds_no_factor_where_there_is_none(n, link):
    X = draw(n, link, 0)
    model = JointGraphicalLasso(latent="auto").fit(X)
    assert model.latent_ is model.ranks_ is None
    np.testing.assert_allclose(model.precisions_, JointGraphicalLasso().fit(X).precisions_)


def test_a_total_score_does_not_mislead_auto():
    X = draw(600, 0.4, 1) / np.arange(1, P + 1)
    with pytest.warns(UserWarning, match="follow exactly from others"):
        model = JointGraphicalLasso(latent="auto").fit(np.column_stack([X, X.sum(axis=1)]))
    assert len(set(model.graph().edges) ^ CHAIN) <= 3
