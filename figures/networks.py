"""A graph of features, drawn around a circle so that no two labels meet."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sqda.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, axes_or_new, label_of

STABLE = 0.8
SIGNIFICANT = 0.05

_COMMUNITY_COLORS = (GREEN, ORANGE, PURPLE, SKY, "#F0E442", "#8C564B")
_DASHES = (0, (2, 1.5))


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
