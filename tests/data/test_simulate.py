import numpy as np
import pytest

from sqda.data import nonparanormal


@pytest.mark.parametrize("name", ["identity", "power", "cdf"])
def test_a_map_keeps_ranks_means_and_variances(name):
    arguments = [[1.0, -0.5]], [[1, 0.5], [0.5, 4]], [400_000]
    X, gaussian = nonparanormal(*arguments, name, seed=0)[0], nonparanormal(*arguments, seed=0)[0]
    np.testing.assert_allclose(X.mean(axis=0), [1, -0.5], atol=0.02)
    np.testing.assert_allclose(X.var(axis=0), [1, 4], rtol=0.05)
    np.testing.assert_array_equal(X[:500].argsort(axis=0), gaussian[:500].argsort(axis=0))
    assert (name == "identity") == np.allclose(X, gaussian)


@pytest.mark.parametrize(
    ("covariance", "count", "message"),
    [
        (np.eye(3), 5, "one 2 × 2 matrix"),
        ([[1, 0.5], [0, 1]], 5, "not symmetric and positive definite"),
        ([[1, 2], [2, 1]], 5, "not symmetric and positive definite"),
        (np.eye(2), -1, "whole number of rows"),
    ],
)
def test_bad_input_is_named(covariance, count, message):
    with pytest.raises(ValueError, match=message):
        nonparanormal([[0, 0]], covariance, [count], seed=0)
