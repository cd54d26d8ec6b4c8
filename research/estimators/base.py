"""What every estimator of ours promises beyond scikit-learn's contract.

Its older pickles open, a fit that fails leaves it as it was, and it answers the few questions from
which `sqda.explain` builds its tables, plots and reports.

`GaussianEstimator` adds the scikit-learn methods of those whose model is one Gaussian per class.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, NamedTuple, NotRequired, Self, TypedDict, TypeVar, cast

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sqda.estimators.features import members_of
from sqda.estimators.gaussian import Gaussians
from sqda.estimators.inputs import TrainingSet, check_training_set, given_names
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.warning_filters import filters_kept
from sqda.solvers import Result
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import masked_as_nan
from sqda.solvers.paths import warn_if_unconverged

F = TypeVar("F", bound=Callable[..., Any])
_DIFFERENCES = (
    "An edge here is a pair whose entry of the precision matrix differs between the classes: an "
    "interaction of the decision rule. Any other pair, even across communities, may be dependent, "
    "but has the same entry in every class."
)
_GIVEN_FACTORS = (
    "An edge here is a pair that still depends on each other once hidden factors, as well as the "
    "other features, are held fixed."
)


@dataclass(frozen=True)
class Outline:
    """How a fitted model came about. What does not apply to it is None."""

    # Whether it is one Gaussian a class or part, so that it has a graph even if that has no edge.
    is_gaussian: bool = False
    # The names of a mixture's parts, which its `_edges` and `priors_` have in place of the classes.
    parts: list[str] | None = None
    normal_scores: bool = False
    # Whether covariates were taken out of the features.
    adjusted: bool = False
    gap: float | None = None
    # What an edge means, unless that is plain dependence; and whether it is a class difference.
    edge_meaning: str = ""
    differential: bool = False
    # Each pair's probability of being an edge, (p, p).
    probabilities: Floats | None = None
    tree: Any = None  # community Bayes's `FeatureTree`
    # The parameters that a search chose, and the held-out rows by true and predicted class.
    chosen: dict[str, Any] = field(default_factory=dict)
    confusion: Floats | None = None
    # By how many standard errors it beats guessing on those rows.
    signal: float | None = None
    # Tables of candidates, each with a column `chosen`. The first has `edges` and any losses; the
    # second a parameter, `mean` and `std`; the third `edges`, `share`, `error` and `brier_score`.
    edge_curve: Columns | None = None
    score_curve: Columns | None = None
    frontier: Columns | None = None

    def refuse_mixture(self, what: str, reason: str) -> None:
        """Raise an error if the model is a mixture, which lacks `what` for this `reason`."""
        if self.parts:
            raise ValueError(
                f"A mixture has no {what}, since {reason}. Its interactions can be read; for more, "
                "fit one Gaussian a class with AutoSQDA, or sqda fit --model auto."
            )


class Terms(NamedTuple):
    """The parts of a classifier's log odds.

    `names` has the (kind, name) of each, the baseline first. `split(X, a, b)` returns their values,
    (n, terms), in each row's log odds of class a against class b. `note` is any caveat.
    """

    names: list[tuple[str, str]]
    split: Callable[[NDArray[Any], Indices, Indices], Floats]
    note: str = ""


class Estimator(BaseEstimator):
    """The base of every estimator. `sqda.explain` calls its private methods once it is fitted."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A parameter that is newer than the pickle takes its default."""
        super().__setstate__(type(self)().get_params(deep=False) | state)

    def _outline(self) -> Outline:
        """Only a search keeps these, and not in the files of the first releases."""
        confusion, signal = (getattr(self, name, None) for name in ("cv_confusion_", "cv_signal_"))
        return Outline(confusion=confusion, signal=signal)

    def _edges(self) -> tuple[Indices, Floats]:
        """Return the edges as columns i < j, (E, 2), and their partial correlations, (K, E)."""
        raise NotImplementedError

    def _strengths(self, partial: Floats) -> Floats:
        """Return each edge's size, here the root mean square of its `partial` correlations."""
        return np.asarray(np.sqrt(np.mean(partial**2, axis=0)))

    def _communities(self) -> list[Indices]:
        """Return the groups of columns that the model takes as independent."""
        raise NotImplementedError

    def _was_fitted_to(self, X: Any, members: NDArray[Any]) -> bool:
        """Tell whether these seem to be the training rows. `members` marks each class's, (K, n)."""
        raise NotImplementedError

    def _terms(self, incomplete: bool = False) -> Terms:
        """Return the parts of its log odds, for rows that may be `incomplete`."""
        raise ValueError(f"A {type(self).__name__} does not classify. Fit AutoSQDA or SQDA.")

    def _without_search(self) -> "Estimator":
        """Return an unfitted estimator that fits the same model at once, on one worker."""
        return self._recast(type(self))

    def _recast(self, kind: type["Estimator"], **changes: Any) -> "Estimator":
        """Return a `kind` with those of these parameters that it takes, and what was chosen."""
        given = self.get_params(deep=False) | self._outline().chosen | changes | {"n_jobs": 1}
        taken = kind().get_params(deep=False)
        return kind(**{name: value for name, value in given.items() if name in taken})


def all_or_nothing(fit: F) -> F:
    """Make a `fit` that raises, or is interrupted, leave its estimator as it was.

    One that succeeds forgets how the command line read the last fit's table.
    """

    @wraps(fit)
    def guarded(self: Estimator, *arguments: Any, **keywords: Any) -> Any:
        before = dict(vars(self))
        for name in ("fill_values_", "reading_"):
            self.__dict__.pop(name, None)
        try:
            with filters_kept():
                return fit(self, *arguments, **keywords)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(F, guarded)


class Tuned(Estimator):
    """A classifier that chooses its parameters by cross-validation."""

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate, and fit the best candidate to all rows. `groups` go to the splitter."""
        return self._tune(check_training_set(self, X, y, sample_weight), groups)

    def _tune(self, data: TrainingSet, groups: ArrayLike | None) -> Self:
        raise NotImplementedError


class Fit(TypedDict):
    """What one fit leaves on its estimator, under the names that model files store.

    The four from `lam_` on are the solver's certificate, which DRDA has no need of.
    """

    _model: Gaussians
    s_: NotRequired[float]
    lam_: NotRequired[float]
    gap_: NotRequired[float]
    converged_: NotRequired[bool]
    n_iter_: NotRequired[int]
    cv_confusion_: NotRequired[Floats]
    cv_signal_: NotRequired[float]


def certified_fit(model: Gaussians, result: Result, tol: float) -> Fit:
    """Return the fit that a solver found, with a warning if it fell short."""
    warn_if_unconverged(result, tol)
    return Fit(
        _model=replace(model, differential=result.differential, low_rank=result.low_rank),
        lam_=result.lam,
        gap_=result.gap,
        converged_=result.converged,
        n_iter_=max(result.n_iter, 1),  # scikit-learn counts a closed form as one
    )


class GaussianEstimator(Estimator):
    """Inspection, for estimators whose `fit` ends in `_adopt`.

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
        return gaussians(self).edge_blocks.components()

    def partial_correlations(self) -> tuple[Indices, Floats]:
        """Return the edges as columns i < j of X, (E, 2), and each class's values, (K, E).

        The penalty shrinks a small class more, so compare classes by `class_differences` instead.
        """
        pairs, values = gaussians(self).edge_blocks.partial_correlations()
        return self.kept_features_[pairs], values

    def graph(self) -> nx.Graph:
        """Return the graph of interactions, whose nodes are the kept columns' names or positions.

        An edge has `partial_correlations`, one for each class, and as its `weight` their root mean
        square. Under `DifferenceNorm`, the weight measures how far the classes' entries differ.
        Where an edge does not mean plain dependence, the graph's `edge_meaning` says what it does.
        """
        pairs, partials = self.partial_correlations()
        nodes = given_names(self) or range(self.n_features_in_)
        weights, meaning = self._strengths(partials), self._outline().edge_meaning
        graph = nx.Graph(**{"edge_meaning": meaning} if meaning else {})
        graph.add_nodes_from(nodes[j] for j in self.kept_features_)
        edges = zip(pairs, weights.tolist(), partials.T.tolist(), strict=True)
        for (i, j), weight, values in edges:
            graph.add_edge(nodes[i], nodes[j], weight=weight, partial_correlations=tuple(values))
        return graph

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "model"
        return tags

    def _adopt(self, fit: Fit) -> Self:
        """Become this fit."""
        self.__dict__.update(fit)
        return self

    def _outline(self) -> Outline:
        model, meanings = self._model, []
        if model.differential:
            meanings.append(_DIFFERENCES)
        if model.low_rank is not None:
            meanings.append(_GIVEN_FACTORS)
        return replace(
            super()._outline(),
            is_gaussian=True,
            normal_scores=model.features is not None and model.features.knots is not None,
            gap=getattr(self, "gap_", None),
            edge_meaning=" ".join(meanings),
            differential=model.differential,
        )

    def _strengths(self, partial: Floats) -> Floats:
        """For differences, the entries' standard deviation, scaled as a partial correlation."""
        if not self._model.differential:
            return super()._strengths(partial)
        pairs, entries = self._model.edge_blocks.edges()
        roots = np.sqrt(self._model.edge_blocks.diagonal.mean(axis=0))
        return np.asarray(entries.std(axis=0) / roots[pairs].prod(axis=1))

    def _edges(self) -> tuple[Indices, Floats]:
        return self.partial_correlations()

    def _communities(self) -> list[Indices]:
        return [self.kept_features_[group] for group in members_of(self.components_)]

    def _was_fitted_to(self, X: Any, members: NDArray[Any]) -> bool:
        """They are if they have the model's class means, in the columns that are complete."""
        rows = self._model.features_of(np.asarray(masked_as_nan(X)))
        means = members @ rows / members.sum(axis=1)[:, None]
        errors = np.abs(means - self._class_means()) / self._model.scale
        return bool(np.fmax.reduce(errors, axis=None) <= 1e-5)

    def _class_means(self) -> Floats:
        return self._model.means

    def _precisions(self) -> BlockDiagonal:
        return gaussians(self).precisions.scaled(1 / self._model.scale)


def gaussians(estimator: GaussianEstimator) -> Gaussians:
    """Return a fitted estimator's model."""
    check_is_fitted(estimator)
    return estimator._model  # noqa: SLF001
