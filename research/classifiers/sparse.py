"""Sparse quadratic discriminant analysis."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sqda.classifiers.fitting import FixedClassifier
from sqda.classifiers.tuning.grid_search import TunedClassifier
from sqda.classifiers.tuning.scoring import Scoring
from sqda.estimators.base import Estimator
from sqda.estimators.parameters import POOLINGS, RIDGE, RIDGES, Priors
from sqda.estimators.regularizers import SparseParameters, SparseRegularizer
from sqda.solvers.inputs.checks import check_number


@dataclass(eq=False, repr=False)
class SQDA(SparseParameters, FixedClassifier):
    """One sparse precision matrix per class, with a shared graph.

    `standardize=False, ridge=0` is the model of Le and Hastie exactly.

    Parameters
    ----------
    alpha : float from 0 to 1
        λ / λ_max. 1 is naive Bayes and 0 is QDA.
    standardize : bool
        Whether to penalise in units of the pooled within-class standard deviations.
    ridge : float
        This multiple of the mean pooled variance is added to every variance.
    pooling : float from 0 to 1
        How far each covariance moves toward the pooled one. With alpha=0, 1 is LDA.
    l1 : float from 0 to 1
        The penalty on single entries, as a share of the λ_max that the data have without it.
    norm : EdgePenalty or MatrixPenalty, optional
        The penalty; by default the paper's `GroupNorm()`. With `DifferenceNorm()`, an
        edge is a pair whose entries differ between the classes, and alpha=1 is LDA with class
        variances. Where no λ leaves no edge, λ_max is that of the group norm.
    edge_weights : array or DataFrame of shape (p, p), optional
        Symmetric factors on the edges' penalties. 0 frees an edge, which alpha=1 then keeps, and
        inf forbids it. A DataFrame's rows and columns are matched to the features by name.
    adaptive : bool
        Whether to divide each edge's penalty by its ‖θ_ij‖₂² at alpha=0 and 0.3 more ridge, so that
        strong edges are hardly shrunk. Useful alphas then reach down to about 10⁻⁶.
    normal_scores : bool
        Whether to replace each feature by Φ⁻¹ of its mid-rank among the training rows.
    max_features : int, optional
        Keep only so many columns: those whose mean or spread differs most between the classes.
    degrees_of_freedom : float, optional
        Score rows by Student's t with this ν, which has heavier tails than the Gaussian.
    temperature : float
        Divides the log densities. Above 1, the probabilities are less confident.
    priors : dict, Series or array of shape (K,), optional
        The class probabilities, if not their shares of the rows. A dict or a Series is matched to
        the classes by label, and an array follows their sorted order.
    missing : {"error", "model"}
        With "model", X may hold NaN. EM then estimates the means and covariances, and a row is
        classified by the values that it has. docs/missing.md has the method and its assumptions.
    solver : str or Solver
        As for `sqda.solvers.solve`.
    tol : float
        The largest duality gap that counts as converged.
    max_iter : int, optional
        The most iterations for a block; each solver has its own default.
    n_jobs : int, optional
        joblib workers over the blocks.

    Attributes
    ----------
    lam_, gap_, converged_, n_iter_
        λ and the certificate, for the standardised, pooled and ridged covariances. With missing
        values those are EM's, which the gap takes as given.
    s_ : float
        The paper's standardised tuning parameter. NaN where QDA does not exist, or p > 512.
    precisions_, sparse_precisions_, means_, priors_, classes_
        The model, in the data's units. `graph()` has its edges.

    Raises
    ------
    ValueError
        If a parameter is out of range, or X holds a value that it may not. `fit` raises these.
    SingularCovarianceError
        If a class's covariance is singular in a way that the penalty does not repair.
    BlockTooLargeError
        If a connected block of the graph would not fit in memory.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA(alpha=0.5).fit(X, y)
    >>> model.precisions_.shape, model.converged_
    ((3, 4, 4), True)
    """

    alpha: float = 0.1
    _: KW_ONLY
    ridge: float = RIDGE
    pooling: float = 0.0
    adaptive: bool = False
    normal_scores: bool = False
    max_features: int | None = None
    degrees_of_freedom: float | None = None
    temperature: float = 1.0
    priors: Priors | None = None


@dataclass(eq=False, repr=False)
class SQDACV(SparseParameters, TunedClassifier):
    """`SQDA` with `alpha`, `ridge` and `pooling` chosen by cross-validation.

    Ties go to the larger alpha, then the larger pooling, then the larger ridge.

    Parameters
    ----------
    alphas : array, optional
        Every value given is tried. The default runs from 1 to 0, and stops once the held-out
        Brier score has clearly turned.
    ridges, poolings : arrays
        The values of `ridge` and of `pooling` to try.
    cv : int, splitter or list of splits
        An integer gives stratified folds in the rows' order, which keep `groups` whole. None is 5.
    scoring : str, callable or None
        A scikit-learn scorer, which sees the held-out answers but not the rows. None is accuracy.
    standardize, l1, norm, edge_weights, priors, missing, solver, tol, max_iter
        As for `SQDA`, whose attributes this has too.
    cv_tol : float
        The gap inside cross-validation. Close calls, and the final fit, are solved to `tol`.
    n_jobs : int, optional
        joblib workers over the folds' paths, and then over the final fit's blocks.

    Attributes
    ----------
    alpha_, ridge_, pooling_, best_score_, best_index_
        The chosen candidate.
    cv_results_ : dict of arrays
        One row per candidate: `alpha`, `ridge`, `pooling`, `mean_test_score`, `std_test_score`,
        `split<i>_test_score`, `mean_test_error`, `mean_edges` and `n_unconverged`. A score is NaN
        where a path had stopped.
    cv_confusion_ : array of shape (K, K)
        The chosen candidate's held-out rows, by true class and predicted class.
    cv_signal_ : float
        By how many standard errors it beats guessing on those rows. Below 3, `fit` gives a
        `NoSignalWarning`.

    Raises
    ------
    ValueError
        As for `SQDA`, or if no candidate can be scored.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDACV
    >>> X, y = load_iris(return_X_y=True)
    >>> SQDACV(alphas=[1, 0], ridges=[0.03], poolings=[0]).fit(X, y).alpha_
    0.0
    """

    # Below 0.01 the graph is nearly full, and 0 has a closed form.
    _DEFAULT_ALPHAS = (*np.geomspace(1, 0.01, 9).tolist(), 0.0)

    alphas: ArrayLike | None = None
    ridges: ArrayLike = RIDGES
    poolings: ArrayLike = POOLINGS
    _: KW_ONLY
    cv: object = 5
    scoring: Scoring = "neg_brier_score"
    priors: Priors | None = None
    cv_tol: float = 1e-4

    def _search_regularizers(self) -> tuple[SparseRegularizer, SparseRegularizer | None]:
        strict = replace(self._regularizer(), n_jobs=1)
        loose = replace(strict, tol=check_number(self.cv_tol, "cv_tol"))
        return loose, strict if strict.tol < loose.tol else None

    def _without_search(self) -> Estimator:
        return self._recast(SQDA)
