"""Community Bayes: one classifier for each independent group of features."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from sqda.classifiers.communities import FeatureTree, permutation_threshold, similarity_of
from sqda.classifiers.fitting import Classifier
from sqda.classifiers.members import (
    check_member,
    combine,
    common_priors,
    fit_member,
    floored,
    inner_classifier,
    log_factor,
    member_priors,
    takes_missing_values,
)
from sqda.estimators.base import Estimator, Outline, Terms, all_or_nothing
from sqda.estimators.inputs import TrainingSet, check_training_set, feature_names
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.solvers.inputs.checks import row_chunks

T = TypeVar("T")


class CommunityClassifier(Classifier):
    """What community Bayes does once its communities are known."""

    @property
    def threshold_(self) -> float | None:
        """The level of the cut: the similarity of the first merge that it undoes, or 0."""
        if self.tree_ is None:
            return None
        return float(np.append(self.tree_.levels, 0)[-len(self.communities_)])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimators_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = takes_missing_values(self.estimator)
        return tags

    def _outline(self) -> Outline:
        return replace(super()._outline(), tree=self.tree_)

    def _edges(self) -> tuple[Indices, Floats]:
        """They are those of its members that are our own."""
        pairs, values = [np.empty((0, 2), np.intp)], [np.empty((len(self.classes_), 0))]
        for member, features in map(inner_classifier, self.estimators_, self.communities_):
            if isinstance(member, Estimator) and features is not None:
                at, partial = member._edges()
                pairs.append(np.sort(features[at], axis=1))
                values.append(partial)
        return np.concatenate(pairs), np.concatenate(values, axis=1)

    def _communities(self) -> list[Indices]:
        return self.communities_

    def _was_fitted_to(self, X: Any, members: NDArray[Any]) -> bool:
        """They are if they have the class sizes that cross-validation saw."""
        confusion = self._outline().confusion
        return confusion is not None and np.array_equal(members.sum(axis=1), confusion.sum(axis=1))

    def _terms(self, incomplete: bool = False) -> Terms:
        def split(X: NDArray[Any], a: Indices, b: Indices) -> Floats:
            factors = self._log_factors(X)
            logs = np.array(factors if len(factors) == 1 else [floored(f) for f in factors])
            rows, priors = np.arange(len(X)), np.log(self.priors_.clip(1e-300))
            baseline = priors[a] - priors[b]
            return np.column_stack([baseline, *(logs[:, rows, a] - logs[:, rows, b] - baseline)])

        names = np.array(feature_names(self), dtype=object)
        communities = (("community", ", ".join(names[c])) for c in self.communities_)
        return Terms([("baseline", "baseline"), *communities], split)

    def _row_scores(self, rows: NDArray[Any]) -> Floats:
        chunks = (self._log_factors(rows[run]) for run in row_chunks(*rows.shape))
        return np.concatenate([combine(factors, self.priors_) for factors in chunks])

    def _log_factors(self, X: NDArray[Any]) -> list[Floats]:
        members = zip(self.estimators_, self.communities_, strict=True)
        return [log_factor(member, X[:, c].astype(float), self.priors_) for member, c in members]

    def _tree(self, data: TrainingSet) -> FeatureTree:
        return FeatureTree.from_similarity(similarity_of(data, self.correlation), self.linkage)

    def _fit_members(
        self, member: BaseEstimator, data: TrainingSet, communities: list[Indices]
    ) -> Self:
        if data.weights is not None:
            data = data.take(np.flatnonzero(data.weights))
        by_size = sorted(range(len(communities)), key=lambda c: -len(communities[c]))
        labels = data.labels
        tasks = ((member, data.columns(communities[c]), labels, data.weights) for c in by_size)
        fitted = self._run_members(fit_member, tasks, len(communities))
        self.priors_ = common_priors([member_priors(m, labels, data.weights) for m in fitted])
        self.communities_ = communities
        self.estimators_: list[BaseEstimator] = [fitted[at] for at in np.argsort(by_size)]
        return self

    def _run_members(self, function: Callable[..., T], tasks: Iterable[Any], total: int) -> list[T]:
        """A user's member may hold Python's lock, so these run in processes."""
        return run_tasks(
            function, tasks, "Communities", self.n_jobs, total=total, prefer="processes"
        )


@dataclass(eq=False, repr=False)
class CommunityBayes(CommunityClassifier):
    """Split the features into communities, fit a clone of `estimator` on each, and combine them.

    Give at most one of `n_communities`, `threshold`, `significance` and `communities`. With none,
    the tree is cut into ⌈√p⌉ communities.

    Parameters
    ----------
    estimator : classifier with `predict_proba`, optional
        By default, multinomial logistic regression on standardised features: the paper's CLR.
        X may hold NaN if this takes it, as `SQDA(missing="model")` and boosted trees do.
    n_communities : int, optional
        The number of communities into which to cut the tree.
    threshold : float, optional
        The level τ at which to cut the tree, in the units of R̃.
    significance : float, optional
        Cut where independent communities are merged with at most this chance, by permutation.
    communities : sequence of sequences, optional
        Your own partition, by position or by column name.
    linkage : {"average", "single", "complete"}
        How the similarity of two groups of features follows from that of their pairs.
    correlation : {"spearman", "kendall"}
        The rank correlation behind the similarity.
    random_state : int, RandomState or None
        Seeds the permutations.
    n_jobs : int, optional
        joblib workers over the communities.

    Attributes
    ----------
    communities_ : list of arrays
        The features' positions in each community.
    estimators_ : list
        The fitted members, in the same order.
    priors_ : array
        The class probabilities under which the members were fitted.
    tree_ : FeatureTree
        None if the partition was given.
    threshold_ : float
        The level at which the tree was cut, or None likewise.

    Raises
    ------
    ValueError
        If two cuts are given, or the member has no probabilities or hides its priors.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import CommunityBayes
    >>> X, y = load_iris(return_X_y=True)
    >>> len(CommunityBayes(n_communities=2).fit(X, y).estimators_)
    2
    """

    estimator: BaseEstimator | None = None
    n_communities: int | None = None
    threshold: float | None = None
    _: KW_ONLY
    significance: float | None = None
    communities: Sequence[Sequence[int | str]] | None = None
    linkage: str = "average"
    correlation: str = "spearman"
    random_state: int | np.random.RandomState | None = 0
    n_jobs: int | None = None

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the communities, and fit a member to each."""
        member = check_member(self.estimator)
        cuts = self.n_communities, self.threshold, self.significance, self.communities
        if (n_given := sum(cut is not None for cut in cuts)) > 1:
            raise ValueError(
                "Give only one of n_communities, threshold, significance and communities."
            )
        data = check_training_set(self, X, y, sample_weight)
        self.tree_: FeatureTree | None = None
        if self.communities is not None:
            partition = _partition(self.communities, feature_names(self))
            return self._fit_members(member, data, partition)
        self.tree_ = self._tree(data)
        size = self.n_communities if n_given else math.ceil(math.sqrt(self.n_features_in_))
        level = self.threshold
        if self.significance is not None:
            level = permutation_threshold(
                data, self.significance, self.correlation, self.random_state
            )
        return self._fit_members(member, data, self.tree_.cut(size, level))


def _partition(groups: Sequence[Sequence[int | str]], names: list[str]) -> list[Indices]:
    positions: dict[int | str, int] = {key: j for j, name in enumerate(names) for key in (j, name)}
    if any(np.ndim(group) != 1 or not len(group) for group in groups):
        raise ValueError("communities must be a list of non-empty lists of features.")
    if unknown := [key for group in groups for key in group if key not in positions]:
        raise ValueError(f"communities has {unknown[0]!r}; use the columns' names or positions.")
    partition = [np.array([positions[key] for key in group]) for group in groups]
    uses = np.bincount([j for group in partition for j in group], minlength=len(names))
    if (uses != 1).any():
        j = int(np.argmax(uses != 1))
        raise ValueError(f"communities lists {names[j]!r} {uses[j]} times; list each feature once.")
    return partition
