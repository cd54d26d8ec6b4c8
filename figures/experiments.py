"""The figures of the experiments on digits and spam."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sqda.figures.style import BLUE, GREY, MARKERS, PALETTE, RED, literal, new_figure


def image_grid(images: NDArray[np.float64], n_columns: int) -> Figure:
    """Draw grey images in rows."""
    n_rows = len(images) // n_columns
    figure = new_figure(0.7 * n_columns, 0.7 * n_rows)
    for ax, image in zip(figure.subplots(n_rows, n_columns).flat, images, strict=True):
        ax.imshow(image, cmap="gray_r")
        ax.set_axis_off()
    return figure


def edge_budgets(table: pd.DataFrame) -> Figure:
    """Draw each `method`'s mean `error`, and its standard error, against the `edges` allowed."""
    figure = new_figure(6, 3.8)
    ax, budgets = figure.add_subplot(), np.unique(table["edges"])
    curves = table.groupby("method", sort=False)
    for (method, rows), color, marker in zip(curves, PALETTE, MARKERS, strict=False):
        mean, spread = rows.groupby("edges")["error"].agg(["mean", "sem"]).to_numpy().T
        ax.fill_between(budgets, mean - spread, mean + spread, color=color, alpha=0.15, linewidth=0)
        ax.plot(budgets, mean, color=color, marker=marker, label=method)
    ax.set_xscale("symlog", linthresh=budgets[1], linscale=0.3)
    ax.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
    ax.minorticks_off()
    ax.set(xlabel="most edges allowed", ylabel="test error, ± 1 standard error", ylim=(0, None))
    ax.legend(frameon=False)
    return figure


def paths(table: pd.DataFrame) -> Figure:
    """Draw one panel per `method`, with the `cv` and `test` errors against `s`."""
    figure, curves = new_figure(9, 3.6), table.groupby("method", sort=False)
    for ax, (method, c) in zip(figure.subplots(1, len(curves), sharey=True), curves, strict=True):
        chosen = c.loc[c["chosen"], "s"].item()
        label = "$s$ on a root scale, from naive Bayes (0) to QDA (1)"
        _error_curves(c, "s", label, chosen, ax)
        ax.set_xscale("function", functions=(_signed_root, lambda root: root * np.abs(root)))
        ticks = (0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set(title=method, xlim=(-1e-3, 1.06))
    return figure


def _signed_root(s: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sign(s) * np.sqrt(np.abs(s)))


def community_curve(table: pd.DataFrame) -> Figure:
    """Draw the errors against the number of `communities`, and list the chosen `members`."""
    figure = new_figure(9.5, 4.2)
    left, right = figure.subplots(1, 2)
    chosen = table.dropna(subset="members").iloc[0]
    _error_curves(table, "communities", "number of communities", chosen["communities"], left)
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    lines = [
        textwrap.fill(f"{number}.  {names}", 70, subsequent_indent="      ")
        for number, names in enumerate(chosen["members"].splitlines(), start=1)
    ]
    right.text(0, 1, literal("\n".join(lines)), va="top", fontsize="small", linespacing=1.3)
    right.set_title("The chosen communities", loc="left", fontsize="medium")
    right.set_axis_off()
    return figure


def _error_curves(table: pd.DataFrame, x: str, xlabel: str, chosen: float, ax: Axes) -> None:
    """Draw the cross-validation error in blue and the test error in red, and mark the choice.

    Results that were saved without standard errors get no bars.
    """
    curves = ("cv", "cross-validation", "o-", BLUE), ("test", "test", "s-", RED)
    for column, label, style, color in curves:
        points = table[x], table[column], table.get(f"{column}_se")
        ax.errorbar(*points, fmt=style, color=color, label=label, markersize=3.5, elinewidth=0.6)
    ax.axvline(chosen, color=GREY, linestyle=":", label="chosen")
    ax.set(xlabel=xlabel, ylabel="error rate" + ", ± 1 standard error" * ("cv_se" in table))
    ax.legend(frameon=False, loc="upper center")
