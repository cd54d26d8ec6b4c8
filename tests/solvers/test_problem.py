import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from sqda.solvers import Problem, solve


def test_objective_is_the_formula(random_problem):
    w = np.add.outer(np.arange(1.0, 8), np.arange(1.0, 8))
    problem = random_problem(0, l1=0.7, weights=w)
    theta = np.linalg.inv(problem.covariances)
    expected = sum(
        n * (7 - np.linalg.slogdet(t)[1]) for n, t in zip(problem.counts, theta, strict=True)
    )
    for i, j in np.argwhere(~np.eye(7, dtype=bool)):
        expected += w[i, j] * (2 * np.linalg.norm(theta[:, i, j]) + 0.7 * abs(theta[:, i, j]).sum())
    assert problem.objective(theta, 2.0) == pytest.approx(expected)
    assert problem.objective(-theta, 2.0) == problem.certify(-theta, 2.0).gap == np.inf
    assert problem.kkt_residual(theta, 2.0) > 2


@pytest.mark.parametrize("seed", range(8))
def test_no_candidate_bounds_above_the_optimum(seed, random_problem):
    problem = random_problem(seed, l1=float(seed % 2))
    lam = 0.1 * problem.lam_max
    best = solve(problem, lam, "admm", tol=1e-11)
    W = np.linalg.inv(best.precisions)
    assert problem.dual_bound(W, lam) == pytest.approx(best.objective, abs=0.1)
    noise = np.random.default_rng(seed).normal(size=W.shape)
    for size in (1e-3, 1e-1, 1e20):
        assert problem.dual_bound(W + size * (noise + noise.swapaxes(1, 2)), lam) < best.objective
    assert problem.dual_bound(2 * W, lam) < best.objective


def test_tiles_give_the_components_of_the_whole_matrix():
    X, y = np.random.default_rng(0).normal(size=(45, 1100)), np.repeat([0, 1], [20, 25])
    S = np.stack([np.cov(X[y == k].T, bias=True) for k in (0, 1)])
    levels = np.hypot(20 * S[0], 25 * S[1]) * (1 - np.eye(1100))
    problem = Problem.from_samples(X, y)
    assert problem.lam_max == pytest.approx(levels.max())
    np.testing.assert_allclose(problem.block([3, 900]), S[:, [3, 900]][:, :, [3, 900]])
    for share in (0.9, 0.7, 0.6, 0.5):
        lam = share * levels.max()
        np.testing.assert_array_equal(
            problem.components(lam), connected_components(levels > lam)[1]
        )


def test_moments_of_many_chunks_survive_an_offset_and_honour_weights():
    rng = np.random.default_rng(0)
    X, y, w = (
        rng.normal(size=(30_000, 40)),
        rng.integers(2, size=30_000),
        rng.integers(3, size=30_000),
    )
    problem = Problem.from_samples(X + 1e9, y, w)
    for k in (0, 1):
        expected = np.cov(X[y == k].T, fweights=w[y == k], bias=True)
        np.testing.assert_allclose(problem.covariances[k], expected, atol=1e-8)
        assert problem.counts[k] == w[y == k].sum()


def test_asymmetry_by_rounding_is_accepted():
    S = Problem([[[1, 0.5 + 1e-9], [0.5, 1]]], [5]).covariances[0]
    assert S[0, 1] == S[1, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariances": [[[1, 0.6], [0.5, 1]]]}, "not symmetric"),
        ({"covariances": [[[1, 0], [0, np.nan]]]}, "NaN or infinity at feature 1"),
        ({"covariances": [[[1, 0], [0, 0]]]}, "feature 1 is constant, so.*ridge"),
        ({"covariances": [[[1, 0], [0, -2]]]}, "feature 1 in class 0 is negative"),
        ({"covariances": np.eye(2)}, r"give \(K, p, p\)"),
        ({"counts": [0]}, "positive class sizes"),
        ({"l1": -1}, "l1 is -1"),
        ({"weights": -np.ones((2, 2))}, r"weight \(0, 1\) is -1; give a positive"),
        ({"weights": np.full((2, 2), np.nan)}, r"weight \(0, 1\) is nan"),
        ({"weights": [[1, 0], [np.inf, 1]]}, r"\(0, 1\) is 0 and \(1, 0\) is inf"),
        ({"norm": "fused"}, "give an instance of an EdgeNorm"),
    ],
)
def test_bad_problems_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**{"covariances": [np.eye(2)], "counts": [5], **change})


def test_bad_samples_are_named():
    with pytest.raises(ValueError, match="infinity in column 'b', row 1"):
        Problem.from_samples(pd.DataFrame({"a": [1, 2], "b": [1, np.inf]}), [0, 0])
    with pytest.raises(ValueError, match="missing label"):
        Problem.from_samples(np.eye(3), [0, 0, np.nan])
