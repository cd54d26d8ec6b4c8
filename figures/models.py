"""The pictures that explain one fitted model."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sqda.figures.style import BLUE, GREY, MARKERS, PALETTE, SKY, axes_or_new, literal

_MOST_COUNTED_CLASSES = 20


def score_curve(
    x: pd.Series, mean: pd.Series, sd: pd.Series, chosen: float, ax: Axes | None
) -> Axes:
    """Draw a score with its spread over the folds."""
    ax = axes_or_new(ax, 5.2, 3.9)
    ax.fill_between(x, mean - sd, mean + sd, color=BLUE, alpha=0.15, label="± 1 sd over the folds")
    ax.plot(x, mean, "o-", color=BLUE)
    ax.axvline(chosen, color=GREY, linestyle=":", label="chosen")
    ax.set_ylabel("cross-validated score (higher is better)")
    ax.legend(frameon=False)
    return ax


def edge_curves(
    edges: pd.Series, curves: Mapping[str, pd.Series], chosen: int, ax: Axes | None
) -> Axes:
    """Draw losses against the number of edges, and mark the chosen number."""
    ax = axes_or_new(ax, 5.2, 3.9)
    for (label, losses), color, marker in zip(curves.items(), PALETTE, MARKERS, strict=False):
        ax.plot(edges, losses, color=color, marker=marker, label=label, clip_on=False)
    ax.axvline(chosen, color=GREY, linestyle=":", label=f"chosen: {chosen:,}")
    if edges.max() > 100:
        ax.set_xscale("symlog", linthresh=10, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="edges", xlim=(-0.5, 1.1 * edges.max() + 0.5), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def confusion(counts: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw counts whose rows are the true classes."""
    ax, values = axes_or_new(ax, 4.6, 3.9), counts.to_numpy()
    ax.imshow(values, cmap="Blues", vmin=0)
    if len(counts) <= _MOST_COUNTED_CLASSES:
        labels = [literal(label) for label in counts.index]
        ax.set_xticks(range(len(labels)), labels, rotation=45, ha="right")
        ax.set_yticks(range(len(labels)), labels)
        for (i, j), count in np.ndenumerate(values):
            color = "white" if count > values.max() / 2 else "black"
            ax.text(j, i, str(count), ha="center", va="center", color=color, fontsize="small")
    ax.set(xlabel="predicted", ylabel="true")
    return ax


def network(edges: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw edges from `source` to `target` around a circle, as wide as their `strength`."""
    ax, graph = axes_or_new(ax, 7, 7), nx.from_pandas_edgelist(edges)
    place = nx.circular_layout(list(nx.dfs_preorder_nodes(graph)))
    for source, target, strength in edges[["source", "target", "strength"]].to_numpy():
        # A curve that bends toward the centre, the more the farther apart its ends are.
        a, b, t = place[source], place[target], np.linspace(0, 1, 30)[:, None]
        curve = (1 - t) ** 2 * a + 0.8 * t * (1 - t) * (a + b) + t**2 * b
        ax.plot(*curve.T, color=BLUE, alpha=0.7, linewidth=4 * strength / edges["strength"].max())
    for name, (x, y) in place.items():
        ax.plot(x, y, "o", color=SKY, markeredgecolor=BLUE)
        turn = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
        style = {"ha": "right" if x < 0 else "left", "va": "center", "rotation_mode": "anchor"}
        ax.text(1.05 * x, 1.05 * y, literal(name), rotation=turn, fontsize="small").set(**style)
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()
    return ax


def group_sizes(sizes: Sequence[int], ax: Axes | None) -> Axes:
    """Draw the number of features in each community."""
    ax = axes_or_new(ax, 5.2, 2.6)
    ax.stairs(sizes, np.arange(len(sizes) + 1) + 0.5, fill=True, color=BLUE)
    ax.set(xlabel="community", ylabel="features")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax
