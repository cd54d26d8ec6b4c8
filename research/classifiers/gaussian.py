"""One Gaussian per class, and the estimator methods that follow from it.

With d_k² = (x − μ_k)ᵀ Θ_k (x − μ_k), a row x goes to the class with the largest

    (½ log det Θ_k − ½ d_k²) / temperature + log π_k.

Heavy tails, with ν degrees of freedom and p features, put (ν + p) log(1 + d_k² / ν) for d_k².
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from sqda.classifiers.base import Estimator
from sqda.classifiers.features import Features
from sqda.classifiers.inputs import check_rows, given_names
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.samples import row_chunks

if TYPE_CHECKING:
    import networkx as nx

# From this many standard deviations on, only a row's direction matters, and its square still fits.
_FAR = 1e60


class Distances(NamedTuple):
    """Some rows' d_k², (n, K), with each class's log det Θ_k, and the number of features."""

    squares: Floats
    log_dets: Floats
    dimension: int

    def log_densities(self, degrees_of_freedom: float | None) -> Floats:
        """Return each class's log density, up to a constant: Student's, or for None Gaussian."""
        nu, squares = degrees_of_freedom, self.squares
        if nu is not None:
            squares = (nu + self.dimension) * np.log1p(squares / nu)
        return 0.5 * (self.log_dets - squares)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The fitted model of the columns, or else of their `features`.

    `means` are in those units, and `precisions` in units of `scale`.
    """

    priors: Floats
    means: Floats
    scale: Floats
    precisions: BlockDiagonal
    features: Features | None = None
    degrees_of_freedom: float | None = None
    temperature: float = 1.0

    def scores(self, X: NDArray[Any]) -> Floats:
        """Return each class's log density plus its log prior, up to a constant for each row."""
        densities = self.distances(X).log_densities(self.degrees_of_freedom)
        return densities / self.temperature + self.log_priors

    def distances(self, X: NDArray[Any]) -> Distances:
        """Return the rows' distances from the classes."""
        squares, centres = np.empty((len(X), len(self.priors))), self.standardized(self.means)
        for rows in row_chunks(*X.shape):
            z = self.standardized(self.features_of(X[rows]))
            for k, centre in enumerate(centres):
                squares[rows, k] = self.precisions.quadratic_form(k, z - centre)
        return Distances(squares, self._log_dets, self.dimension)

    def log_likelihoods(self, X: NDArray[Any]) -> Floats:
        """Return each row's Gaussian log density in each class, (n, K), with every constant."""
        squares = np.empty((len(X), len(self.priors)))
        for rows in row_chunks(*X.shape):
            for k, mean in enumerate(self.means):
                squares[rows, k] = self.precisions.quadratic_form(k, (X[rows] - mean) / self.scale)
        volume = float(np.log(np.sqrt(2 * np.pi) * self.scale).sum())
        return (self._log_dets - squares) / 2 - volume

    @property
    def dimension(self) -> int:
        """The number of features that are not alike in every class."""
        return int(np.isfinite(self._divisor).sum())

    @property
    def log_priors(self) -> Floats:
        """The log π_k."""
        with np.errstate(divide="ignore"):
            return np.log(self.priors)

    def features_of(self, X: NDArray[Any]) -> NDArray[Any]:
        """Return what the model reads of these rows."""
        return self.features.of(X) if self.features else X

    def standardized(self, X: NDArray[Any]) -> Floats:
        """Return rows of features in the units of `precisions`."""
        with np.errstate(over="ignore"):
            z: Floats = np.divide(X, self._divisor, order="C", dtype=float)
        if max(z.max(), -z.min()) > _FAR:
            np.nan_to_num(z, copy=False)
            z /= np.maximum(np.abs(z).max(axis=1, keepdims=True) / _FAR, 1)
        return z

    @cached_property
    def _log_dets(self) -> Floats:
        return self.precisions.log_dets()

    @cached_property
    def _divisor(self) -> Floats:
        """The scale, but infinite for a feature that is alike in every class.

        Such a feature adds one term to every score, and a large one would round the others away.
        """
        if not len(lone := self.precisions.lone_features):
            return self.scale
        diagonal = self.precisions.diagonal
        alike = ((self.means == self.means[0]) & (diagonal == diagonal[0])).all(axis=0)
        divisor = self.scale.copy()
        divisor[lone[alike[lone]]] = np.inf
        return divisor


class GaussianEstimator(Estimator):
    """Inspection, for estimators whose `fit` sets `_model`.

    The arrays below are of `kept_features_` alone, and of their normal scores if the model has any.
    """

    _model: Gaussians

    @property
    def kept_features_(self) -> Indices:
        """The positions of the columns that the model reads: all, unless it has `max_features`."""
        features = gaussians(self).features
        return features.kept if features else np.arange(self.n_features_in_)

    @property
    def priors_(self) -> Floats:
        """The class probabilities π_k."""
        return gaussians(self).priors

    @property
    def means_(self) -> Floats:
        """The class means, (K, p)."""
        return gaussians(self).means

    @property
    def precisions_(self) -> Floats:
        """The precisions in the data's units, (K, p, p), assembled at each access."""
        return self._precisions().dense()

    @property
    def sparse_precisions_(self) -> list[csr_array]:
        """The precisions in the data's units, as one SciPy sparse array per class."""
        return self._precisions().sparse()

    @property
    def components_(self) -> Indices:
        """One label per feature: its connected component in `graph()`."""
        return gaussians(self).precisions.components()

    def partial_correlations(self) -> tuple[Indices, Floats]:
        """Return the edges as columns i < j of X, (E, 2), and each class's values, (K, E).

        The penalty shrinks a small class more, so compare classes by `class_differences` instead.
        """
        pairs, values = gaussians(self).precisions.partial_correlations()
        return self.kept_features_[pairs], values

    def graph(self) -> "nx.Graph":
        """Return the graph of interactions, whose nodes are the kept columns' names or positions.

        An edge has `partial_correlations`, one for each class, and as its `weight` their root mean
        square.
        """
        import networkx as nx

        pairs, partial = self.partial_correlations()
        nodes = given_names(self) or range(self.n_features_in_)
        weights = np.sqrt(np.mean(partial**2, axis=0))
        graph = nx.Graph()
        graph.add_nodes_from(nodes[j] for j in self.kept_features_)
        for (i, j), weight, values in zip(pairs, weights.tolist(), partial.T.tolist(), strict=True):
            graph.add_edge(nodes[i], nodes[j], weight=weight, partial_correlations=tuple(values))
        return graph

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _precisions(self) -> BlockDiagonal:
        return gaussians(self).precisions.scaled(1 / self._model.scale)


class GaussianClassifier(ClassifierMixin, GaussianEstimator):
    """Prediction by the largest score."""

    classes_: NDArray[Any]

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return each row's most probable class."""
        rows = check_rows(self, X)
        labels = np.empty(len(rows), dtype=self.classes_.dtype)
        for run in row_chunks(*rows.shape):
            labels[run] = self.classes_[self._model.scores(rows[run]).argmax(axis=1)]
        return labels

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the posterior probabilities, one column for each of `classes_`."""
        return np.asarray(softmax(self._scores(X), axis=1))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Return the logarithms of the posterior probabilities, without underflow."""
        return np.asarray(log_softmax(self._scores(X), axis=1))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return each class's discriminant score; for two classes, the log odds of the second."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _scores(self, X: ArrayLike) -> Floats:
        rows = check_rows(self, X)
        return self._model.scores(rows)


def gaussians(estimator: GaussianEstimator) -> Gaussians:
    """Return a fitted estimator's model."""
    check_is_fitted(estimator)
    return estimator._model  # noqa: SLF001
