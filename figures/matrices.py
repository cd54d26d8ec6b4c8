"""Heat maps of signed matrices."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sqda.figures.style import DIVERGING, literal, new_figure

_MOST_NAMES = 30


def heat_map(
    ax: Axes, matrix: NDArray[np.float64], limit: float = 1.0, names: Sequence[object] = ()
) -> AxesImage:
    """Draw a matrix on a colour scale centred on zero, with feature names if they are few."""
    image = ax.imshow(matrix, cmap=DIVERGING, vmin=-limit, vmax=limit, interpolation="nearest")
    if 0 < len(names) <= _MOST_NAMES:
        labels = [literal(name) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=90, fontsize="x-small")
        ax.set_yticks(range(len(names)), labels, fontsize="x-small")
    else:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set(xlabel="feature", ylabel="feature")
    return image


def precision_grid(
    precisions: Mapping[str, NDArray[np.float64]], classes: Sequence[object]
) -> Figure:
    """Draw each method's (K, p, p) precisions at a unit diagonal, one row per class."""
    figure = new_figure(2.7 * len(precisions) + 1, 2.7 * len(classes))
    grid = figure.subplots(len(classes), len(precisions), squeeze=False)
    for column, (method, matrices) in zip(grid.T, precisions.items(), strict=True):
        for ax, label, matrix in zip(column, classes, matrices, strict=True):
            root = np.sqrt(np.diag(matrix))
            image = heat_map(ax, matrix / np.outer(root, root))
            ax.set_title(literal(f"{method}, class {label}"), fontsize="medium")
            ax.label_outer()
    figure.colorbar(image, ax=grid, shrink=0.7, label="precision at a unit diagonal")
    return figure
