"""Theorem 2's two rates: the rows needed for recovery, and the decay of the largest error."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from sqda.figures.lines import line_panels
from sqda.solvers.arrays import Floats
from sqda.theory_checks.verdicts import Verdict

Rate: TypeAlias = Callable[[Floats, Floats], Floats]

_FACTORS = ("log p", "rho")
# Curves count as collapsed if their 95% points lie within this factor of each other. The grid of
# ρ spans a factor of 4, so a rate that is wrong by one power of ρ cannot pass.
_COLLAPSE = 2.5
# An exponent is refuted if its whole interval lies nearer to another whole number.
_EXPONENT_SLACK = 0.5
_SLOPE_SLACK = 0.15


def rows_required(p: int, rho: float, K: int = 2) -> float:
    """Return the n at which K equal classes meet both of the theorem's conditions."""
    return float(max((16 * np.pi) ** 2 * K * np.log(p) / rho**2, 21 / np.log(p) + 2))


def paper_rate(p: Floats, rho: Floats) -> Floats:
    """Return log p / ρ², to which the theorem's n is proportional."""
    return np.asarray(np.log(p) / rho**2)


def check_rate(runs: pd.DataFrame, rate: Rate = paper_rate) -> Verdict:
    """Check that the n for 95% recovery is proportional to `rate`, in both p and ρ."""
    table = _fit_rate(runs, rate)
    holds = table["spread"] <= _COLLAPSE
    for factor in _FACTORS:
        holds &= table[f"{factor} excess"].abs() <= table[f"{factor} margin"] + _EXPONENT_SLACK
    claim = "With communities of one size, recovery depends on n ρ² / log p"
    return Verdict("theorem2-rate", claim, _describe(table), table, table[~holds], _curves(runs))


def check_growth(runs: pd.DataFrame, rate: Rate = paper_rate) -> Verdict:
    """Check that the n for 95% recovery grows no faster than `rate`, as p grows or ρ falls."""
    table = _fit_rate(runs, rate)
    holds = table["log p excess"] <= table["log p margin"] + _EXPONENT_SLACK
    holds &= -table["rho excess"] <= table["rho margin"] + _EXPONENT_SLACK
    claim = "With communities that grow with p, n grows no faster than log p / ρ²"
    return Verdict("theorem2-growth", claim, _describe(table), table, table[~holds], _curves(runs))


def check_decay(runs: pd.DataFrame, rate: Rate = lambda n, p: np.sqrt(np.log(p) / n)) -> Verdict:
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


def _fit_rate(runs: pd.DataFrame, rate: Rate) -> pd.DataFrame:
    """Return each linkage's exponents, their 95% margins, and their excess over those of `rate`."""
    cells = runs.groupby(["linkage", "p", "rho"]).apply(_n95).rename("n95").reset_index()
    cells["constant"] = cells["n95"] / rate(cells["p"], cells["rho"])
    rows = []
    for linkage, own in cells.groupby("linkage"):
        predictors = np.column_stack([np.log(np.log(own["p"])), np.log(own["rho"])])
        exponents, margins = _regress(predictors, np.log(own["n95"].to_numpy()))
        excesses, _ = _regress(predictors, np.log(own["constant"].to_numpy()))
        required = [rows_required(p, rho) for p, rho in zip(own["p"], own["rho"], strict=True)]
        row = {
            "linkage": linkage,
            "constant": own["constant"].median(),
            "spread": own["constant"].max(skipna=False) / own["constant"].min(),
            "conservative by": np.median(required / own["n95"]),
        }
        for at, factor in enumerate(_FACTORS):
            row[f"{factor} exponent"] = exponents[at]
            row[f"{factor} margin"] = margins[at]
            row[f"{factor} excess"] = excesses[at]
        rows.append(row)
    return pd.DataFrame(rows)


def _describe(fits: pd.DataFrame) -> str:
    return "; ".join(
        f"{r['linkage']}: n ≈ {r['constant']:.1f} × rate (spread {r['spread']:.1f}), exponents "
        f"{r['log p exponent']:.2f} ± {r['log p margin']:.2f} and {r['rho exponent']:.2f} ± "
        f"{r['rho margin']:.2f}, bound {r['conservative by']:,.0f} times larger"
        for r in fits.to_dict("records")
    )


def _curves(runs: pd.DataFrame) -> Figure:
    curves = runs.groupby(["linkage", "p", "rho", "n"], as_index=False)["recovered"].mean()
    x = "n ρ² / log p"
    curves[x] = curves["n"] / paper_rate(curves["p"], curves["rho"])
    return line_panels(curves, x, "recovered", color="p", marker="rho", panel="linkage")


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
