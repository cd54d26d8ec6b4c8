"""The tree of features, with its cut."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.cluster import hierarchy

from sqda.figures.style import BLUE, GREY, RED, axes_or_new, label_of

_MOST_NAMES = 100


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
