"""Curves from a tidy table: panels of any, and the errors in the experiments on digits and spam."""

import textwrap
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from sqda.figures.style import BLUE, GREY, MARKERS, PALETTE, RED, literal, new_figure

# A level, or a function of x.
Guide: TypeAlias = float | Callable[[NDArray[np.float64]], NDArray[np.float64]]

_DASHES = ("-", "--", ":")
_MOST_COLUMNS = 5
# Curves are moved apart sideways, so that none hides another: each, and all together, in points.
_DODGE = 3.0
_MOST_DODGE = 8.0
_TYPESET = {
    **dict.fromkeys(("alpha", "λ / λ_max"), r"$\lambda\,/\,\lambda_\mathrm{max}$"),
    "edge norm": r"$\Vert\theta_{ij}\Vert_2$",
    "n": r"rows in the smallest class, $n$",
    "n95 rho^2 / log p": r"$n\,\rho^2\,/\,\log p$ for 95% recovery",
    "p": "$p$",
    "recovered": "share recovered",
    "rho": r"$\rho$",
    "sqrt(log p / n)": r"$\sqrt{\log p\,/\,n}$",
    "suboptimality": r"$(F - F^\ast)\,/\,(N p)$",
}


def line_panels(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    color: str,
    marker: str | None = None,
    panel: str | None = None,
    log_y: bool = False,
    guides: Mapping[str, Guide] | None = None,
    interval: str = "95% interval",
    predicted: pd.DataFrame | None = None,
    unjoined: Collection[str] = (),
    figure: Any = None,
) -> Figure:
    """Draw column `y` against log `x`; `color`, `marker` and `panel` name what splits the curves.

    Columns `low` and `high` are drawn as bars, which `interval` describes. `guides` are labelled
    reference lines. With a `predicted` table, the lines are its own and `table` gives only points.
    The `unjoined` values of `color` get no line either. A row that is true in a column `beyond` is
    only a lower bound, and is drawn as an arrowhead. `figure` may be a part of a larger one.
    """
    keys = [color, marker] if marker else [color]
    hues, kinds = ({v: at for at, v in enumerate(table[key].unique())} for key in (color, keys[-1]))

    def style(key: tuple[Any, ...]) -> dict[str, Any]:
        lap, hue = divmod(hues[key[0]], len(PALETTE))
        dashes = _DASHES[(kinds[key[-1]] if marker else lap) % len(_DASHES)]
        dashes = "" if key[0] in unjoined else dashes
        return curve_look(PALETTE[hue], kinds[key[-1]] + lap) | {"linestyle": dashes}

    panels = list(table.groupby(panel, sort=False)) if panel else [("", table)]
    n_rows, n_columns = panel_grid(len(panels))
    figure = figure or new_figure(3.3 * n_columns + 2.2, 3.2 * n_rows)
    for at, (title, part) in enumerate(panels, start=1):
        ax, curves = figure.add_subplot(n_rows, n_columns, at), part.groupby(keys, sort=False)
        ax.set(xscale="log", yscale="log" if log_y else "linear", title=literal(title))
        ax.set(xlabel=_TYPESET.get(x, x), ylabel=_TYPESET.get(y, y))
        step = 0 if predicted is not None else min(_DODGE, _MOST_DODGE / len(curves))
        for number, (key, curve) in enumerate(curves):
            look: dict[str, Any] = style(key) | ({} if predicted is None else {"linestyle": ""})
            _draw(ax, curve.sort_values(x), x, y, step * (number - (len(curves) - 1) / 2), look)
        if predicted is not None:
            own = predicted[predicted[panel] == title] if panel else predicted
            for key, curve in own.groupby(keys, sort=False):
                look = style(key) | {"marker": ""}
                ax.plot(curve[x], curve[y], **look)
        _finish(ax, guides or {})
    handles = []
    for value in hues:
        look = style((value, next(iter(kinds)) if marker else value))
        handles.append(Line2D([], [], label=_entry(color, value), **look))
    if marker:
        for value, kind in kinds.items():
            look = curve_look(GREY, kind) | {"linestyle": _DASHES[kind % len(_DASHES)]}
            handles.append(Line2D([], [], label=_entry(marker, value), **look))
    if "beyond" in table and table["beyond"].any():
        handles.append(Line2D([], [], color=GREY, marker="^", ls="", label="over the time limit"))
    if "low" in table:
        handles.append(Line2D([], [], color=GREY, marker="|", ms=11, ls="", label=interval))
    handles += [line for line in ax.lines if line.get_label() in (guides or {})]
    title = None if predicted is None else "lines: predicted\npoints: observed"
    figure.legend(handles=handles, loc="outside right center", frameon=False, title=title)
    whole: Figure = figure.figure
    return whole


def panel_grid(n_panels: int) -> tuple[int, int]:
    """Return the rows and columns in which so many panels stand."""
    n_rows = -(-n_panels // _MOST_COLUMNS)
    return n_rows, -(-n_panels // n_rows)


def curve_look(color: str, kind: int) -> dict[str, Any]:
    """Return the style of a thin line, with the hollow marker of this `kind`."""
    shape = MARKERS[kind % len(MARKERS)]
    return {"color": color, "marker": shape, "markersize": 4, "fillstyle": "none", "linewidth": 1}


def _draw(ax: Axes, curve: pd.DataFrame, x: str, y: str, shift: float, look: Any) -> None:
    beyond = curve.get("beyond", pd.Series(False, curve.index))
    drawn: list[Any] = ax.plot(curve[x], curve[y].mask(beyond), **look)
    drawn += ax.plot(curve[x][beyond], curve[y][beyond], "^", color=look["color"], markersize=5)
    if "low" in curve:
        bars = ax.vlines(curve[x], curve["low"], curve["high"], look["color"], lw=0.8, alpha=0.6)
        drawn.append(bars)
    shifted = offset_copy(ax.transData, ax.get_figure(root=True), shift, 0, "points")
    for artist in drawn:
        artist.set_transform(shifted)


def _finish(ax: Axes, guides: Mapping[str, Guide]) -> None:
    left, right = ax.get_xlim()
    along = np.geomspace(left, right)
    for (label, guide), dashes in zip(guides.items(), ((0, (6, 3)), (0, (1, 2))), strict=False):
        heights = guide(along) if callable(guide) else np.full(len(along), guide)
        ax.plot(along, heights, color="black", lw=0.7, linestyle=dashes, label=label, zorder=1)
    ax.set_xlim(left, right)
    if right < 100 * left:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right > 5 * left else range(1, 10)))
        ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _entry(column: str, value: object) -> str:
    if isinstance(value, Real):
        return f"{_TYPESET.get(column, column)} = {value}"
    return literal(value)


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


def path_curves(table: pd.DataFrame) -> Figure:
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
    ylabel = "error rate, ± 1 standard error" if "cv_se" in table else "error rate"
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, loc="upper center")
