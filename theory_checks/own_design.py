"""Theorem 2's experiment on the user's own correlations and class sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from sqda.estimators.parameters import check_whole
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import check_names
from sqda.theory_checks.recovery import Design, Harness, Row, draw_shares, shares

# Numbers nearer than this are equal: single precision's rounding passes.
_ROUNDING = 1e-6
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class _Given(Design):
    """A user's matrices and their communities, at one multiple of the class sizes."""

    matrices: Floats
    communities: Indices
    sizes: Floats
    multiple: float
    correlation: str
    map: str = "identity"

    @property
    def counts(self) -> Floats:
        return (self.multiple * self.sizes).round()

    @property
    def labels(self) -> Indices:
        return self.communities

    @property
    def correlations(self) -> Floats:
        return self.matrices

    def columns(self) -> Row:
        return {"multiple": self.multiple, "n": int(self.counts.min())}


def simulate_recovery(
    correlations: ArrayLike,
    counts: Sequence[int],
    *,
    multiples: Sequence[float] = (0.5, 1, 2, 4),
    replications: int = 100,
    correlation: str = "spearman",
    seed: int = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return how often each linkage, cut at the true number, finds exactly the true communities.

    Two features share a community if a path of nonzero correlations, in any classes, joins them.
    The rows are Gaussian. Only their ranks are used, so increasing maps would change nothing.

    Parameters
    ----------
    correlations : array of shape (K, p, p) or (p, p)
        Each class's true correlation matrix, with zeros between communities. One may serve for all.
    counts : sequence of int
        The rows of each class.
    multiples : sequence of float
        The multiples of `counts` to try. The products are rounded.
    replications : int
        The draws at each multiple. The three linkages share them.
    correlation : {"spearman", "kendall"}
        The estimator, as for `CommunityBayes`.
    seed : int
        Seeds the draws.
    n_jobs : int, optional
        joblib workers over them.

    Returns
    -------
    DataFrame
        A row for each `linkage` and `multiple`, with `n`, the rows of the smallest class. Of the
        `replications`, `count` were right. That share is `recovered`, and its exact 95% interval
        runs from `low` to `high`. `plot_recovery` draws the table.

    Raises
    ------
    ValueError
        If a matrix is no correlation matrix, the counts do not match the matrices, there is only
        one community or no correlation at all, or a class would have fewer than three rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.theory_checks import simulate_recovery
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]])
    >>> table = simulate_recovery(two_pairs, [60, 90], multiples=[1], replications=20)
    >>> table[["linkage", "n", "recovered"]].to_numpy().tolist()
    [['single', 60, 1.0], ['average', 60, 1.0], ['complete', 60, 1.0]]
    """
    check_whole(replications, "replications", 1)
    check_whole(seed, "seed", 0)
    check_names([correlation], ("spearman", "kendall"), "correlation")
    sizes = _check_positive(counts, "counts")
    if (sizes != sizes.round()).any():
        raise ValueError(f"counts is {counts!r}; give each class a whole number of rows.")
    matrices = _check_correlations(correlations, len(sizes))
    labels = _true_communities(matrices)
    rising = np.unique(_check_positive(multiples, "multiples")).tolist()
    designs = [_Given(matrices, labels, sizes, multiple, correlation) for multiple in rising]
    if designs[0].counts.min() < _FEWEST_ROWS:
        raise ValueError(
            f"At {rising[0]:g} times the counts, a class has fewer than {_FEWEST_ROWS} rows. "
            "Give larger counts or multiples."
        )
    runs = Harness(seed, n_jobs).run("your design", designs, replications)
    return shares(runs, ["linkage", "multiple", "n"]).drop(columns=["least", "most"])


def plot_recovery(table: pd.DataFrame) -> Figure:
    """Draw each linkage's share of recoveries, with its interval, against the rows.

    Parameters
    ----------
    table : DataFrame
        A result of `simulate_recovery`, which may have been saved and read again.

    Returns
    -------
    Figure
        Save it with its `savefig`.

    Raises
    ------
    ValueError
        If the table is empty, or lacks a column.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.theory_checks import plot_recovery, simulate_recovery
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.3], [0.3, 1]])
    >>> table = simulate_recovery(two_pairs, [20, 30], replications=10)
    >>> plot_recovery(table).savefig("recovery.png")
    """
    needed = ["linkage", "n", "recovered", "low", "high"]
    if not isinstance(table, pd.DataFrame) or table.empty or not set(needed) <= set(table):
        raise ValueError(f"Give a table of simulate_recovery, with the columns {needed}.")
    return draw_shares(table, color="linkage")


def _check_positive(values: Sequence[float], name: str) -> Floats:
    refusal = ValueError(f"{name} is {values!r}; give a list of positive numbers.")
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise refusal from error
    if numbers.ndim != 1 or not numbers.size or not (np.isfinite(numbers) & (numbers > 0)).all():
        raise refusal
    return numbers


def _check_correlations(correlations: ArrayLike, K: int) -> Floats:
    """Return K exactly symmetric matrices."""
    remedy = "Give one p × p matrix for each class, or one for all."
    try:
        matrices = np.asarray(correlations, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"correlations is no array of numbers. {remedy}") from error
    if matrices.ndim == 2:
        matrices = np.stack([matrices] * K)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise ValueError(f"correlations has shape {np.shape(correlations)}. {remedy}")
    if len(matrices) != K:
        raise ValueError(f"counts has {K} classes, and correlations {len(matrices)}. {remedy}")
    for k, matrix in enumerate(matrices):
        which = f"The correlation matrix of class {k}"
        if not np.isfinite(matrix).all():
            raise ValueError(f"{which} has NaN or infinity. Give every entry a value.")
        if np.abs(matrix - matrix.T).max() > _ROUNDING:
            raise ValueError(f"{which} is not symmetric. Make its two triangles equal.")
        if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
            raise ValueError(f"{which} needs ones on its diagonal. Scale a covariance to them.")
        if np.linalg.eigvalsh(matrix)[0] < _ROUNDING:
            raise ValueError(f"{which} is not positive definite. Weaken its correlations.")
    return np.asarray((matrices + matrices.mT) / 2)


def _true_communities(matrices: Floats) -> Indices:
    """Return each feature's community."""
    count, labels = connected_components((np.abs(matrices) > _ROUNDING).any(axis=0), directed=False)
    if count == 1:
        raise ValueError(
            "The correlations join all features in one community, so there is nothing to recover. "
            "Set those between communities to zero, in every class."
        )
    if count == len(labels):
        raise ValueError(
            "No two features are correlated, so there is nothing to recover. Give nonzero "
            "correlations within a community."
        )
    return np.asarray(labels)
