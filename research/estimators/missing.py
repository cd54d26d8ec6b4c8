"""Rows with missing values: their algebra, and the classes' means and covariances by EM.

Let x be a centred row with the entries o observed and m missing, and Θ its precision. Then

    the missing entries have the mean −Θ_mm⁻¹ Θ_mo x_o and the covariance Θ_mm⁻¹;
    the observed entries have the precision Θ_oo − Θ_om Θ_mm⁻¹ Θ_mo, whose determinant is
    det Θ / det Θ_mm.

So a row costs one factorisation of Θ_mm, which is small where little is missing. Prediction uses
the second line, and EM both.

EM (Dempster, Laird and Rubin, 1977) alternates two steps. The E step finds the mean and covariance
that the complete rows are expected to have, given their observed entries and the current Gaussians.
The M step makes those the new Gaussians. No step lowers the likelihood of the observed entries.

With few rows that likelihood has no maximum, so each Gaussian gets a prior: ν imaginary rows with a
target covariance. It is then the likelihood of those and the real rows together that never falls.
In units of each class's own deviations, EM runs twice:

1. with one covariance for all the classes, whose target is the identity;
2. with a covariance for each class, whose target is the first result.

Each ν is the one that best predicts a fifth of the rows from the others. The prior only serves to
fill the missing entries in. What comes out is the last E step, which stands in for the sample
moments, so one EM serves every ridge, pooling and penalty.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.inputs.checks import ADD_A_RIDGE, Names, SingularCovarianceError
from sqda.solvers.inputs.covariances import DenseCovariances, Moments
from sqda.solvers.linalg import diagonals, inverses, log_dets, outers, symmetric

# The values of ν to try, as multiples of a covariance's real rows. The search moves on to a weaker
# prior while that gains the held-out rows this much log likelihood.
_STRENGTHS = (30, 3, 1, *10.0 ** -np.arange(0.5, 2.1, 0.5), *10.0 ** -np.arange(3, 9))
_WORTHWHILE = 0.5
_HOLD_OUT_EVERY = 5
# Squared distances, in standard deviations, that differ by less than this are equal.
_TIED = 1e-9
# Under a prior, EM stops once a step gains less log likelihood than this for each parameter. That
# is a tenth of what sampling error alone is worth. With few rows the bound for each cell is less.
_GAIN_PER_PARAMETER = 0.05
_GAIN_PER_CELL = 3e-3
_MOST_STEPS = 200
# Without a prior the answer is the maximum likelihood, and is found closely.
_EXACT_GAIN_PER_CELL = 1e-14
_MOST_EXACT_STEPS = 5000
_SINGULAR = 1e-10
_MOST_INFORMATION = 2.0
_LEAVE_OUT = "leave out the columns that are mostly missing"


class Filled(NamedTuple):
    """Rows with their missing entries at the conditional means, and each row's log det Θ_mm.

    A filled row's xᵀ Θ x is the squared distance of its observed entries. `spread` is the weighted
    sum of the conditional covariances, if weights were given.
    """

    rows: Floats
    log_dets: Floats
    spread: Floats


def fill(X: Floats, mean: Floats, precision: Floats, weights: Floats | None = None) -> Filled:
    """Centre some rows, in which NaN marks a missing entry, and fill them in."""
    from sqda.solvers.kernels.conditioning import fill_rows

    rows = np.subtract(X, mean, order="C")
    spread = np.zeros((0, 0) if weights is None else precision.shape)
    shares = np.empty(0) if weights is None else weights
    log_dets = fill_rows(rows, np.require(precision, requirements=["C", "W"]), shares, spread)
    return Filled(rows, log_dets, spread if weights is None else spread + np.tril(spread, -1).T)


def marginals(X: Floats, means: Floats, precisions: Floats) -> Floats:
    """Return the observed entries' squared distances, and the log det Θ_mm, as (2, n, K).

    The K `means` may share one precision.
    """
    parts = np.empty((2, len(X), len(means)))
    for k, (mean, precision) in enumerate(zip(means, cycle(precisions))):
        rows, parts[1, :, k], _ = fill(X, mean, precision)
        parts[0, :, k] = np.einsum("ij,ij->i", rows @ precision, rows)
    return parts


def observed_means(X: Floats, weights: Floats) -> Floats:
    """Return the mean of the values that each column has, or 0, under each row of `weights`."""
    seen = ~np.isnan(X)
    return np.asarray(weights @ np.where(seen, X, 0) / (weights @ seen).clip(1e-300))


def precision_lost(precision: csr_array, missing: Indices) -> tuple[Indices, Floats]:
    """Return the `missing` features with their neighbours, and Θ_·m Θ_mm⁻¹ Θ_m· among those."""
    own = precision[missing]
    touched = np.unique(own.indices).astype(np.intp)
    rows = own.toarray()[:, touched]
    factor = np.linalg.cholesky(rows[:, touched.searchsorted(missing)])
    root = solve_triangular(factor, rows, lower=True, check_finite=False)
    return touched, root.T @ root


@dataclass(frozen=True)
class Coverage:
    """How well the rows cover each pair of features.

    `together`, (K, p, p), is the share of a class's rows that have both. `prior_share` is the share
    of the Gaussians that came from a prior.
    """

    together: Floats
    prior_share: float

    @property
    def information(self) -> Floats:
        """The variance of a chance correlation in complete rows, over that of EM's, (K, p, p).

        Where a share f has both, the observed rows alone give f. The prior shrinks EM's by a
        further f / (f + prior_share (1 − f)).
        """
        f = self.together.clip(1e-9)
        return np.asarray((f + self.prior_share * (1 - f)) ** 2 / f).clip(max=_MOST_INFORMATION)

    def report(self, names: Names) -> None:
        """Warn of what the rows cannot tell. With no prior to tell it either, raise an error."""

        def tell(finding: str, count: int, outcome: str) -> None:
            if count > 1:
                finding += f" ({count:,} such cases in all)"
            if not self.prior_share:
                cause = f"{finding}, so the likelihood has no single maximum."
                raise SingularCovarianceError(Message(cause, ADD_A_RIDGE, _LEAVE_OUT))
            warnings.warn(Message(f"{finding}. {outcome}", "add rows", _LEAVE_OUT), stacklevel=6)

        unseen = diagonals(self.together) == 0
        if len(empty := np.flatnonzero(unseen.all(axis=0))):
            finding = f"No row has a value of {names.feature(empty[0])}"
            tell(finding, len(empty), "It counts as constant.")
        if len(lacking := np.argwhere(unseen & ~unseen.all(axis=0))):
            k, j = lacking[0]
            finding = f"No row of {names.label(k)} has a value of {names.feature(j)}"
            tell(finding, len(lacking), "The class takes the mean and variance of the others.")
        apart = (self.together == 0) & ~unseen[:, :, None] & ~unseen[:, None, :]
        if self.prior_share:  # a class then takes the others' word for a pair
            apart &= ~self.together.any(axis=0)
        if len(pairs := np.argwhere(np.triu(apart))):
            k, i, j = pairs[0]
            where = "" if self.prior_share else names.of_class(k)
            finding = f"No row{where} has both {names.feature(i)} and {names.feature(j)}"
            count = len(np.unique(pairs[:, 1:], axis=0))
            tell(finding, count, "Nothing shows whether such a pair is an edge.")


class Expectation(NamedTuple):
    """An E step: the complete rows' moments, and the log likelihood of the Gaussians behind it."""

    means: Floats
    covariances: Floats
    log_likelihood: float


class Prior(NamedTuple):
    """So many imaginary `rows`, with the `target` covariance, for one `shared` Gaussian or each."""

    rows: float
    target: Floats
    shared: bool


class IncompleteRows:
    """Some weighted rows, class by class. NaN marks a missing value."""

    def __init__(self, X: Floats, codes: Indices, weights: Floats, n_classes: int) -> None:
        self._classes = [(X[own], weights[own]) for own in codes == np.arange(n_classes)[:, None]]
        self.counts = np.bincount(codes, weights, n_classes).astype(float)
        self.n_cells = float(weights @ np.isfinite(X).sum(axis=1))

    def expect(self, means: Floats, covariances: Floats) -> Expectation:
        """Take the E step, under one covariance or K. The likelihood omits its constant."""
        stop_if_abandoned()
        precisions, volumes = inverses(covariances), log_dets(covariances)
        new_means, scatters, deviance = means.copy(), [], 0.0
        for k, (X, weights) in enumerate(self._classes):
            own, shares = k % len(precisions), weights / (self.counts[k] or 1)
            filled, lost, spread = fill(X, means[k], precisions[own], shares)
            shift, products = shares @ filled, (filled.T * shares) @ filled
            deviance += self.counts[k] * (
                np.vdot(products, precisions[own]) + volumes[own] + shares @ lost
            )
            new_means[k] += shift
            scatters.append(products + spread - np.outer(shift, shift))
        return Expectation(new_means, symmetric(np.array(scatters)), -deviance / 2)

    def maximize(self, expected: Expectation, prior: Prior) -> Floats:
        """Take the M step for the covariances. The means are the expected ones."""
        counts, sums = self.counts, self.counts[:, None, None] * expected.covariances
        if prior.shared:
            counts, sums = counts.sum(keepdims=True), sums.sum(axis=0, keepdims=True)
        return np.asarray((sums + prior.rows * prior.target) / (counts + prior.rows)[:, None, None])

    def steps(self, expected: Expectation, prior: Prior) -> Iterator[Expectation]:
        """Yield EM's E steps, whose log likelihoods count the prior's rows too."""
        while True:
            covariances, imagined = self.maximize(expected, prior), 0.0
            if prior.rows:
                traces = np.einsum("kij,ij->k", inverses(covariances), prior.target)
                imagined = -prior.rows * np.sum(traces + log_dets(covariances)) / 2
            elif np.linalg.eigvalsh(covariances).min() < _SINGULAR:
                cause = (
                    "With these values missing, the likelihood has no maximum: a class has too "
                    "few rows, or collinear features."
                )
                raise SingularCovarianceError(Message(cause, ADD_A_RIDGE))
            expected = self.expect(expected.means, covariances)
            yield expected._replace(log_likelihood=expected.log_likelihood + imagined)

    def log_likelihood(self, means: Floats, covariances: Floats) -> float:
        """Return what `expect` would, and more quickly."""
        precisions, volumes, deviance = inverses(covariances), log_dets(covariances), 0.0
        for k, (X, weights) in enumerate(self._classes):
            own = k % len(precisions)
            squares, lost = marginals(X, means[k, None], precisions[own, None])
            deviance += weights @ (squares + lost + volumes[own])[:, 0]
        return -deviance / 2


def expected_moments(
    X: Floats, codes: Indices, weights: Floats, n_classes: int, with_prior: bool
) -> tuple[Moments, Coverage]:
    """Return the moments that these rows are expected to have once complete."""
    members = weights * (codes == np.arange(n_classes)[:, None])
    centres, deviations = _observed_moments(X, codes, members)
    z = (X - centres[codes]) / np.where(deviations > 0, deviations, 1)[codes]
    rows, p = IncompleteRows(z, codes, weights, n_classes), X.shape[1]
    if with_prior:
        held_out = weights * _held_out_shares(X, z, codes, weights.sum())
        train, test = (
            IncompleteRows(z[part > 0], codes[part > 0], part[part > 0], n_classes)
            for part in (weights - held_out, held_out)
        )
        expected, prior_share = _under_priors(rows, train, test, p)
    else:
        expected, prior_share = rows.expect(np.zeros(centres.shape), np.eye(p)[None]), 0.0
        if deviations.all():  # or else the solver will name the constant feature
            steps = rows.steps(expected, Prior(0.0, np.eye(p), shared=False))
            expected = _converged(steps, _EXACT_GAIN_PER_CELL * rows.n_cells, _MOST_EXACT_STEPS)
    seen = np.isfinite(X).astype(float)
    together = np.array([(seen[w > 0].T * w[w > 0]) @ seen[w > 0] / w.sum() for w in members])
    covariances = DenseCovariances(expected.covariances * outers(deviations))
    moments = Moments(rows.counts, centres + deviations * expected.means, covariances)
    return moments, Coverage(together, prior_share)


def _observed_moments(X: Floats, codes: Indices, members: Floats) -> tuple[Floats, Floats]:
    """Return each class's means and deviations of the observed values, both (K, p).

    A class borrows the others' mean where it has no value, and their deviation where it has one.
    """
    seen = np.isfinite(X)
    sizes, n_rows = members @ seen, np.maximum(members, members > 0) @ seen

    def overall(values: Floats, counts: Floats) -> Floats:
        return np.asarray((counts * values).sum(axis=0) / counts.sum(axis=0).clip(1e-300))

    # Measured from a value of its own, a constant feature has a variance of exactly zero.
    origins = np.nan_to_num([np.fmin.reduce(X[own > 0]) for own in members])
    means = origins + observed_means(X - origins[codes], members)
    variances = observed_means((X - means[codes]) ** 2, members)
    means = np.where(sizes > 0, means, overall(means, sizes))
    return means, np.sqrt(np.where(n_rows > 1, variances, overall(variances, sizes * (n_rows > 1))))


def _held_out_shares(X: Floats, z: Floats, codes: Indices, n_rows: float) -> Floats:
    """Return how much of each row to hold out, whatever the order of the rows and of the columns.

    A class's rows are ranked by their distance from its centre, and every fifth rank is held out.
    Copies of a row share a rank, since one would otherwise predict another. But where the columns
    have so few values that rows must recur, copies are separate cases, and each gives a fifth.
    """
    n_possible = math.prod(len(np.unique(column)) for column in X.T)
    if n_possible <= int(n_rows):
        return np.full(len(X), 1 / _HOLD_OUT_EVERY)
    distances = np.nansum(z**2, axis=1)
    order = np.lexsort((distances, codes))
    is_new = np.abs(np.diff(distances[order], prepend=-1)) > _TIED
    ranks = is_new.cumsum()[np.argsort(order)]
    return np.where(ranks % _HOLD_OUT_EVERY == 2, 1.0, 0.0)


def _under_priors(
    rows: IncompleteRows, train: IncompleteRows, test: IncompleteRows, p: int
) -> tuple[Expectation, float]:
    """Run both stages. Return the last E step, and the smaller share that a prior had."""
    K = len(rows.counts)
    target = trial_target = np.eye(p)
    expected = trial = train.expect(np.zeros((K, p)), target[None])
    strengths = []
    for shared in [True, False][: min(K, 2)]:
        n_gaussians = 1 if shared else K
        size, n_parameters = rows.counts.sum() / n_gaussians, n_gaussians * p * (p + 3) / 2
        enough = min(_GAIN_PER_PARAMETER * n_parameters, _GAIN_PER_CELL * rows.n_cells)
        trial, trial_prior = _best_prior(train, test, trial, Prior(size, trial_target, shared))
        prior = trial_prior._replace(target=target)
        expected = _converged(rows.steps(trial if shared else expected, prior), enough, _MOST_STEPS)
        target = rows.maximize(expected, prior)[0]
        trial_target = train.maximize(trial, trial_prior)[0]
        strengths.append(prior.rows / size)
    return expected, min(strengths) / (1 + min(strengths))


def _best_prior(
    train: IncompleteRows, test: IncompleteRows, expected: Expectation, unit: Prior
) -> tuple[Expectation, Prior]:
    """Run EM on `train`, with ever less of a prior, for as long as that predicts `test` better."""
    priors, at = [unit._replace(rows=unit.rows * strength) for strength in _STRENGTHS], 0
    while True:
        trials = (train.maximize(expected, prior) for prior in priors[at:])
        scores = (test.log_likelihood(expected.means, covariances) for covariances in trials)
        n_better = len(list(takewhile(lambda two: two[1] > two[0] + _WORTHWHILE, pairwise(scores))))
        if not n_better:
            return expected, priors[at]
        at += n_better
        expected = train.expect(expected.means, train.maximize(expected, priors[at]))


def _converged(steps: Iterator[Expectation], enough: float, most: int) -> Expectation:
    for before, after in pairwise(islice(steps, most)):
        if after.log_likelihood - before.log_likelihood <= enough:
            return after
    cause = f"EM was still improving after {most:,} steps, so the covariances are rough."
    warnings.warn(Message(cause, _LEAVE_OUT), ConvergenceWarning, stacklevel=2)
    return after
