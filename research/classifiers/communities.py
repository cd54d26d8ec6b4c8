"""Find groups of features that are independent of each other within every class.

Each class's rank correlation estimates R_k, the correlation of the Gaussian behind its features.
The features are clustered on the similarity R̃_ij = ‖(n_k R̂_k,ij)_k‖₂.

A missing value adds nothing to a correlation, which is then shrunk toward zero. Only community
Bayes itself takes such rows, and only if its members do.
"""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.utils import check_random_state

from sqda.estimators.features import members_of, mid_ranks, shuffled
from sqda.estimators.inputs import TrainingSet
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.memory import exceeded_limit, format_size
from sqda.runtime.progress import track
from sqda.solvers.inputs.checks import check_number, check_samples, column_names

LINKAGES = ("single", "average", "complete")
# Arrays of p × p floats alive at once while the similarity is formed and clustered.
_COPIES = 5
# Permutations are as many as put this number above the threshold.
_EXCEEDANCES = 10


def rank_correlation(
    X: ArrayLike, correlation: str = "spearman", sample_weight: ArrayLike | None = None
) -> Floats:
    """Return one class's R̂: 2 sin(π ρ / 6) from "spearman", or sin(π τ / 2) from "kendall".

    Ties get average ranks (Kendall's τ-b), and a constant column has correlation 0.

    Parameters
    ----------
    X : array of shape (n, p)
        The class's rows.
    correlation : {"spearman", "kendall"}
        Kendall's τ costs n² p² operations, against n p².
    sample_weight : array of shape (n,), optional
        How many copies each row counts as.

    Returns
    -------
    array of shape (p, p)
        An estimate of the correlation of the Gaussian behind the features.

    Raises
    ------
    ValueError
        If `correlation` is unknown, or a value is not finite.

    Examples
    --------
    >>> from sqda.classifiers import rank_correlation
    >>> print(rank_correlation([[1, 1], [2, 10], [3, 1000]])[0, 1].round(6))
    1.0
    """
    data = _checked(X, np.zeros(np.shape(X)[:1]), sample_weight)
    return _of_rows(data.X, correlation, data.weights)


def _checked(X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> TrainingSet:
    rows, classes, codes, weights = check_samples(X, y, sample_weight, column_names(X))
    return TrainingSet(rows, codes, classes, weights)


def _of_rows(rows: NDArray[Any], correlation: str, weights: Floats | None) -> Floats:
    if weights is not None:
        rows, weights = rows[weights > 0], weights[weights > 0]
    return _of_ranks(mid_ranks(rows, weights), correlation, weights)


def _of_ranks(ranks: Floats, correlation: str, weights: Floats | None) -> Floats:
    if correlation not in ("spearman", "kendall"):
        raise ValueError(f"correlation is {correlation!r}; choose 'spearman' or 'kendall'.")
    root = np.sqrt(np.ones(len(ranks)) if weights is None else weights)[:, None]
    if correlation == "spearman":
        seen, centred = ~np.isnan(ranks), np.nan_to_num(ranks - np.fmin.reduce(ranks))
        masses = seen * root**2
        centred -= (masses * centred).sum(axis=0) / masses.sum(axis=0).clip(1e-300)
        centred *= seen * root
        estimate: Floats = 2 * np.sin(np.pi / 6 * _normalized(centred.T @ centred))
    else:
        products = np.zeros((ranks.shape[1],) * 2)
        for i in range(1, len(ranks)):
            signs = np.sign(np.nan_to_num(ranks[:i] - ranks[i])) * (root[:i] * root[i])
            products += signs.T @ signs
        estimate = np.sin(np.pi / 2 * _normalized(products))
    np.fill_diagonal(estimate, 1)
    return estimate


def feature_similarity(
    X: ArrayLike,
    y: ArrayLike,
    correlation: str = "spearman",
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """Return the similarity R̃ by which community Bayes clusters the features.

    Parameters
    ----------
    X, y : arrays of shape (N, p) and (N,)
        The rows and their classes.
    correlation, sample_weight
        As for `rank_correlation`.

    Returns
    -------
    array of shape (p, p)
        The Euclidean norm over the classes of n_k R̂_k, in units of rows.

    Raises
    ------
    ValueError
        As for `rank_correlation`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda.classifiers import feature_similarity
    >>> X, y = load_iris(return_X_y=True)
    >>> feature_similarity(X, y).shape
    (4, 4)
    """
    return similarity_of(_checked(X, y, sample_weight), correlation)


def similarity_of(data: TrainingSet, correlation: str) -> Floats:
    """Return the `feature_similarity` of checked rows."""
    rows, codes, weights, p = data.X, data.codes, data.weights, data.X.shape[1]
    if limit := exceeded_limit(8 * _COPIES * p**2):
        raise MemoryError(
            f"The similarity of {p:,} features needs about {format_size(8 * _COPIES * p**2)}, and "
            f"{format_size(limit)} is available. Keep at most "
            f"{int(np.sqrt(limit / 8 / _COPIES)):,} features, or pass `communities` yourself."
        )
    squares = np.zeros((p, p))
    for k in np.unique(codes[codes >= 0]):
        own = None if weights is None else weights[codes == k]
        count = np.sum(codes == k) if own is None else own.sum()
        squares += (count * _of_rows(rows[codes == k], correlation, own)) ** 2
    return np.sqrt(squares)


def permutation_threshold(
    data: TrainingSet,
    significance: float,
    correlation: str,
    random_state: int | np.random.RandomState | None,
) -> float:
    """Return the level that the largest R̃_ij of independent features passes with this chance.

    Each column is permuted within each class, which keeps its ties and its missing cells.
    """
    if not isinstance(significance, Real) or not 1e-4 <= float(significance) < 1:
        raise ValueError(f"significance is {significance!r}; give a chance from 0.0001, below 1.")
    rows, codes, weights = data.X, data.codes, data.weights
    if weights is not None:
        if (weights != weights.round()).any():
            raise ValueError(
                "significance permutes rows, so a sample weight must be a whole number of them. "
                "Round the weights, or give n_communities or threshold."
            )
        rows, codes = (part.repeat(weights.astype(int), axis=0) for part in (rows, codes))
    ranks = [mid_ranks(rows[codes == k]) for k in np.unique(codes)]
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    n = max(math.ceil(_EXCEEDANCES / significance), 100) - 1
    largest = np.empty(n)
    for at in track(range(n), "Permutations", n):
        classes = (shuffled(own, rng) for own in ranks)
        squares = sum((len(own) * _of_ranks(own, correlation, None)) ** 2 for own in classes)
        largest[at] = np.sqrt(np.triu(squares, 1).max())
    return float(np.sort(largest)[-int(significance * (n + 1) + 1e-9)])


@dataclass(frozen=True, eq=False)
class FeatureTree:
    """A clustering of the features: SciPy's linkage matrix, on the distance `top` − R̃.

    Parameters
    ----------
    merges : array of shape (p − 1, 4)
        The linkage matrix.
    top : float
        The largest similarity.

    Examples
    --------
    >>> from sqda.classifiers import FeatureTree
    >>> tree = FeatureTree.from_similarity([[9, 1, 8], [1, 9, 2], [8, 2, 9]])
    >>> [group.tolist() for group in tree.cut(2)]
    [[0, 2], [1]]
    """

    merges: Floats
    top: float

    @classmethod
    def from_similarity(cls, similarity: ArrayLike, linkage: str = "average") -> "FeatureTree":
        """Cluster by "single", "average" or "complete" linkage."""
        if linkage not in LINKAGES:
            raise ValueError(f"linkage is {linkage!r}; choose one of {', '.join(LINKAGES)}.")
        matrix = np.asarray(similarity, dtype=float)
        if not _is_similarity(matrix):
            raise ValueError(
                "similarity must be a square, symmetric, finite matrix with a positive entry. "
                "Compute it with feature_similarity."
            )
        top = float(matrix.max())
        if len(matrix) == 1:
            return cls(np.empty((0, 4)), top)
        # Single precision makes ties of the values that differ by rounding alone.
        distances = (1 - squareform(matrix, checks=False) / top).astype(np.float32)
        merges = hierarchy.linkage(np.where(distances < 1e-12, 0, distances), linkage)
        merges[:, 2] *= top
        return cls(merges, top)

    @property
    def levels(self) -> Floats:
        """The similarity at each merge, from the first and highest."""
        return self.top - self.merges[:, 2]

    def cut(
        self, n_communities: int | None = None, threshold: float | None = None
    ) -> list[Indices]:
        """Return exactly `n_communities` groups, or those that merge above `threshold`."""
        p = len(self.merges) + 1
        if (n_communities is None) == (threshold is None):
            raise ValueError("Give one of n_communities and threshold, and leave the other None.")
        if n_communities is None:
            level = check_number(threshold, "threshold")
            n_communities = p - int(np.sum(self.levels > level + 1e-7 * self.top))
        if not isinstance(n_communities, Integral) or not 1 <= n_communities <= p:
            raise ValueError(
                f"n_communities is {n_communities!r}; give a whole number from 1 to "
                f"n_features = {p}."
            )
        if p == 1:
            return [np.arange(1)]
        # Cut by the merges' order, since their heights may tie.
        ordered = self.merges.copy()
        ordered[:, 2] = np.arange(1, p)
        return members_of(hierarchy.fcluster(ordered, p - n_communities + 0.5, "distance"))


def find_communities(
    X: ArrayLike,
    y: ArrayLike,
    n_communities: int | None = None,
    threshold: float | None = None,
    *,
    significance: float | None = None,
    linkage: str = "average",
    correlation: str = "spearman",
    sample_weight: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> list[Indices]:
    """Split the features of a labelled table into groups that are independent in every class.

    Parameters
    ----------
    X, y : arrays of shape (N, p) and (N,)
        The rows and their classes.
    n_communities, threshold, significance
        Where to cut, as for `CommunityBayes`. Give exactly one.
    linkage, correlation, random_state
        As for `CommunityBayes`.
    sample_weight : array of shape (N,), optional
        How many copies each row counts as.

    Returns
    -------
    list of arrays
        The features' positions in each community.

    Raises
    ------
    ValueError
        Unless exactly one cut is given, or if a value is not finite.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda.classifiers import find_communities
    >>> X, y = load_iris(return_X_y=True)
    >>> len(find_communities(X, y, significance=0.05, linkage="single"))
    1
    """
    if sum(cut is not None for cut in (n_communities, threshold, significance)) != 1:
        raise ValueError("Give one of n_communities, threshold and significance.")
    data = _checked(X, y, sample_weight)
    tree = FeatureTree.from_similarity(similarity_of(data, correlation), linkage)
    if significance is not None:
        threshold = permutation_threshold(data, significance, correlation, random_state)
    return tree.cut(n_communities, threshold)


def _is_similarity(matrix: Floats) -> bool:
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
        return False
    top = matrix.max(initial=0)
    return bool(top > 0 and np.abs(matrix - matrix.T).max() <= 1e-6 * top)


def _normalized(products: Floats) -> Floats:
    root = np.sqrt(np.diag(products))
    root[root == 0] = np.inf
    products /= root
    products /= root[:, None]
    return products
