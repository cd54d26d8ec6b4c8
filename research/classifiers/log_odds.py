"""Split a Gaussian classifier's log odds into a baseline, and a term for each feature and edge.

With v a row's distance from the mean of all the classes, and m_k that of class k's mean,

    −½ d_k² = −½ m_kᵀ Θ_k m_k + Σ_i v_i ((Θ_k m_k)_i − ½ θ_k,ii v_i) − Σ_{i<j} θ_k,ij v_i v_j.

A feature's term is thus all that depends on it alone. An edge's term is a true interaction, and is
zero where the two classes share a precision.

For a row with missing values, Θ_k is the precision of the features that it has. The terms of the
others are zero. Two neighbours of a missing feature then interact though they have no edge, and one
more term holds all such pairs.

Heavy tails multiply every term of a row by one positive number, the slope of the chord of
(ν + p) log(1 + d² / ν) between the two classes' d². The sum stays exact.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sqda.estimators.gaussian import Gaussians
from sqda.estimators.missing import precision_lost
from sqda.runtime.arrays import Floats, Indices


def log_odds_terms(
    model: Gaussians, incomplete: bool, X: NDArray[Any], a: Indices, b: Indices
) -> Floats:
    """Return the terms of each row's log odds of class a against b.

    They are the baseline, the features', the edges', and if `incomplete` the other pairs'.
    """
    means, diagonal = model.standardized(model.means), model.precisions.diagonal
    centre, (pairs, entries) = model.priors @ means, model.edge_blocks.edges()
    offsets, v = means - centre, model.standardized(model.features_of(X)) - centre
    missing, v, precisions = np.isnan(v), np.nan_to_num(v), model.precisions.sparse()
    slopes = np.array([T @ m for T, m in zip(precisions, offsets, strict=True)])
    squares = np.einsum("ki,ki->k", slopes, offsets)
    baseline = (squares[b] - squares[a]) / 2
    features = v * (slopes[a] - slopes[b] + v * (diagonal[b] - diagonal[a]) / 2)
    edges = v[:, pairs[:, 0]] * v[:, pairs[:, 1]] * (entries[b] - entries[a])
    other_pairs = np.zeros((len(X), 1 if incomplete else 0))
    terms = np.column_stack([baseline, features, edges, other_pairs])
    for row in np.flatnonzero(missing.any(axis=1)):
        absent = np.flatnonzero(missing[row])
        for sign, k in ((1, a[row]), (-1, b[row])):
            terms[row] += sign * _regained(precisions[k], offsets[k], v[row], absent, pairs)
    distances, rows = model.distances(X), np.arange(len(X))
    if nu := model.degrees_of_freedom:
        near, far = np.sort(distances.squares[rows, [a, b]], axis=0)[..., None]
        step = np.maximum((far - near) / (nu + near), 1e-200)
        terms *= (nu + distances.dimension) / (nu + near) * np.log1p(step) / step
    log_dets = np.broadcast_to(distances.log_dets, distances.squares.shape)
    terms[:, 0] += (log_dets[rows, a] - log_dets[rows, b]) / 2
    terms /= model.temperature
    terms[:, 0] += model.log_priors[a] - model.log_priors[b]
    return terms


def _regained(
    precision: csr_array, offset: Floats, v: Floats, missing: Indices, pairs: Indices
) -> Floats:
    """Return what the terms of −½ d_k² gain when Θ_k gives way to a row's marginal precision."""
    touched, lost = precision_lost(precision, missing)
    own, mean, at = v[touched], offset[touched], np.full(len(v), -1)
    at[touched] = range(len(touched))
    pulls, features, (i, j) = lost @ mean, np.zeros(len(v)), at[pairs.T]
    features[touched] = own * (own * lost.diagonal() / 2 - pulls)
    edges = np.where((i >= 0) & (j >= 0), own[i] * own[j] * lost[i, j], 0)
    all_pairs = (own @ lost @ own - own**2 @ lost.diagonal()) / 2
    return np.concatenate([[mean @ pulls / 2], features, edges, [all_pairs - edges.sum()]])
