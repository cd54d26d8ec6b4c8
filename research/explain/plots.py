"""Plots of a fitted model. Each takes an `ax`, and returns it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqda.classifiers.inputs import feature_names, kept_names
from sqda.explain.overview import frontier_rows
from sqda.explain.structure import communities, interactions
from sqda.figures import models
from sqda.figures.matrices import heat_map
from sqda.figures.style import axes_or_new, literal
from sqda.figures.trees import dendrogram

__all__ = ["plot_communities", "plot_confusion", "plot_cv", "plot_heat_map", "plot_network"]

_MOST_HEAT_MAP_FEATURES = 300


def plot_cv(model: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Draw the cross-validated score along the path, at the other parameters' chosen values.

    For `AutoSQDA`, draw its frontier.
    """
    if not hasattr(model, "cv_results_"):
        raise ValueError(
            "This model has no cross-validation; fit SQDACV, DRDACV or CommunityBayesCV."
        )
    if hasattr(model, "frontier_"):
        rows = pd.DataFrame(frontier_rows(model))
        curves = {"error": rows["error"], "Brier score": rows["brier_score"]}
        ax = models.edge_curves(rows["edges"], curves, rows["edges"][rows["chosen"]].item(), ax)
        ax.set_ylabel("cross-validated loss")
        return ax
    table = pd.DataFrame(model.cv_results_)
    x, others = (
        ("alpha", ["ridge", "pooling"]) if "alpha" in table else ("n_communities", ["params"])
    )
    settings = table[others].astype(str)
    curve = table[(settings == settings.iloc[model.best_index_]).all(axis=1)]
    chosen = table[x].iloc[model.best_index_]
    ax = models.score_curve(curve[x], curve["mean_test_score"], curve["std_test_score"], chosen, ax)
    if x == "alpha":
        ax.set_xscale("symlog", linthresh=0.01, linscale=0.3)
        ax.set_xlim(1.2, -0.002)
    ax.set_xlabel("alpha, from naive Bayes (1) to QDA (0)" if x == "alpha" else "communities")
    return ax


def plot_confusion(
    model: BaseEstimator, X: ArrayLike, y: ArrayLike, ax: Axes | None = None
) -> Axes:
    """Draw the counts of each true class against each predicted one."""
    labels = np.union1d(model.classes_, np.asarray(y))
    counts = pd.crosstab(np.asarray(y), model.predict(X))
    return models.confusion(counts.reindex(labels, columns=labels, fill_value=0), ax)


def plot_heat_map(model: BaseEstimator, label: object, ax: Axes | None = None) -> Axes:
    """Draw one class's partial correlations, among the 300 most strongly linked features."""
    edges, names, column = interactions(model), kept_names(model), f"class {label}"
    if column not in edges:
        raise ValueError(f"There is no class {label!r}; choose from {model.classes_.tolist()}.")
    title = column
    if len(names) > _MOST_HEAT_MAP_FEATURES:
        ranked = dict.fromkeys([*edges[["source", "target"]].to_numpy().ravel(), *names])
        kept = set(list(ranked)[:_MOST_HEAT_MAP_FEATURES])
        names, title = [n for n in names if n in kept], f"{column}, {len(kept)} features"
    i, j = (pd.Index(names).get_indexer(edges[end]) for end in ("source", "target"))
    shown, matrix = (i >= 0) & (j >= 0), np.zeros((len(names), len(names)))
    matrix[i[shown], j[shown]] = edges[column][shown]
    ax = axes_or_new(ax, 4.6, 3.9)
    limit = np.abs(edges.iloc[:, 3:].to_numpy()).max(initial=0) or 1.0
    image = heat_map(ax, matrix + matrix.T, limit, names)
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.8)
    ax.set_title(literal(title))
    return ax


def plot_network(model: BaseEstimator, n_edges: int = 40, ax: Axes | None = None) -> Axes:
    """Draw the strongest interactions."""
    return models.network(interactions(model).head(n_edges), ax)


def plot_communities(model: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Draw community Bayes's tree with its cut, or else the sizes of the communities."""
    groups = communities(model)
    if tree := getattr(model, "tree_", None):
        return dendrogram(tree.merges, tree.top, len(groups), feature_names(model), ax)
    return models.group_sizes([len(group) for group in groups], ax)
