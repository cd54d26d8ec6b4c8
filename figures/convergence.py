"""How solvers converge, from the race's table of iterates. Each workload has its own panels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sqda.figures.lines import curve_look, panel_grid
from sqda.figures.style import PALETTE, literal, new_figure

_DASHES = {"one run": "-", "reruns": "--", "separate calls": ""}
_DISTANCE = r"$(F - F^\ast)\,/\,(N p)$"


def distance_curves(table: pd.DataFrame, target: float) -> Figure:
    """Draw each solver's `suboptimality` against `seconds`, and against `iteration`."""
    looks, workloads = _looks(table), table.groupby(["workload", "alpha"], sort=False)
    figure = new_figure(10.5, 0.6 + 3.4 * len(workloads))
    grid = figure.subplots(len(workloads), 2, sharey="row", squeeze=False)
    for (left, right), (workload, rows) in zip(grid, workloads, strict=True):
        is_finite = np.isfinite(rows["suboptimality"])
        highest = rows["suboptimality"][is_finite].to_numpy().max(initial=0.1)
        left.set(yscale="log", ylim=(target / 200, 30 * highest))
        if not is_finite.all():
            right.text(1.01, 1, r"$F = \infty$", va="center", transform=right.transAxes)
        left.set(xlabel="seconds, without screening or grading", ylabel=_DISTANCE)
        right.set(xlabel="iterations, each solver's own kind")
        for ax, x in ((left, "seconds"), (right, "iteration")):
            ax.set(xscale="log", title=_title(*workload))
            ax.tick_params("x", which="minor", labelsize="xx-small")
            goal = ax.axhline(target, color="black", lw=0.7, ls=":", label="the target")
            for solver, run in rows.groupby("solver", sort=False):
                _draw_run(ax, run, x, looks[solver])
    handles = [Line2D([], [], label=literal(solver), **look) for solver, look in looks.items()]
    for way in table["seen in"].unique():
        label = f"from {way}" if _DASHES[way] else f"no line: {way}"
        handles.append(Line2D([], [], color="black", lw=1, ls=_DASHES[way], label=label))
    figure.legend(handles=[*handles, goal], loc="outside right center", frameon=False)
    return figure


def residual_curves(table: pd.DataFrame) -> Figure:
    """Draw the `primal residual` and `dual residual` against `iteration`, where there are any."""
    runs = table.dropna(subset="primal residual").groupby(
        ["workload", "alpha", "solver"], sort=False
    )
    n_rows, n_columns = panel_grid(len(runs))
    figure = new_figure(4.6 * n_columns, 3.6 * n_rows)
    for at, ((workload, alpha, solver), run) in enumerate(runs, start=1):
        ax = figure.add_subplot(n_rows, n_columns, at)
        for column, style in (("primal residual", "o-"), ("dual residual", "s--")):
            ax.semilogy(run["iteration"], run[column], style, ms=3, lw=1, label=column)
        title = f"{literal(solver)} on {_title(workload, alpha)}"
        ax.set(title=title, xlabel="iterations", ylabel="relative residual")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(frameon=False)
    return figure


def _looks(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Give each solver a colour and a marker. Once the colours run out, the markers are filled."""
    looks = {}
    ways = table.groupby("solver", sort=False)["seen in"].first()
    for number, (solver, way) in enumerate(ways.items()):
        lap, hue = divmod(number, len(PALETTE))
        changes = {"fillstyle": "full" if lap else "none", "linestyle": _DASHES[way]}
        looks[solver] = curve_look(PALETTE[hue], hue + lap) | changes
    return looks


def _draw_run(ax: Axes, run: pd.DataFrame, x: str, look: dict[str, Any]) -> None:
    """An iterate whose F is infinite breaks the line, and is marked on the top edge."""
    is_finite = np.isfinite(run["suboptimality"])
    ax.plot(run[x], run["suboptimality"].where(is_finite), **look)
    if not is_finite.all():
        places = run[x][~is_finite]
        marks: dict[str, Any] = look | {"linestyle": "", "clip_on": False}
        ax.plot(places, np.ones(len(places)), transform=ax.get_xaxis_transform(), **marks)


def _title(workload: object, alpha: float) -> str:
    return rf"{literal(workload)}, $\alpha = {alpha:g}$"
