"""Theorem 2's two rates: the rows needed for recovery, and the decay of the largest error."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from sqda.figures.lines import line_panels
from sqda.solvers.arrays import Floats
from sqda.theory_checks.verdicts import Verdict

# Curves count as collapsed if their 95% points lie within this factor of each other. The grid of
# ρ spans a factor of 4, so a rate that is wrong by one power of ρ cannot pass.
_COLLAPSE = 2.5
_SLOPE_SLACK = 0.15


def rows_required(p: int, rho: float, K: int = 2) -> float:
    """Return the n at which K equal classes meet both of the theorem's conditions."""
    return float(max((16 * np.pi) ** 2 * K * np.log(p) / rho**2, 21 / np.log(p) + 2))


def check_rate(
    runs: pd.DataFrame,
    rate: Callable[[Floats, Floats], Floats] = lambda p, rho: np.log(p) / rho**2,
) -> Verdict:
    """Check that the n for 95% recovery is proportional to `rate`, and fit its exponents."""
    cells = runs.groupby(["linkage", "p", "rho"]).apply(_n95).rename("n95").reset_index()
    cells["constant"] = cells["n95"] / rate(cells["p"], cells["rho"])
    rows = []
    for linkage, own in cells.groupby("linkage"):
        predictors = np.column_stack([np.log(np.log(own["p"])), np.log(own["rho"])])
        (of_p, of_rho), margins = _regress(predictors, np.log(own["n95"].to_numpy()))
        required = [rows_required(p, rho) for p, rho in zip(own["p"], own["rho"], strict=True)]
        rows.append(
            {
                "linkage": linkage,
                "constant": own["constant"].median(),
                "spread": own["constant"].max(skipna=False) / own["constant"].min(),
                "log p exponent": of_p,
                "log p margin": margins[0],
                "rho exponent": of_rho,
                "rho margin": margins[1],
                "conservative by": np.median(required / own["n95"]),
            }
        )
    table = pd.DataFrame(rows)
    evidence = "; ".join(
        f"{r['linkage']}: n ≈ {r['constant']:.1f} × rate (spread {r['spread']:.1f}), exponents "
        f"{r['log p exponent']:.2f} ± {r['log p margin']:.2f} and {r['rho exponent']:.2f} ± "
        f"{r['rho margin']:.2f}, bound {r['conservative by']:,.0f} times larger"
        for r in rows
    )
    curves = runs.groupby(["linkage", "p", "rho", "n"], as_index=False)["recovered"].mean()
    curves["n ρ² / log p"] = curves["n"] * curves["rho"] ** 2 / np.log(curves["p"])
    return Verdict(
        "theorem2-rate",
        "Recovery depends on n ρ² / log p",
        evidence,
        table,
        table[~(table["spread"] <= _COLLAPSE)],
        line_panels(curves, "n ρ² / log p", "recovered", color="p", marker="rho", panel="linkage"),
    )


def check_decay(
    runs: pd.DataFrame,
    rate: Callable[[Floats, Floats], Floats] = lambda n, p: np.sqrt(np.log(p) / n),
) -> Verdict:
    """Check that the largest entry error follows `rate`, and stays below 8π times it."""
    errors = runs.groupby(["p", "rho", "n"])["entry_error"]
    table = errors.agg(error="mean", largest="max").reset_index()
    table["√(log p / n)"] = expected = rate(table["n"], table["p"])
    ratios = table["error"] / expected
    (slope,), (margin,) = _regress(np.log(np.asarray(expected))[:, None], np.log(table["error"]))
    return Verdict(
        "theorem2-decay",
        "The largest entry error decays as √(log p / n), below 8π times that",
        f"slope {slope:.2f} ± {margin:.2f}; the error is {ratios.min():.1f} to {ratios.max():.1f} "
        "times the rate, against the bound's 25.1",
        table,
        table.assign(slope=slope)[
            (table["largest"] > 8 * np.pi * expected) | (abs(slope - 1) > _SLOPE_SLACK)
        ],
        line_panels(table, "√(log p / n)", "error", color="p", marker="rho", log_y=True),
    )


def _n95(cell: pd.DataFrame) -> float:
    """Read the n for 95% recovery from a logistic curve in log n; NaN if it never varies."""
    if cell["recovered"].nunique() < 2:
        return np.nan
    curve = LogisticRegression(C=1e4).fit(np.log(cell[["n"]].to_numpy()), cell["recovered"])
    return float(np.exp((logit(0.95) - curve.intercept_[0]) / curve.coef_[0, 0]))


def _regress(predictors: Floats, response: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares slopes, and the half-widths of their 95% intervals."""
    design = np.column_stack([np.ones(len(response)), predictors])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ np.asarray(response)
    freedom = len(design) - design.shape[1]
    variance = np.sum((response - design @ slopes) ** 2) / freedom
    return slopes[1:], stats.t.ppf(0.975, freedom) * np.sqrt(variance * inverse.diagonal()[1:])
