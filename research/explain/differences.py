"""Test which partial correlations differ between the classes.

A fitted model's own cannot be compared, since its penalty shrinks a small class more. So:

1. Each class is centred and scaled. One sparse precision Θ, with a unit diagonal, is fitted to all
   the rows together and refitted with no penalty. It knows nothing of the labels.
2. With r = Θ z, the residuals of features i and j on all the others are r_i − θ_ij r_j and
   r_j − θ_ij r_i. Their correlation within a class estimates that class's partial correlation, with
   no shrinkage.
3. A pair's statistic is Σ_k (n_k − 3) (z_k − z̄)², in Fisher's z, over its mean under permutation.
   In it a row has the weight 1 / (1 + ‖r‖²), so that heavy tails do not decide.
4. The labels are permuted, and each new class centred and scaled again. `p_adjusted` compares a
   pair with the largest statistic of each permutation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sqda.classifiers.base import Estimator
from sqda.classifiers.gaussian_estimator import gaussians
from sqda.classifiers.inputs import kept_names, warn_small_classes
from sqda.classifiers.parameters import check_whole
from sqda.classifiers.regularizers import check_dense_fits
from sqda.explain.arguments import labelled_rows
from sqda.graphs import JointGraphicalLasso
from sqda.graphs.refit import refit
from sqda.graphs.subsamples import class_counts, group_codes
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.solvers import Problem
from sqda.solvers.linalg import unit_diagonal

# Fisher's z of n rows has the variance 1 / (n − 3).
_FEWEST_ROWS = 4
# Permutations a task, and tasks that only measure each pair's scale.
_BATCH = 25
_SCALING_BATCHES = 8
# The shared regression has at most so many edges a feature.
_MOST_DEGREE = 10
_TINY = 1e-12


def class_differences(
    model: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test every pair of the model's features for a partial correlation that differs by class.

    The classes may differ in size, means and variances. A class of fewer than four rows is left
    out, with a warning.

    Parameters
    ----------
    model : estimator
        A fitted model, which says what the features are.
    X, y : arrays
        Rows and their classes.
    groups : array, optional
        A group that lies in one class changes class whole; one that spans classes exchanges its own
        labels.
    n_permutations : int
        The smallest p-value is 1 / (n_permutations + 1).
    random_state, n_jobs
        The seed of the permutations, and joblib's workers over them.

    Returns
    -------
    DataFrame
        One row a pair, the clearest first: `source`, `target`, a partial correlation for each class
        (these can be compared), their range as `difference`, `p_value`, and `p_adjusted`, which
        allows for all the pairs.

    Raises
    ------
    ValueError
        If fewer than two classes can be compared.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import class_differences
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> len(class_differences(model, X, y, n_permutations=99))
    6
    """
    check_is_fitted(model)
    n = check_whole(n_permutations, "n_permutations", 1)
    data, names = labelled_rows(model, X, y), np.array(kept_names(model), dtype=object)
    tested = np.bincount(data.codes) >= _FEWEST_ROWS
    if tested.sum() < 2:
        raise ValueError(f"Comparing classes takes two with {_FEWEST_ROWS} rows or more. Add rows.")
    warn_small_classes(data.classes[~tested].tolist(), "too few rows to be compared. Add rows.")
    check_dense_fits((tested.sum(), len(names)), "Testing every pair", "Keep fewer features")
    rows = np.flatnonzero(tested[data.codes])
    codes = (tested.cumsum() - 1)[data.codes[rows]]
    shuffler = _Shuffler.of(group_codes(group_codes(groups, len(data.X))[rows], len(rows)), codes)
    # Another library's classifier reads the columns as they are.
    features = model._features_of(data.X[rows]) if isinstance(model, Estimator) else data.X[rows]
    pairs = _Pairs.of(features, codes)

    p_value, p_adjusted, size = _test(pairs, shuffler, n, check_random_state(random_state), n_jobs)
    estimates, counts = pairs.correlations(codes, robust=False)
    estimates[counts == 0] = np.nan
    i, j = pairs.ends
    table = pd.DataFrame(
        {"source": names[i], "target": names[j]}
        | {f"class {c}": row for c, row in zip(data.classes[tested], estimates, strict=True)}
        | {"difference": np.fmax.reduce(estimates) - np.fmin.reduce(estimates)}
        | {"p_value": p_value, "p_adjusted": p_adjusted}
    )
    return table.iloc[np.argsort(-size, kind="stable")].reset_index(drop=True)


@dataclass(frozen=True)
class _Pairs:
    """The rows, centred and scaled by class, and the matrix that turns them into residuals."""

    rows: Floats
    n_classes: int
    regression: Floats
    theta: Floats

    @classmethod
    def of(cls, X: NDArray[np.floating], codes: Indices) -> "_Pairs":
        rows, (K, p) = np.empty(X.shape), (codes.max() + 1, X.shape[1])
        for k in range(K):
            rows[codes == k] = _standardized(X[codes == k].astype(float))
        shared = JointGraphicalLasso(
            gamma=0, max_edges=_MOST_DEGREE * p, ridge=1e-3, tol=1e-4, n_jobs=1
        ).fit(rows)
        pooled = Problem([rows.T @ rows / len(rows) + 1e-3 * np.eye(p)], [len(rows)])
        (precision,) = refit(pooled, gaussians(shared).precisions).dense()
        return cls(rows, K, precision / np.sqrt(np.diag(precision)), unit_diagonal(precision))

    @cached_property
    def ends(self) -> tuple[Indices, ...]:
        return np.triu_indices(len(self.theta), 1)

    def correlations(self, codes: Indices, robust: bool) -> tuple[Floats, Floats]:
        """Return each class's estimates, and the weight of each, both (K, pairs)."""
        (i, j), t = self.ends, self.theta[self.ends]
        estimates, weights = np.zeros((2, self.n_classes, len(t)))
        for k in np.flatnonzero(np.bincount(codes) >= _FEWEST_ROWS):
            own = _standardized(self.rows[codes == k])
            r = own @ self.regression
            if robust:
                r /= np.sqrt(1 + np.einsum("ij,ij->i", r, r))[:, None]
                r -= r.mean(axis=0)
            products = r.T @ r
            a, b, c = products.diagonal()[i], products.diagonal()[j], products[i, j]
            spread = (a - 2 * t * c + t**2 * b) * (b - 2 * t * c + t**2 * a)
            estimates[k] = ((1 + t**2) * c - t * (a + b)) / np.sqrt(np.maximum(spread, _TINY**2))
            varies = np.count_nonzero(own, axis=0) > 0
            weights[k] = (len(own) - 3) * (varies[i] & varies[j])
        return estimates.clip(-1, 1), weights

    def statistics(self, codes: Indices) -> Floats:
        estimates, weights = self.correlations(codes, robust=True)
        z = np.arctanh((1 - 1e-6) * estimates)
        z -= (weights * z).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
        return np.asarray((weights * z**2).sum(axis=0))


@dataclass(frozen=True)
class _Shuffler:
    """A cell is a group's rows of one class. Cells exchange their labels within a block."""

    cells: Indices
    labels: Indices
    blocks: Indices

    @classmethod
    def of(cls, groups: Indices, codes: Indices) -> "_Shuffler":
        present = class_counts(groups, codes) > 0
        owners, labels = np.nonzero(present)
        cells = (present.cumsum() - 1).reshape(present.shape)[groups, codes]
        return cls(cells, labels, np.where(present.sum(axis=1)[owners] > 1, owners, -1))

    @property
    def codes(self) -> Indices:
        return self.labels[self.cells]

    def shuffled(self, rng: np.random.Generator) -> Indices:
        labels = np.empty_like(self.labels)
        shuffle = np.lexsort((rng.random(len(labels)), self.blocks))
        labels[np.argsort(self.blocks, kind="stable")] = self.labels[shuffle]
        return labels[self.cells]


def _test(
    pairs: _Pairs, shuffler: _Shuffler, n: int, rng: np.random.RandomState, n_jobs: int | None
) -> tuple[Floats, Floats, Floats]:
    """Return each pair's p-value, its adjusted p-value, and its scaled statistic."""

    def total(seed: int, size: int) -> Floats:
        own = np.random.default_rng(seed)
        return np.asarray(sum(pairs.statistics(shuffler.shuffled(own)) for _ in range(size)))

    def exceedances(seed: int, size: int) -> NDArray[np.int32]:
        own, counts = np.random.default_rng(seed), np.zeros((2, len(observed)), np.int32)
        for _ in range(size):
            drawn = pairs.statistics(shuffler.shuffled(own)) / scale + 1e-9  # a tie counts
            counts[0] += drawn >= observed
            counts[1] += drawn.max(initial=0) >= observed
        return counts

    sizes = [_BATCH] * _SCALING_BATCHES + [min(_BATCH, n - at) for at in range(0, n, _BATCH)]
    tasks = list(zip(rng.randint(2**31 - 1, size=len(sizes)).tolist(), sizes, strict=True))
    first, rest = tasks[:_SCALING_BATCHES], tasks[_SCALING_BATCHES:]
    totals = run_tasks(total, first, total=len(first), label="Scales", n_jobs=n_jobs)
    scale = np.sum(totals, axis=0) / (_BATCH * _SCALING_BATCHES) + 1e-6
    observed = pairs.statistics(shuffler.codes) / scale
    counts = run_tasks(exceedances, rest, total=len(rest), label="Permutations", n_jobs=n_jobs)
    p_value, p_adjusted = (1 + np.sum(counts, axis=0)) / (1 + n)
    return p_value, p_adjusted, observed


def _standardized(rows: Floats) -> Floats:
    """Centre and scale each column; a constant one becomes exactly zero."""
    rows = rows - rows[0]
    rows /= np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
    rows -= rows.mean(axis=0)
    return np.asarray(
        rows / np.maximum(np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows)), _TINY)
    )
