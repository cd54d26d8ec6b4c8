"""Theorem 2's rate: how the rows needed for recovery depend on p and ρ."""

import math
from collections.abc import Callable
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from sqda.figures.lines import line_panels
from sqda.runtime.arrays import Floats
from sqda.theory_checks.prediction import rows_needed
from sqda.theory_checks.recovery import Setting
from sqda.theory_checks.sampling import critical, regress, rows_for_95, shares
from sqda.theory_checks.verdicts import Verdict

Rate: TypeAlias = Callable[[Floats, Floats], Floats]

SIZE = 4
_FACTORS = ("log p", "rho")
# An exponent is refuted if its whole interval lies nearer to another whole number.
_HALFWAY = 0.5


def rows_required(p: int, rho: float, K: int = 2) -> float:
    """Return the n at which K equal classes meet both of the theorem's conditions."""
    return float(max((16 * np.pi) ** 2 * K * np.log(p) / rho**2, 21 / np.log(p) + 2))


def paper_rate(p: Floats, rho: Floats) -> Floats:
    """Return log p / ρ², to which the theorem's n is proportional."""
    return np.asarray(np.log(p) / rho**2)


def rate_settings(quick: bool) -> list[Setting]:
    """Return four communities, and communities of four. Only the second changes p alone."""
    sizes = (16, 32) if quick else (16, 32, 64, 128)
    grid = product(sizes, (0.15, 0.3, 0.6), np.geomspace(0.7, 10, 8).tolist())
    return [
        Setting(round(x * math.log(p) / rho**2), p, rho, L=L)
        for p, rho, x in grid
        for L in sorted({4, p // SIZE})
    ]


def check_rate(runs: pd.DataFrame, rate: Rate = paper_rate) -> Verdict:
    """Check that the n for 95% recovery is proportional to `rate`, in both p and ρ.

    The rate is asymptotic. So two cells' constants may differ by their sampling error, and by as
    much as those of `rows_needed` do over the same grid.
    """
    cells = _cells(runs, rate)
    grid = cells[["p", "rho"]].drop_duplicates().to_numpy()
    finite = [
        rows_needed(p=int(p), size=SIZE, rho=Setting(0, 0, rho).strengths) / paper_rate(p, rho)
        for p, rho in grid
    ]
    slack = np.exp(critical(len(cells)) * cells["error"])
    least = (cells["constant"] / slack).groupby(cells["linkage"]).agg(pd.Series.max, skipna=False)
    most = (cells["constant"] * slack).groupby(cells["linkage"]).agg(pd.Series.min, skipna=False)
    table = _fit_rate(cells).assign(
        **{"spread beyond error": (least / most).to_numpy(), "allowed": max(finite) / min(finite)}
    )
    holds = table["spread beyond error"] <= table["allowed"]
    for factor in _FACTORS:
        holds &= table[f"{factor} excess"].abs() <= table[f"{factor} margin"] + _HALFWAY
    claim = "With communities of one size, recovery depends on n ρ² / log p"
    return Verdict("theorem2-rate", claim, _describe(table), table, table[~holds], _curves(runs))


def check_growth(runs: pd.DataFrame, rate: Rate = paper_rate) -> Verdict:
    """Check that the n for 95% recovery grows no faster than `rate`, as p grows or ρ falls."""
    table = _fit_rate(_cells(runs, rate))
    holds = table["log p excess"] <= table["log p margin"] + _HALFWAY
    holds &= -table["rho excess"] <= table["rho margin"] + _HALFWAY
    claim = "With communities that grow with p, n grows no faster than log p / ρ²"
    return Verdict("theorem2-growth", claim, _describe(table), table, table[~holds], _curves(runs))


def _cells(runs: pd.DataFrame, rate: Rate) -> pd.DataFrame:
    cells = runs.groupby(["linkage", "p", "rho"])[["n", "recovered"]].apply(rows_for_95)
    cells = cells.reset_index()
    return cells.assign(constant=cells["n95"] / rate(cells["p"], cells["rho"]))


def _fit_rate(cells: pd.DataFrame) -> pd.DataFrame:
    """Return each linkage's exponents, their 95% margins, and their excess over the rate's."""
    rows = []
    for linkage, own in cells.groupby("linkage"):
        predictors = np.column_stack([np.log(np.log(own["p"])), np.log(own["rho"])])
        exponents, errors, freedom = regress(predictors, np.log(own["n95"].to_numpy()))
        excesses, *_ = regress(predictors, np.log(own["constant"].to_numpy()))
        required = [rows_required(p, rho) for p, rho in zip(own["p"], own["rho"], strict=True)]
        row = {
            "linkage": linkage,
            "constant": own["constant"].median(),
            "spread": own["constant"].max(skipna=False) / own["constant"].min(),
            "conservative by": np.median(required / own["n95"]),
        }
        for at, factor in enumerate(_FACTORS):
            row[f"{factor} exponent"] = exponents[at]
            row[f"{factor} margin"] = stats.t.ppf(0.975, freedom) * errors[at]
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
    curves, x = shares(runs, ["linkage", "p", "rho", "n"]), "n rho^2 / log p"
    curves[x] = curves["n"] / paper_rate(curves["p"], curves["rho"])
    return line_panels(
        curves, x, "recovered", color="p", marker="rho", panel="linkage", guides={"95%": 0.95}
    )
