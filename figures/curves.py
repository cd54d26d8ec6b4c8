"""Error against a tuning parameter."""

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sqda.figures.style import BLUE, GREY, RED, axes_or_new


def error_curves(
    x: ArrayLike,
    cv_error: ArrayLike,
    test_error: ArrayLike,
    *,
    xlabel: str,
    chosen: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cross-validation error in blue and the test error in red, and mark the choice."""
    ax = axes_or_new(ax)
    ax.plot(x, cv_error, "o-", color=BLUE, markersize=3.5, label="cross-validation")
    ax.plot(x, test_error, "s-", color=RED, markersize=3.5, label="test")
    if chosen is not None:
        ax.axvline(chosen, color=GREY, linestyle=":", label="chosen")
    ax.set(xlabel=xlabel, ylabel="error rate")
    ax.legend(frameon=False)
    return ax
