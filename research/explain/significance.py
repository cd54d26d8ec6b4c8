"""Test which pairs of features are edges, and which differ between the classes.

A fitted model cannot say. Its penalty shrinks every partial correlation, and a small class's most.
Both tests read the unshrunk estimates of `pair_estimates`, on the scale of Fisher's z.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.stats.contingency import crosstab
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sqda.estimators.base import Estimator, gaussians
from sqda.estimators.inputs import (
    TrainingSet,
    given_names,
    kept_columns,
    kept_names,
    warn_small_classes,
)
from sqda.estimators.parameters import check_whole
from sqda.estimators.summary import check_dense_fits, summarize_moments
from sqda.explain.arguments import labelled_rows
from sqda.explain.pair_estimates import (
    Estimates,
    PairEstimates,
    counts_copies,
    estimate_from_matrix,
    estimate_pairs,
)
from sqda.graphs.collinearity import redundant_columns, redundant_in_rows
from sqda.graphs.covariates import make_design
from sqda.graphs.matrices import given_moments
from sqda.graphs.regressions import correlations_of
from sqda.graphs.rows import group_codes, warn_of_dependence
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.inputs.checks import Names, has_missing

# Fisher's z of n rows has the variance 1 / (n − 3).
_FEWEST_ROWS = 4
_CONFIDENCE = 0.95
# This share of an edge's level goes to a test that allows the classes opposite signs.
_ANY_SIGN_SHARE = 0.2
# The regressions' graph does not fit if it lacks this many findings, and this share of them all.
_FEWEST_UNEXPLAINED = 20
_UNEXPLAINED_SHARE = 0.5


def edge_tests(
    model: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    *,
    by_class: bool = False,
    sample_weight: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Estimate and test the partial correlation of every pair of the model's features.

    The estimates are not shrunk, and do not depend on the model's penalty. A column that is clearly
    not Gaussian enters as its normal scores. A class of fewer than four rows is left out, with a
    warning. So is a column that the others determine: its pairs have no estimate and no p-value.

    Parameters
    ----------
    model : estimator
        A fitted model, which says what the features are.
    X, y : arrays
        Rows and their classes. A model of one class needs no `y`. X may hold NaN, whatever the
        model: a pair is then tested on the rows that have it and its neighbours in the graph.
    groups : array, optional
        The subject or batch of each row, if the rows of one may depend on each other.
    by_class : bool
        Whether to give a row for each pair in each class, which a column `class` then names.
    sample_weight : array, optional
        Whole numbers say how many copies each row counts as. Any others are a survey's weights:
        their scale does not matter, and the intervals allow for their being unequal.
    covariates : array or DataFrame, optional
        What to regress out within each class, as in `JointGraphicalLasso.fit`.
    random_state, n_jobs
        The seed of the graph on which the features are regressed, and joblib's workers.

    Returns
    -------
    DataFrame
        One row a pair, the clearest first: `source`, `target`, the `partial_correlation` (pooled
        over the classes), its 95% interval from `lower` to `upper`, the `p_value` of no edge in any
        class, and Benjamini and Hochberg's `q_value`. Among the pairs with q ≤ 0.05, the expected
        share of false edges is at most 5%. Several classes add a column of estimates for each.
        Its `attrs` carry each feature's predictability, for `centrality`.

    Raises
    ------
    ValueError
        If no class has four rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import JointGraphicalLasso
    >>> from sqda.explain import edge_tests
    >>> X, y = load_iris(return_X_y=True)
    >>> tests = edge_tests(JointGraphicalLasso().fit(X, y), X, y)
    >>> list(tests)[:7]
    ['source', 'target', 'partial_correlation', 'lower', 'upper', 'p_value', 'q_value']
    """
    found = PairTests.of(
        model, X, y, groups, sample_weight, random_state, n_jobs, covariates=covariates
    )
    return found.edges_by_class() if by_class else found.edges()


def class_differences(
    model: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test every pair of the model's features for a partial correlation that differs by class.

    It is Welch's test of the estimates of `edge_tests`. The classes may differ in size, and in the
    distribution of each feature.

    Parameters
    ----------
    model, X, y, groups, sample_weight, covariates, random_state, n_jobs
        As for `edge_tests`.
    n_permutations : int
        Has no effect, since the test permutes nothing. Older programs may pass it.

    Returns
    -------
    DataFrame
        One row a pair, the clearest first: `source`, `target`, a partial correlation for each class
        (these can be compared), their range as `difference`, `p_value`, and Holm's `p_adjusted`.
        The chance that any pair which does not differ has p_adjusted ≤ 0.05 is at most 5%.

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
    >>> len(class_differences(SQDA().fit(X, y), X, y))
    6
    """
    check_whole(n_permutations, "n_permutations", 1)
    found = PairTests.of(
        model, X, y, groups, sample_weight, random_state, n_jobs, covariates=covariates, n_classes=2
    )
    return found.differences()


@dataclass(frozen=True)
class PairTests:
    """The estimates of some `pairs` of the `features`, (m, 2), and the tables that they give.

    The other features determine the `redundant` ones. `spanning` tells if a group spans classes.
    """

    features: list[str]
    pairs: Indices
    redundant: Indices
    classes: NDArray[Any]
    estimates: Estimates
    spanning: bool = False

    @classmethod
    def of(
        cls,
        model: BaseEstimator,
        X: ArrayLike,
        y: ArrayLike | None,
        groups: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        *,
        covariates: ArrayLike | None = None,
        n_classes: int = 1,
        only: Indices | None = None,
    ) -> "PairTests":
        """Estimate every pair, or `only` these pairs of columns, in at least `n_classes`."""
        check_is_fitted(model)
        if isinstance(model, Estimator):
            model._outline().refuse_mixture(
                "edge_tests or class_differences", "the same rows chose its parts"
            )
        kept = kept_columns(model)
        given = labelled_rows(model, X, y, sample_weight, covariates)
        data, rows = _testable(given, kept, n_classes)
        units = None if groups is None else group_codes(groups, len(given.X))[rows]
        design = make_design(covariates, len(given.X)).take(rows)
        if only is None:
            shape = len(data.classes) + 2, len(kept)
            check_dense_fits(shape, "Testing every pair", "keep fewer features")
            pairs = np.transpose(np.triu_indices(len(kept), 1))
        else:
            pairs = kept.searchsorted(only)
        names = Names(given_names(model), data.classes.tolist()).take(kept)
        redundant = redundant_in_rows(data, names)
        data.X[:, redundant] = 0  # a constant column has no estimates
        warn_of_dependence(data, units)
        seed = check_random_state(random_state).randint(2**31 - 1)
        spanning = False
        if units is not None:
            in_classes = np.count_nonzero(crosstab(units, data.codes).count, axis=1)
            spanning = bool(in_classes.max() > 1)
        estimates = estimate_pairs(data, units, design, pairs, seed, n_jobs)
        if has_missing(data.X):
            aside = np.isin(pairs, redundant).any(axis=1)
            _warn_if_untested(estimates.pooled.z[~aside])
        return cls(kept_names(model), pairs, redundant, data.classes, estimates, spanning)

    @classmethod
    def of_matrix(cls, model: BaseEstimator, matrix: Any, n_rows: int) -> "PairTests":
        """Estimate every pair from the one matrix to which the model was fitted."""
        moments = given_moments(matrix, n_rows)[0]
        summary = summarize_moments(moments, True, Names(given_names(model), None))
        redundant = redundant_columns(summary, None)
        R = correlations_of(summary.covariances.dense())[0]
        R[redundant] = R[:, redundant] = 0
        estimates = estimate_from_matrix(R, n_rows, gaussians(model).precisions.dense()[0])
        pairs = np.transpose(np.triu_indices(len(R), 1))
        return cls(kept_names(model), pairs, redundant, model.classes_, estimates)

    def edges(self) -> pd.DataFrame:
        """Return the table of `edge_tests`."""
        p_value = _p_values(self.estimates.pooled)
        if len(self.classes) > 1:
            shared = p_value / (1 - _ANY_SIGN_SHARE)
            p_value = np.minimum(shared, self._any_sign() / _ANY_SIGN_SHARE).clip(max=1)
        columns = self._ends() | self._intervals(self.estimates.pooled, p_value)
        table = _clearest_first(columns | (self._class_columns() if len(self.classes) > 1 else {}))
        explained = zip(self.features, self.estimates.explained.tolist(), strict=True)
        table.attrs["predictability"] = dict(explained)
        return table

    def edges_by_class(self) -> pd.DataFrame:
        """Return that table with a row for each pair in each class, all tested as one family."""
        K, m = self.estimates.by_class.z.shape
        each = PairEstimates(*(part.ravel() for part in self.estimates.by_class))
        columns = {name: np.tile(end, K) for name, end in self._ends().items()}
        columns |= {"class": self.classes.repeat(m)}
        return _clearest_first(columns | self._intervals(each, _p_values(each), K))

    def differences(self) -> pd.DataFrame:
        """Return the table of `class_differences`."""
        z, variance, df = self.estimates.by_class
        # Normal scores move r by about 1 / n, and near ±1 that is much on the scale of z.
        moved = variance * np.sinh(2 * np.nan_to_num(z)) / 2
        variance = variance + self.estimates.scored * moved**2
        weights, z = ~np.isnan(z) / variance, np.nan_to_num(z)
        shares, K = weights / (weights.sum(axis=0) + 1e-300), np.count_nonzero(weights, axis=0)
        spread = (weights * (z - (shares * z).sum(axis=0)) ** 2).sum(axis=0)
        # Welch's F, which allows for the error in each variance.
        k = np.maximum(K, 2)
        doubt = ((weights > 0) * (1 - shares) ** 2 / df).sum(axis=0) / (k**2 - 1) + 1e-12
        p_value = stats.f.sf(spread / (k - 1) / (1 + 2 * (k - 2) * doubt), k - 1, 1 / (3 * doubt))
        p_value[K < 2] = 1
        order, adjusted = np.argsort(p_value), np.empty(len(p_value))
        n_left = math.comb(len(self.features), 2) - np.arange(len(order))
        adjusted[order] = np.maximum.accumulate(p_value[order] * n_left)
        r = np.tanh(self.estimates.by_class.z)
        tested = {"difference": np.fmax.reduce(r) - np.fmin.reduce(r), "p_value": p_value}
        return _clearest_first(
            self._ends() | self._class_columns() | tested | {"p_adjusted": adjusted.clip(max=1)}
        )

    def _ends(self) -> Columns:
        source, target = np.array(self.features, dtype=object)[self.pairs.T]
        return {"source": source, "target": target}

    def _intervals(self, estimates: PairEstimates, p_value: Floats, per_pair: int = 1) -> Columns:
        """Return the columns of `edge_tests`. Tests that were not made count as a p-value of 1."""
        z, variance, df = estimates
        # The quantile is slow, and a tenth of a degree of freedom hardly moves it.
        distinct, at = np.unique(np.floor(10 * df + 1e-6) / 10, return_inverse=True)
        reach = stats.t.isf((1 - _CONFIDENCE) / 2, distinct)[at] * np.sqrt(variance)
        n_tests = per_pair * math.comb(len(self.features), 2)
        aside = np.tile(np.isin(self.pairs, self.redundant).any(axis=1), per_pair)
        q_value = stats.false_discovery_control(p_value) * n_tests / max(len(z), 1)
        q_value[aside] = np.nan
        _warn_if_unexplained(q_value, np.tile(self.estimates.linked, per_pair))
        return {
            "partial_correlation": np.tanh(z),
            "lower": np.tanh(z - reach),
            "upper": np.tanh(z + reach),
            "p_value": np.where(aside, np.nan, p_value),
            "q_value": q_value.clip(max=1),
        }

    def _any_sign(self) -> Floats:
        """Return the p-value of no edge in any class, whatever the classes' signs."""
        p_values = _p_values(self.estimates.by_class)
        K = (~np.isnan(self.estimates.by_class.z)).sum(axis=0).clip(1)
        if self.spanning:  # the classes' estimates depend on each other, which Bonferroni allows
            return np.asarray(K * p_values.min(axis=0))
        return np.asarray(stats.chi2.sf((stats.norm.isf(p_values / 2) ** 2).sum(axis=0), K))

    def _class_columns(self) -> Columns:
        estimates = zip(self.classes, np.tanh(self.estimates.by_class.z), strict=True)
        return {f"class {label}": own for label, own in estimates}


def _testable(data: TrainingSet, kept: Indices, n_classes: int) -> tuple[TrainingSet, Indices]:
    """Return the kept columns of the classes that have enough rows, and which rows those are."""
    used = data.counts > 0
    copies = data.counts[used] if counts_copies(data) else None
    tested = np.bincount(data.codes[used], copies) >= _FEWEST_ROWS
    if tested.sum() < n_classes:
        task = "Comparing classes takes two" if n_classes > 1 else "Testing edges takes a class"
        raise ValueError(f"{task} with {_FEWEST_ROWS} rows or more. Add rows.")
    warn_small_classes(data.classes[~tested].tolist(), "too few rows to be tested.", "add rows")
    rows = np.flatnonzero(used & tested[data.codes])
    codes, X = (tested.cumsum() - 1)[data.codes[rows]], data.X[np.ix_(rows, kept)]
    return TrainingSet(X, codes, data.classes[tested], data.counts[rows]), rows


def _warn_if_untested(z: Floats) -> None:
    if n := np.count_nonzero(np.isnan(z)):
        cause = (
            f"{n:,} of the {len(z):,} pairs could not be tested: too few rows have both features "
            "and all of their neighbours. Those pairs may still be edges."
        )
        warnings.warn(Message(cause, "leave out the emptiest columns", "add rows"), stacklevel=4)


def _warn_if_unexplained(q_value: Floats, linked: NDArray[np.bool_]) -> None:
    """Warn if most findings lie outside the graph that was to hold the other features fixed."""
    found = q_value <= 1 - _CONFIDENCE
    n = np.sum(found & ~linked)
    if n > max(_FEWEST_UNEXPLAINED, _UNEXPLAINED_SHARE * found.sum()):
        cause = (
            f"No sparse graph explains how these features depend on each other: {n:,} of the "
            f"{found.sum():,} findings lie outside the best one. Hidden common causes do that. "
            "Read them as plain associations, not direct ones."
        )
        hidden = Remedy("fit a graph with hidden factors ({})", latent="auto")
        warnings.warn(Message(cause, hidden, "test fewer features", "add rows"), stacklevel=5)


def _p_values(estimates: PairEstimates) -> Floats:
    z, variance, df = estimates
    return np.asarray(2 * stats.t.sf(np.abs(np.nan_to_num(z)) / np.sqrt(variance), df))


def _clearest_first(columns: Columns) -> pd.DataFrame:
    order = np.argsort(columns["p_value"], kind="stable")
    return pd.DataFrame({name: column[order] for name, column in columns.items()})
