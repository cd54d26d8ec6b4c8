"""Curves from a tidy table."""

from typing import Any, Final

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from sqda.figures.style import GREY, MARKERS, PALETTE, literal, new_figure

_DASHES: Final = ("-", "--", ":")
_MOST_COLUMNS = 4


def line_panels(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    color: str,
    marker: str | None = None,
    panel: str | None = None,
    log_y: bool = False,
) -> Figure:
    """Draw column `y` against log `x`. The other arguments name the columns that split curves."""
    # Past the end of the palette the colours repeat, with another marker and dash.
    places = {value: divmod(at, len(PALETTE)) for at, value in enumerate(table[color].unique())}
    kinds = list(table[marker].unique()) if marker else []
    panels = list(table.groupby(panel, sort=False)) if panel else [("", table)]
    n_columns = min(len(panels), _MOST_COLUMNS)
    n_rows = -(-len(panels) // n_columns)
    figure = new_figure(3.4 * n_columns + 2.2, 3.4 * n_rows)
    for at, (title, part) in enumerate(panels, start=1):
        ax = figure.add_subplot(n_rows, n_columns, at)
        for key, curve in part.groupby([color, marker] if marker else [color], sort=False):
            lap, hue = places[key[0]]
            style = _style(kinds.index(key[1]) if marker else lap)
            ax.plot(curve[x], curve[y], color=PALETTE[hue], markersize=3.5, linewidth=1, **style)
        ax.set(xlabel=x, ylabel=y, title=literal(title), xscale="log")
        ax.set_yscale("log" if log_y else "linear")
        if part[x].max() < 100 * part[x].min():
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    handles = [
        Line2D(
            [], [], color=PALETTE[hue], label=f"{color}: {value}", **(_style(lap) if lap else {})
        )
        for value, (lap, hue) in places.items()
    ]
    handles += [
        Line2D([], [], color=GREY, label=f"{marker}: {value}", **_style(k))
        for k, value in enumerate(kinds)
    ]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure


def _style(kind: int) -> dict[str, Any]:
    return {"marker": MARKERS[kind % len(MARKERS)], "linestyle": _DASHES[kind % len(_DASHES)]}
