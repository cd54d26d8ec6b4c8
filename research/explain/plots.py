"""Plots of a fitted model. Each takes an `ax`, and returns it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqda.estimators.inputs import feature_names, kept_names
from sqda.explain.arguments import check_model
from sqda.explain.evidence import confusion_table
from sqda.explain.structure import communities, interactions
from sqda.figures.matrices import heat_map
from sqda.figures.models import confusion, dendrogram, network
from sqda.figures.style import BLUE, GREY, MARKERS, ORANGE, PALETTE, axes_or_new, label_of, literal
from sqda.runtime.thresholds import SIGNIFICANT

__all__ = [
    "plot_communities",
    "plot_confusion",
    "plot_cv",
    "plot_edge_curve",
    "plot_heat_map",
    "plot_importance",
    "plot_intervals",
    "plot_network",
]

_SEARCHED = {
    "alpha": "alpha, from naive Bayes (1) to QDA (0)",
    "n_communities": "communities",
    "n_components": "the most parts in a class",
}
_MOST_HEAT_MAP_FEATURES = 300


def plot_cv(model: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Draw the cross-validated score along the path, at the other parameters' chosen values.

    For `AutoSQDA`, draw its frontier.

    Parameters
    ----------
    model : estimator
        A fitted model that was cross-validated.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    ValueError
        If it was not.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import DRDACV
    >>> from sqda.explain.plots import plot_cv
    >>> X, y = load_iris(return_X_y=True)
    >>> ax = plot_cv(DRDACV(ridges=[0.03]).fit(X, y))
    """
    outline = check_model(model)._outline()
    if outline.frontier:
        return plot_edge_curve(model, ax)
    if not (curve := outline.score_curve):
        raise ValueError(
            "This model has no cross-validation; fit SQDACV, DRDACV or CommunityBayesCV."
        )
    name = next(iter(curve))
    x, mean, sd = curve[name], curve["mean"], curve["std"]
    ax = axes_or_new(ax, 5, 3.7)
    ax.fill_between(x, mean - sd, mean + sd, color=BLUE, alpha=0.15, label="± 1 sd over the folds")
    ax.plot(x, mean, "o-", color=BLUE)
    ax.axvline(x[curve["chosen"]][0], color=GREY, linestyle=":", label="chosen")
    if name == "alpha":
        ax.set_xscale("symlog", linthresh=0.01, linscale=0.3)
        ax.set_xlim(1.2, -0.002)
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=_SEARCHED[name], ylabel="cross-validated score (higher is better)")
    ax.legend(frameon=False)
    return ax


def plot_edge_curve(model: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Draw against the number of edges the held-out error, or what a graph's rule goes by.

    Parameters
    ----------
    model, ax
        As for `plot_cv`: here an `AutoSQDA`, an `SQDACV`, or a `JointGraphicalLasso` with a rule.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    ValueError
        If the model did not search over graphs.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import JointGraphicalLasso
    >>> from sqda.explain.plots import plot_edge_curve
    >>> X, y = load_iris(return_X_y=True)
    >>> ax = plot_edge_curve(JointGraphicalLasso().fit(X, y))
    """
    columns = check_model(model)._outline().edge_curve
    if columns is None:
        raise ValueError(
            "This model did not search over graphs; fit AutoSQDA, SQDACV or JointGraphicalLasso()."
        )
    curve = pd.DataFrame(columns)
    edges, losses = curve["edges"], curve.drop(columns=["edges", "chosen"])
    ax = axes_or_new(ax, 5, 3.7)
    for (label, loss), color, marker in zip(losses.items(), PALETTE, MARKERS, strict=False):
        ax.plot(edges, loss, color=color, marker=marker, markersize=4, label=label, clip_on=False)
    ax.axvline(edges[curve["chosen"]].item(), color=GREY, linestyle=":", label="chosen")
    if edges.max() > 100:
        ax.set_xscale("symlog", linthresh=10, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="edges", xlim=(-0.5, 1.1 * edges.max() + 0.5))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    if model._outline().differential:
        ax.set_xlabel("edges: pairs that differ between the classes")
    if "error" in losses:
        ax.set(ylabel="cross-validated loss", ylim=(0, None))
    elif "expected false share" in losses:
        ax.set(ylabel="share of the edges", ylim=(0, None))
    else:
        ax.set_ylabel("score (less is better)")
    return ax


def plot_confusion(
    model: BaseEstimator,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each true class against each predicted one.

    Parameters
    ----------
    model, ax
        A fitted classifier, and where to draw, as for `plot_cv`.
    X, y : arrays, optional
        Rows and their classes; by default the folds' held-out rows.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    ValueError
        If there are no rows, and the model was not cross-validated.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain.plots import plot_confusion
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> ax = plot_confusion(model, X, y)
    """
    if X is not None:
        return confusion(confusion_table(model, X, y), ax)
    counts = check_model(model)._outline().confusion
    if counts is None:
        raise ValueError("This model kept no cross-validated predictions; give X and y.")
    return confusion(pd.DataFrame(counts, model.classes_, model.classes_), ax)


def plot_heat_map(
    model: BaseEstimator,
    label: object = None,
    ax: Axes | None = None,
    *,
    tests: pd.DataFrame | None = None,
) -> Axes:
    """Draw the partial correlations, among the 300 most strongly linked features.

    Parameters
    ----------
    model, tests
        As for `interactions`. Without `tests` the edges have their penalised sizes.
    label : class, optional
        Draw this class's, and not the mean. The penalty shrinks a small class more, so only
        `class_differences` can tell whether two classes differ.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    ValueError
        If there is no such class.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain.plots import plot_heat_map
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> ax = plot_heat_map(model)
    """
    edges, names = interactions(model, by_class=label is not None, tests=tests), kept_names(model)
    column = "partial_correlation" if label is None else f"class {label}"
    if column not in edges:
        labels = model._outline().parts or model.classes_.tolist()
        raise ValueError(f"There is no class {label!r}; choose from {labels}.")
    title = [] if label is None else [column]
    if len(names) > _MOST_HEAT_MAP_FEATURES:
        ranked = dict.fromkeys([*edges[["source", "target"]].to_numpy().ravel(), *names])
        kept = set(list(ranked)[:_MOST_HEAT_MAP_FEATURES])
        names, title = [n for n in names if n in kept], [*title, f"{len(kept)} features"]
    i, j = (pd.Index(names).get_indexer(edges[end]) for end in ("source", "target"))
    shown, matrix = (i >= 0) & (j >= 0), np.zeros((len(names), len(names)))
    matrix[i[shown], j[shown]] = edges[column][shown].fillna(0)
    ax = axes_or_new(ax, *((4.2, 3.4) if len(names) <= 8 else (6.4, 5.6)))
    values = edges.filter(regex="^class ") if label is not None else edges[[column]]
    limit = np.abs(values.fillna(0).to_numpy(float)).max(initial=0) or 1.0
    image = heat_map(ax, matrix + matrix.T, limit, names)
    kind = "penalised partial correlation" if tests is None else "partial correlation"
    ax.figure.colorbar(image, ax=ax, label=f"{kind}; white is no edge", shrink=0.7)
    ax.set_title(literal(", ".join(title)))
    return ax


def plot_network(
    model: BaseEstimator,
    n_edges: int = 40,
    ax: Axes | None = None,
    *,
    tests: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> Axes:
    """Draw the strongest interactions, with their signs and their features' communities.

    Parameters
    ----------
    model, tests, ax
        As for `plot_heat_map`.
    n_edges : int
        The most edges to draw.
    stability, differences : DataFrame, optional
        As for `interactions`. They mark the unstable and the differing edges.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    NotFittedError
        If the model is not fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain.plots import plot_network
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> ax = plot_network(model)
    """
    edges = interactions(
        model, by_class=False, tests=tests, stability=stability, differences=differences
    )
    if tests is not None:
        edges["strength"] = edges["partial_correlation"].abs().fillna(0) + 1e-12
    return network(edges.nlargest(n_edges, "strength"), communities(model), ax)


def plot_intervals(tests: pd.DataFrame, n_edges: int = 20, ax: Axes | None = None) -> Axes:
    """Draw partial correlations with their 95% intervals, the largest first; hollow if in doubt.

    Parameters
    ----------
    tests : DataFrame
        What `edge_tests` returned, or `interactions` with those tests.
    n_edges : int
        How many of its first rows to draw.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    KeyError
        If `tests` is another table.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import edge_tests
    >>> from sqda.explain.plots import plot_intervals
    >>> X, y = load_iris(return_X_y=True)
    >>> ax = plot_intervals(edge_tests(SQDA().fit(X, y), X, y))
    """
    edges = tests.head(n_edges).sort_values("partial_correlation", ascending=False)
    ax, rows = axes_or_new(ax, 6.4, 1.3 + 0.22 * len(edges)), np.arange(len(edges))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, edges["lower"], edges["upper"], color=BLUE)
    if "q_value" in edges:
        found = (edges["q_value"] <= SIGNIFICANT).to_numpy()
        labels = f"q ≤ {SIGNIFICANT}", f"q > {SIGNIFICANT}"
    else:
        found = (edges["probability"] >= 1 - SIGNIFICANT).to_numpy()
        labels = f"probability ≥ {1 - SIGNIFICANT}", f"probability < {1 - SIGNIFICANT}"
    for own, face, label in zip((found, ~found), (BLUE, "white"), labels, strict=True):
        if own.any():
            style = {"color": BLUE, "markerfacecolor": face, "label": label}
            ax.plot(edges["partial_correlation"][own], rows[own], "o", markersize=5)[0].set(**style)
    ends = zip(edges["source"], edges["target"], strict=True)
    ax.set_yticks(rows, [f"{label_of(a, 20)} × {label_of(b, 20)}" for a, b in ends], size="small")
    ax.set_xlabel("partial correlation, with its 95% interval")
    ax.set_ylim(max(len(edges), 1) - 0.4, -0.6)
    if len(edges):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def plot_importance(ranking: pd.DataFrame, n_terms: int = 8, ax: Axes | None = None) -> Axes:
    """Draw the leading features and the leading edges.

    Parameters
    ----------
    ranking : DataFrame
        What `importance` returned.
    n_terms : int
        How many of each kind to draw.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    KeyError
        If `ranking` is another table.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import importance
    >>> from sqda.explain.plots import plot_importance
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> ax = plot_importance(importance(model, X, y))
    """
    terms = ranking.groupby("kind").head(n_terms).reset_index()
    ax = axes_or_new(ax, 6, 1.1 + 0.22 * len(terms))
    for kind, own in terms.groupby("kind", sort=False):
        ax.barh(own.index, own["support"], color=ORANGE if kind == "edge" else BLUE, label=kind)
    names = []
    for kind, term in zip(terms["kind"], terms["term"], strict=True):
        if kind == "edge":
            names.append(" × ".join(label_of(end, 20) for end in term.split(" × ")))
        else:
            names.append(label_of(term))
    ax.set_yticks(range(len(terms)), names, fontsize="small")
    ax.set(xlabel="mean log odds for the right class", ylim=(len(terms) - 0.4, -0.6))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def plot_communities(model: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Draw community Bayes's tree with its cut, or else the sizes of the communities.

    Parameters
    ----------
    model, ax
        Any fitted model, and where to draw, as for `plot_cv`.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    NotFittedError
        If the model is not fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain.plots import plot_communities
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> ax = plot_communities(model)
    """
    groups = communities(model)
    if tree := model._outline().tree:
        return dendrogram(tree.merges, tree.top, len(groups), feature_names(model), ax)
    ax, sizes = axes_or_new(ax, 5, 2.6), [len(group) for group in groups]
    ax.stairs(sizes, np.arange(len(sizes) + 1) + 0.5, fill=True, color=BLUE)
    ax.set(xlabel="community", ylabel="features")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax
