"""Heat maps of signed matrices, and grey images."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sqda.figures.style import label_of, literal, new_figure

_MOST_NAMES = 30
# A diverging map that passes smoothly through grey, so that white is left for exact zeros.
_SIGNED = ListedColormap(0.95 * colormaps["coolwarm"](range(256))[:, :3]).with_extremes(bad="white")


def heat_map(
    ax: Axes, matrix: NDArray[np.float64], limit: float = 1.0, names: Sequence[object] = ()
) -> AxesImage:
    """Draw a matrix on a colour scale centred on zero, with feature names if they are few.

    An exact zero is white, and nothing else is.
    """
    shown = np.ma.masked_array(matrix, (matrix == 0) | np.isnan(matrix))
    image = ax.imshow(shown, cmap=_SIGNED, vmin=-limit, vmax=limit, interpolation="nearest")
    if 0 < len(names) <= _MOST_NAMES:
        labels = [label_of(name) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=90, fontsize="x-small")
        ax.set_yticks(range(len(names)), labels, fontsize="x-small")
    else:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set(xlabel="feature", ylabel="feature")
    return image


def partial_correlation_row(matrices: Mapping[str, NDArray[np.float64]]) -> Figure:
    """Draw each titled matrix of partial correlations, side by side on one scale."""
    figure = new_figure(3 * len(matrices) + 1, 3.3)
    row = figure.subplots(1, len(matrices), squeeze=False)[0]
    for ax, (title, matrix) in zip(row, matrices.items(), strict=True):
        image = heat_map(ax, matrix)
        ax.set_title(literal(title), fontsize="medium")
        ax.label_outer()
    figure.colorbar(image, ax=row, shrink=0.8, label="partial correlation; white is 0")
    return figure


def precision_grid(
    precisions: Mapping[str, NDArray[np.float64]], classes: Sequence[object]
) -> Figure:
    """Draw each method's (K, p, p) precisions at a unit diagonal, one row per named class."""
    figure = new_figure(2.7 * len(precisions) + 1, 2.9 * len(classes))
    grid = figure.subplots(len(classes), len(precisions), squeeze=False)
    for column, (method, matrices) in zip(grid.T, precisions.items(), strict=True):
        for ax, label, matrix in zip(column, classes, matrices, strict=True):
            root = np.sqrt(np.diag(matrix))
            image = heat_map(ax, matrix / np.outer(root, root))
            edges, pairs = np.count_nonzero(np.triu(matrix, 1)), math.comb(len(matrix), 2)
            title = f"{method}: {label}\n{edges:,} of {pairs:,} edges"
            ax.set_title(literal(title), fontsize="medium")
            ax.label_outer()
    legend = "precision at a unit diagonal; white is exactly 0"
    figure.colorbar(image, ax=grid, shrink=0.7, label=legend)
    return figure


def image_grid(images: NDArray[np.float64], n_columns: int) -> Figure:
    """Draw grey images in rows."""
    n_rows = len(images) // n_columns
    figure = new_figure(0.7 * n_columns, 0.7 * n_rows)
    for ax, image in zip(figure.subplots(n_rows, n_columns).flat, images, strict=True):
        ax.imshow(image, cmap="gray_r")
        ax.set_axis_off()
    return figure
