"""A model's confusion table, its graph and its tree of features, drawn from tables.

The graph is drawn around a circle, so that no two labels meet.
"""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy.cluster import hierarchy

from sqda.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, axes_or_new, label_of
from sqda.runtime.thresholds import SIGNIFICANT, STABLE

_MOST_COUNTED_CLASSES = 20
_COMMUNITY_COLORS = (GREEN, ORANGE, PURPLE, SKY, "#F0E442", "#8C564B")
_DASHES = (0, (2, 1.5))
_MOST_NAMES = 100


def confusion(counts: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw counts whose rows are the true classes, shaded by their share of the row."""
    values, K = counts.to_numpy(), len(counts)
    side = float(np.clip(2.4 + 0.22 * K, 3.2, 5.4))
    ax = axes_or_new(ax, side, side)
    shares = values / np.maximum(values.sum(axis=1)[:, None], 1e-9)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if K <= _MOST_COUNTED_CLASSES:
        labels = [label_of(label) for label in counts.index]
        size = "small" if K < 9 else "x-small"
        upright = max(map(len, labels)) * K <= 30
        ax.set_xticks(range(K), labels, rotation=0 if upright else 90, fontsize=size)
        ax.set_yticks(range(K), labels, fontsize=size)
        for i, j in np.argwhere(values):
            style = {"color": "white" if shares[i, j] > 0.55 else "black", "fontsize": size}
            ax.text(j, i, f"{values[i, j]:.0f}", ha="center", va="center").set(**style)
    ax.set(xlabel="predicted", ylabel="true")
    return ax


def network(edges: pd.DataFrame, groups: Sequence[Sequence[str]], ax: Axes | None) -> Axes:
    """Draw edges from `source` to `target`, with the nodes of each of `groups` side by side.

    An edge's width is its `strength`, and its colour the sign of its `partial_correlation`. A low
    `stability` makes it dashed, and a significant `p_classes_differ` gives it a diamond.
    """
    graph = nx.from_pandas_edgelist(edges)
    group_of = {name: number for number, names in enumerate(groups) for name in names}
    nodes = sorted(nx.dfs_preorder_nodes(graph), key=group_of.__getitem__)
    side = 4.2 if len(nodes) <= 8 else 6.4
    ax = axes_or_new(ax, side, side + 0.4)
    angles = 2 * np.pi * (np.arange(len(nodes)) + 0.5) / max(len(nodes), 1)
    place = dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for edge in edges[::-1].to_dict("records"):
        # A curve that bends toward the centre, the more the farther apart its ends are.
        a, b, t = place[edge["source"]], place[edge["target"]], np.linspace(0, 1, 31)[:, None]
        curve = (1 - t) ** 2 * a + 0.7 * t * (1 - t) * (a + b) + t**2 * b
        ax.plot(
            *curve.T,
            color=RED if edge["partial_correlation"] > 0 else BLUE,
            alpha=0.8,
            linewidth=0.6 + 3 * edge["strength"] / edges["strength"].max(),
            linestyle=_DASHES if edge.get("stability", 1) < STABLE else "-",
        )
        if edge.get("p_classes_differ", 1) <= SIGNIFICANT:
            ax.plot(*curve[15], "D", color="black", markersize=4, zorder=3)
    for name, (x, y) in place.items():
        color = _community_color(group_of[name])
        ax.plot(x, y, "o", color=color, markeredgecolor=GREY, markersize=7, zorder=4)
        turn = np.degrees(np.arctan2(y, x))
        if x < 0:
            turn += 180
        style = {"ha": "right" if x < 0 else "left", "va": "center", "rotation_mode": "anchor"}
        size = "small" if len(nodes) <= 50 else "x-small"
        beside: dict[str, Any] = {"xytext": (7 * x, 7 * y), "textcoords": "offset points"}
        ax.annotate(label_of(name), (x, y), rotation=turn, fontsize=size, **beside).set(**style)
    # Room for the longest label, at about 0.07 inches a letter.
    longest = max((len(label_of(name)) for name in nodes), default=0)
    reach = 1.12 / max(1 - 0.135 * longest / side, 0.4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    handles = _legend(edges, sorted({group_of[name] for name in nodes}))
    ax.legend(
        handles=handles,
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2 if side < 5 else 3,
    )
    return ax


def _community_color(number: int) -> str:
    return _COMMUNITY_COLORS[number] if number < len(_COMMUNITY_COLORS) else "white"


def _legend(edges: pd.DataFrame, numbers: list[int]) -> list[Line2D]:
    handles = [
        Line2D([], [], color=RED, linewidth=2, label="positive"),
        Line2D([], [], color=BLUE, linewidth=2, label="negative"),
    ]
    if "stability" in edges:
        handles += [
            Line2D([], [], color=GREY, label=f"stability ≥ {STABLE}"),
            Line2D([], [], color=GREY, linestyle=_DASHES, label=f"stability < {STABLE}"),
        ]
    if "p_classes_differ" in edges and (edges["p_classes_differ"] <= SIGNIFICANT).any():
        diamond = Line2D([], [], color="black", marker="D", ls="", ms=4, label="differs by class")
        handles.append(diamond)
    names = {
        _community_color(n): f"community {n + 1}" if n < len(_COMMUNITY_COLORS) else "smaller ones"
        for n in numbers
    }
    return handles + [
        Line2D([], [], color=color, marker="o", ls="", markeredgecolor=GREY, label=name)
        for color, name in names.items()
    ]


def dendrogram(
    merges: NDArray[np.float64],
    top: float,
    n_communities: int,
    names: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a tree of features, and its cut.

    Parameters
    ----------
    merges, top
        Those of a `FeatureTree`.
    n_communities : int
        The number of groups to colour.
    names : sequence, optional
        The features' names.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The plot. Save it with `ax.figure.savefig`.

    Raises
    ------
    ValueError
        If `merges` is no linkage matrix.

    Examples
    --------
    >>> from sqda.classifiers import FeatureTree
    >>> from sqda.figures import dendrogram
    >>> tree = FeatureTree.from_similarity([[9, 1, 8], [1, 9, 2], [8, 2, 9]])
    >>> ax = dendrogram(tree.merges, tree.top, 2, ["a", "b", "c"])
    """
    p = len(merges) + 1
    ax = axes_or_new(ax, 5.4, 1.5 + 0.14 * min(p, _MOST_NAMES))
    leaves = [0]
    if p > 1:
        kept = 2 * p - n_communities  # the nodes from here on are the merges above the cut
        tree = hierarchy.dendrogram(
            merges, no_plot=True, link_color_func=lambda node: BLUE if node < kept else GREY
        )
        leaves = tree["leaves"]
        for x, y, color in zip(tree["dcoord"], tree["icoord"], tree["color_list"], strict=True):
            ax.plot(top - np.array(x), (np.array(y) - 5) / 10, color=color, linewidth=1)
    levels = top - np.concatenate([[0], merges[:, 2], [top]])
    cut = levels[p - n_communities : p - n_communities + 2].mean()
    ax.axvline(cut, color=RED, linestyle="--", label=f"cut into {n_communities}")
    shown = leaves if p <= _MOST_NAMES else []
    labels = [label_of(j if names is None else names[j]) for j in shown]
    ax.set_yticks(range(len(shown)), labels, fontsize="x-small")
    ax.set(xlim=(top, -0.02 * top), ylim=(p, -1), xlabel="similarity", ylabel="feature")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return ax
