"""Theorem 2: clustering the rank correlations recovers the true communities."""

import math
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from sqda.figures.lines import line_panels
from sqda.theory_checks.rates import check_decay, check_growth, check_rate, rows_required
from sqda.theory_checks.recovery import Setting, simulate
from sqda.theory_checks.verdicts import Verdict, run_script

__all__ = ["check_theorem2"]


def check_theorem2(quick: bool = False, seed: int = 0, n_jobs: int | None = None) -> list[Verdict]:
    """Check Theorem 2's bound, its rate, both steps of its proof, and where it ends."""

    def run(label: str, settings: list[Setting], count: int = 15 if quick else 50) -> pd.DataFrame:
        return simulate(settings, count, seed, f"Theorem 2: {label}", n_jobs)

    # With no failure in m replications, the 95% interval ends at 3.7 / m: below K / p² if m = 2 p².
    p = 8 if quick else 16
    inside = run("bound", [Setting(math.ceil(rows_required(p, 0.9)), p, 0.9)], 2 * p**2)
    sizes = (16, 32) if quick else (16, 32, 64, 128)
    grid = product(sizes, (0.15, 0.3, 0.6), np.geomspace(0.7, 10, 8).tolist())
    # Four communities, and communities of four. Only the second changes p and nothing else.
    settings = [
        Setting(round(x * math.log(p) / r**2), p, r, L=L)
        for p, r, x in grid
        for L in sorted({4, p // 4})
    ]
    rates = run("rate", settings)
    shapes = product((20, 60, 200, 600), (2, 5), (2, 8), (1, 4))
    sweep = run("sweep", [Setting(n, 32, 0.4, K, L, ratio) for n, K, L, ratio in shapes])
    chains = run("chains", [Setting(n, 32, 0.45, chain=True) for n in (25, 50, 100, 400, 1600)])
    variants = product((25, 50, 100, 200, 400), ("identity", "power"), (False, True))
    maps = run("maps", [Setting(n, 32, 0.4, map=name, pearson=raw) for n, name, raw in variants])
    return [
        check_bound(inside),
        check_rate(rates[rates["p"] == 4 * rates["L"]]),
        check_growth(rates[rates["L"] == 4]),
        check_deterministic(pd.concat([inside, rates, sweep, chains, maps], ignore_index=True)),
        check_decay(rates[rates["L"] == 4]),
        _check_sweep(sweep),
        _check_chains(chains),
        _check_maps(maps),
    ]


def check_bound(runs: pd.DataFrame) -> Verdict:
    """Check that the exact binomial interval of each linkage's failure rate lies below K / p²."""
    grouped = runs.groupby(["linkage", "n", "p", "K", "rho"])["recovered"]
    table = grouped.agg(replications="size", failures=lambda r: (~r).sum()).reset_index()
    counts = zip(table["failures"], table["replications"], strict=True)
    table["upper"] = [binomtest(k, m).proportion_ci(0.95, "exact").high for k, m in counts]
    table["bound"] = table["K"] / table["p"] ** 2
    worst = table.loc[table["upper"].idxmax()]
    return Verdict(
        "theorem2-bound",
        "Inside the theorem's conditions, the failure rate is at most K / p²",
        f"at worst {worst['failures']} failures in {worst['replications']} (n = {worst['n']:,}, "
        f"p = {worst['p']}); 95% interval up to {worst['upper']:.4f}, bound {worst['bound']:.4f}",
        table,
        table[table["upper"] > table["bound"]],
    )


def check_deterministic(runs: pd.DataFrame) -> Verdict:
    """Check that every replication whose error is below half of the signal is recovered."""
    runs = runs.assign(premise=runs["similarity_error"] < runs["signal"] / 2)
    table = runs.groupby(["linkage", "premise"])["recovered"].agg(["size", "sum"]).reset_index()
    broken = runs[runs["premise"] & ~runs["recovered"]]
    return Verdict(
        "theorem2-deterministic",
        "An error below half of the weakest link implies recovery",
        f"the premise held in {runs['premise'].sum():,} of {len(runs):,} clusterings; "
        f"{len(broken)} of those failed",
        table.rename(columns={"size": "clusterings", "sum": "recovered"}),
        broken if runs["premise"].any() else table,
    )


def _check_sweep(runs: pd.DataFrame) -> Verdict:
    table = _recovery(runs, "K", "L", "imbalance")
    largest = table[table["n"] == table["n"].max()]
    return Verdict(
        "theorem2-sweep",
        "With enough rows, recovery holds for every K, L and imbalance",
        f"the least recovery at n = {table['n'].max()} is {largest['recovered'].min():.0%}",
        table,
        largest[largest["recovered"] < 0.95],
    )


def _check_chains(runs: pd.DataFrame) -> Verdict:
    table = _recovery(runs)
    largest = table[table["n"] == table["n"].max()]
    rate = largest.set_index("linkage")["recovered"]
    return Verdict(
        "theorem2-chains",
        "Chains break the signal condition: single linkage finds them, complete does not",
        f"at n = {table['n'].max():,}: " + ", ".join(f"{k} {v:.0%}" for k, v in rate.items()),
        table,
        largest.head(0) if rate["single"] >= 0.95 and rate["complete"] <= 0.5 else largest,
        line_panels(table, "n", "recovered", color="linkage"),
    )


def _check_maps(runs: pd.DataFrame) -> Verdict:
    runs = runs.assign(correlation=np.where(runs["pearson"], "Pearson", "Spearman"))
    table = _recovery(runs, "correlation", "map")
    means = runs.groupby(["correlation", "map"])[["recovered", "similarity_error"]].mean()
    rate = means["recovered"]
    unchanged = means.loc["Spearman", "power"].equals(means.loc["Spearman", "identity"])
    degraded = rate["Pearson", "power"] < rate["Pearson", "identity"] - 0.1
    return Verdict(
        "theorem2-maps",
        "The power map degrades Pearson's correlation and leaves Spearman's unchanged",
        "mean recovery: " + ", ".join(f"{c} {m} {v:.0%}" for (c, m), v in rate.items()),
        table,
        table.head(0) if unchanged and degraded else means.reset_index(),
        line_panels(table, "n", "recovered", color="correlation", marker="map", panel="linkage"),
    )


def _recovery(runs: pd.DataFrame, *by: str) -> pd.DataFrame:
    return runs.groupby(["linkage", *by, "n"], as_index=False)["recovered"].mean()


if __name__ == "__main__":
    run_script(check_theorem2, __doc__)
