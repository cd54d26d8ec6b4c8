"""Theorem 2's rate, and what it rests on.

The rate is how the rows needed for recovery depend on p and ρ. It rests on three things: R̃
estimates the truth, its error decays, and each linkage is right.
"""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from sqda.classifiers import feature_similarity, find_communities, rank_correlation
from sqda.figures.lines import line_panels
from sqda.runtime.arrays import Floats
from sqda.theory_checks.prediction import rows_needed
from sqda.theory_checks.recovery import (
    Design,
    Harness,
    Row,
    Setting,
    critical,
    regress,
    rows_for_95,
    shares,
)
from sqda.theory_checks.verdicts import Verdict

Rate: TypeAlias = Callable[[Floats, Floats], Floats]

SIZE = 4
_FACTORS = ("log p", "rho")
# An exponent is refuted if its whole interval lies nearer to another whole number.
_HALFWAY = 0.5
_DEFINITIONS: dict[str, Callable[[Floats], np.floating]] = {
    "single": np.max,
    "average": np.mean,
    "complete": np.min,
}
_TAIL = 0.05
# The simulated n, as multiples of the paper's rate.
_MULTIPLES = np.geomspace(0.7, 10, 8).tolist()


def rows_required(p: int, rho: float, K: int = 2) -> float:
    """Return the n at which K equal classes meet both of the theorem's conditions."""
    return float(max((16 * np.pi) ** 2 * K * np.log(p) / rho**2, 21 / np.log(p) + 2))


def paper_rate(p: Floats, rho: Floats) -> Floats:
    """Return log p / ρ², to which the theorem's n is proportional."""
    return np.asarray(np.log(p) / rho**2)


def rate_settings(quick: bool) -> list[Setting]:
    """Return four communities, and communities of four. Only the second changes p alone."""
    sizes = (16, 32) if quick else (16, 32, 64, 128)
    grid = product(sizes, (0.15, 0.3, 0.6), _MULTIPLES)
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
    table = _fit_rate(cells)
    table["spread beyond error"] = (least / most).to_numpy()
    table["allowed"] = max(finite) / min(finite)
    holds = table["spread beyond error"] <= table["allowed"]
    for factor in _FACTORS:
        holds &= table[f"{factor} excess"].abs() <= table[f"{factor} margin"] + _HALFWAY
    claim = "With communities of one size, recovery depends on n ρ² / log p"
    return Verdict("theorem2-rate", claim, _describe(table), table, table[~holds], _figure(cells))


def check_growth(runs: pd.DataFrame, rate: Rate = paper_rate) -> Verdict:
    """Check that the n for 95% recovery grows no faster than `rate`, as p grows or ρ falls."""
    cells = _cells(runs, rate)
    table = _fit_rate(cells)
    holds = table["log p excess"] <= table["log p margin"] + _HALFWAY
    holds &= -table["rho excess"] <= table["rho margin"] + _HALFWAY
    claim = "With communities that grow with p, n grows no faster than log p / ρ²"
    return Verdict("theorem2-growth", claim, _describe(table), table, table[~holds], _figure(cells))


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
            "constant": own["constant"].dropna().median(),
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


def _figure(cells: pd.DataFrame) -> Figure:
    """Draw n for 95% recovery over the paper's rate. If that is right, the lines are level."""
    y = "n95 rho^2 / log p"
    scaled = cells["n95"] / paper_rate(cells["p"], cells["rho"])
    scaled = scaled.where(scaled <= _MULTIPLES[-1])  # a larger one is a guess
    margin = np.exp(1.96 * cells["error"].clip(upper=10))
    points = cells.assign(**{y: scaled}, low=scaled / margin, high=scaled * margin)
    figure = line_panels(points, "p", y, color="rho", panel="linkage")
    sizes, top = cells["p"].unique(), np.fmin(1.4 * scaled.max(), _MULTIPLES[-1])
    for ax in figure.axes:
        ax.set(xlim=(sizes.min() / 1.2, sizes.max() * 1.2), ylim=(0, top))
        ax.set_xticks(sizes, [str(p) for p in sizes])
        ax.set_xticks([], minor=True)
    return figure


def check_similarity(harness: Harness, quick: bool) -> list[Verdict]:
    """Check that the true links' mean error is sampling error, plus a bias of order K / n."""
    settings = [
        Setting(n, 8, 0.5, K=3, L=2, imbalance=3, contrast=0.6, correlation=name)
        for name, n in (("spearman", 2000), ("kendall", 100))
    ]
    runs = harness.run("similarity", settings, 25 if quick else 100).query("linkage == 'single'")
    biases = runs.groupby(["correlation", "K", "n"])["similarity_bias"]
    table = biases.agg(bias="mean", error="sem", replications="size").reset_index()
    errors = critical(len(table), table["replications"].min() - 1)
    table["allowed"] = errors * table["error"] + table["K"] / table["n"]
    evidence = "; ".join(
        f"{r['correlation']}: off by {r['bias']:.4f}, of {r['allowed']:.4f} allowed"
        for r in table.to_dict("records")
    )
    claim = "R̃ estimates the true similarity, whatever the classes' maps, sizes and signs"
    failures = table[~(table["bias"].abs() <= table["allowed"])]
    return [Verdict("theorem2-similarity", claim, evidence, table, failures)]


def check_linkages(harness: Harness, quick: bool) -> list[Verdict]:
    """Check every cut of noisy draws against merging by the definition."""
    runs = harness.run("linkages", [Setting(40, 12, 0.2, imbalance=2)], 5 if quick else 50, _cuts)
    table = runs.groupby("linkage", as_index=False)["agrees"].agg(cuts="size", agree="sum")
    claim = "Each linkage merges as it is defined to"
    evidence = f"{runs['agrees'].sum():,} of {len(runs):,} cuts agree"
    return [Verdict("theorem2-linkages", claim, evidence, table, runs[~runs["agrees"]])]


def _cuts(setting: Design, rng: np.random.Generator) -> list[Row]:
    X, y = setting.draw(rng)
    similarity, rows = feature_similarity(X, y), []
    for linkage, between in _DEFINITIONS.items():
        groups: list[tuple[int, ...]] = [(j,) for j in range(X.shape[1])]
        while len(groups) > 2:
            _, a, b = max(
                (between(similarity[np.ix_(a, b)]), a, b) for a, b in combinations(groups, 2)
            )
            groups = sorted({*groups, tuple(sorted(a + b))} - {a, b})
            found = [tuple(c) for c in find_communities(X, y, len(groups), linkage=linkage)]
            rows.append({"linkage": linkage, "cut": len(groups), "agrees": found == groups})
    return rows


def check_decay(harness: Harness, quick: bool) -> list[Verdict]:
    """Check the proof's concentration step, with a bound that is small enough to be broken."""
    grid = product((16, 32) if quick else (16, 32, 64, 128), (200, 800, 3200))
    settings = [Setting(n, p, 0.5, K=1, L=p // 4, map="power") for p, n in grid]
    return [judge_decay(harness.run("decay", settings, 15 if quick else 50, entry_error))]


def entry_error(setting: Design, rng: np.random.Generator) -> list[Row]:
    """Return the largest error of one class's R̂."""
    X, _ = setting.draw(rng)
    return [{"error": np.abs(rank_correlation(X) - setting.correlations[0]).max()}]


def judge_decay(runs: pd.DataFrame) -> Verdict:
    """Judge the largest errors: their exponent of n, and how often they pass a union bound."""
    pairs = runs["p"] * (runs["p"] - 1) / 2
    bound = np.pi / 3 * stats.norm.isf(_TAIL / 2 / pairs) / np.sqrt(runs["n"] - 1)
    beyond = shares(runs.assign(beyond=runs["error"] > bound), ["K"], "beyond").iloc[0]
    sizes = pd.get_dummies(runs["p"], drop_first=True)
    predictors = np.column_stack([np.log(runs["n"]), sizes])
    slopes, errors, freedom = regress(predictors, np.log(runs["error"]))
    allowed = critical(1, freedom) * errors[0]

    table = runs.groupby(["p", "n"])["error"].agg(mean="mean", sem="sem").reset_index()
    x, y = "sqrt(log p / n)", "largest error of a correlation"
    table = table.rename(columns={"mean": y})
    table[x] = np.sqrt(np.log(table["p"]) / table["n"])
    table["low"] = table[y] - 1.96 * table["sem"]
    table["high"] = table[y] + 1.96 * table["sem"]
    ratios = table[y] / table[x]
    guides = {
        "slope 1": lambda r: 1.5 * ratios.max() * r,
        "the paper's bound": lambda r: 8 * np.pi * r,
    }
    holds = abs(slopes[0] + 0.5) <= allowed and beyond["least"] <= _TAIL
    return Verdict(
        "theorem2-decay",
        "The largest error of R̂ falls as 1 / √n, and keeps to a 95% normal union bound",
        f"exponent {slopes[0]:.3f}, where ± {allowed:.3f} is allowed; above the bound in "
        f"{beyond['beyond']:.1%}; {ratios.min():.1f} to {ratios.max():.1f} times √(log p / n), "
        "against the paper's 25.1",
        table,
        pd.DataFrame([] if holds else [{"exponent": slopes[0], "beyond": beyond["beyond"]}]),
        line_panels(table, x, y, color="p", log_y=True, guides=guides),
    )
