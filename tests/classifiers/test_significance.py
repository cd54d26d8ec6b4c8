import numpy as np
import pytest
from scipy.stats import chi2

from sqda import CommunityBayes
from sqda.classifiers import find_communities
from sqda.classifiers.communities import permutation_threshold
from sqda.estimators.inputs import TrainingSet
from sqda.theory_checks.recovery import Setting

SETTING = Setting(150, 12, 0.5, L=3)
X, y = SETTING.draw(np.random.default_rng(0))


@pytest.mark.parametrize("correlation", ["spearman", "kendall"])
def test_the_cut_finds_the_communities_without_their_number(correlation):
    options = {"significance": 0.1, "correlation": correlation}
    assert SETTING.is_found(find_communities(X, y, **options))
    assert SETTING.is_found(CommunityBayes(**options).fit(X, y).communities_)


def threshold(X, y, significance, weights=None, seed=0):
    data = TrainingSet(X, y, np.unique(y), weights)
    return permutation_threshold(data, significance, "spearman", seed)


def test_the_threshold_is_the_closed_form_on_continuous_data_and_higher_with_ties():
    closed = np.pi / 3 * 150 * np.sqrt(chi2.isf(0.01 / 66, 2) / 149)
    assert threshold(X, y, 0.01) == pytest.approx(closed, rel=0.06)
    assert threshold(X > 2, y, 0.01) > 1.5 * closed


def test_a_weight_is_that_many_rows():
    weights = np.arange(300) % 3
    repeated = X.repeat(weights, axis=0), y.repeat(weights)
    expected = threshold(*repeated, 0.1, seed=5)
    assert threshold(X, y, 0.1, weights, 5) == expected
    assert threshold(X, y, 0.1, weights, 6) != expected
    with pytest.raises(ValueError, match="whole number"):
        CommunityBayes(significance=0.1).fit(X, y, sample_weight=weights / 2)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="one of n_communities, threshold and significance"):
        find_communities(X, y, 3, significance=0.05)
    with pytest.raises(ValueError, match="only one of"):
        CommunityBayes(None, 3, significance=0.05).fit(X, y)
    with pytest.raises(ValueError, match="give a chance"):
        find_communities(X, y, significance=5)
