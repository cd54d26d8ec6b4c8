"""The pictures that explain one fitted model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sqda.figures.networks import SIGNIFICANT
from sqda.figures.style import BLUE, GREY, MARKERS, ORANGE, PALETTE, axes_or_new, label_of

_MOST_COUNTED_CLASSES = 20


def score_curve(
    x: pd.Series, mean: pd.Series, sd: pd.Series, chosen: float, ax: Axes | None
) -> Axes:
    """Draw a score with its spread over the folds."""
    ax = axes_or_new(ax, 5, 3.7)
    ax.fill_between(x, mean - sd, mean + sd, color=BLUE, alpha=0.15, label="± 1 sd over the folds")
    ax.plot(x, mean, "o-", color=BLUE)
    ax.axvline(chosen, color=GREY, linestyle=":", label="chosen")
    ax.set_ylabel("cross-validated score (higher is better)")
    ax.legend(frameon=False)
    return ax


def edge_curves(
    edges: pd.Series, curves: Mapping[str, pd.Series], chosen: float, ax: Axes | None
) -> Axes:
    """Draw losses against the number of edges, and mark the chosen number."""
    ax = axes_or_new(ax, 5, 3.7)
    for (label, losses), color, marker in zip(curves.items(), PALETTE, MARKERS, strict=False):
        ax.plot(edges, losses, color=color, marker=marker, markersize=4, label=label, clip_on=False)
    ax.axvline(chosen, color=GREY, linestyle=":", label="chosen")
    if edges.max() > 100:
        ax.set_xscale("symlog", linthresh=10, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="edges", xlim=(-0.5, 1.1 * edges.max() + 0.5))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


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


def term_bars(terms: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each `term`'s `support`, coloured by its `kind`."""
    ax = axes_or_new(ax, 6, 1.1 + 0.22 * len(terms))
    for kind, own in terms.reset_index().groupby("kind", sort=False):
        ax.barh(own.index, own["support"], color=ORANGE if kind == "edge" else BLUE, label=kind)
    names = (
        " × ".join(label_of(end, 20) for end in term.split(" × "))
        if kind == "edge"
        else label_of(term)
        for kind, term in zip(terms["kind"], terms["term"], strict=True)
    )
    ax.set_yticks(range(len(terms)), names, fontsize="small")
    ax.set(xlabel="mean log odds for the right class", ylim=(len(terms) - 0.4, -0.6))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def intervals(edges: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each edge's `partial_correlation` from `lower` to `upper`, hollow by its `q_value`."""
    ax, rows = axes_or_new(ax, 6.4, 1.3 + 0.22 * len(edges)), np.arange(len(edges))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, edges["lower"], edges["upper"], color=BLUE)
    found = (edges["q_value"] <= SIGNIFICANT).to_numpy()
    for own, face, sign in ((found, BLUE, "≤"), (~found, "white", ">")):
        if own.any():
            style = {"color": BLUE, "markerfacecolor": face, "label": f"q {sign} {SIGNIFICANT}"}
            ax.plot(edges["partial_correlation"][own], rows[own], "o", markersize=5)[0].set(**style)
    ends = zip(edges["source"], edges["target"], strict=True)
    ax.set_yticks(rows, [f"{label_of(a, 20)} × {label_of(b, 20)}" for a, b in ends], size="small")
    ax.set_xlabel("partial correlation, with its 95% interval")
    ax.set_ylim(max(len(edges), 1) - 0.4, -0.6)
    if len(edges):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def group_sizes(sizes: Sequence[int], ax: Axes | None) -> Axes:
    """Draw the number of features in each community."""
    ax = axes_or_new(ax, 5, 2.6)
    ax.stairs(sizes, np.arange(len(sizes) + 1) + 0.5, fill=True, color=BLUE)
    ax.set(xlabel="community", ylabel="features")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax
