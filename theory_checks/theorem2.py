"""Theorem 2: clustering the rank correlations recovers the true communities."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import pandas as pd
from scipy.stats import binomtest

from sqda.figures.lines import line_panels
from sqda.theory_checks.definitions import check_combination, check_ties
from sqda.theory_checks.extensions import check_prediction, check_significance
from sqda.theory_checks.own_design import plot_recovery
from sqda.theory_checks.rates import (
    SIZE,
    check_decay,
    check_growth,
    check_linkages,
    check_rate,
    check_similarity,
    rate_settings,
    rows_required,
)
from sqda.theory_checks.recovery import FALSE_ALARM, Harness, Setting, shares
from sqda.theory_checks.verdicts import Verdict, guarded, run_script

__all__ = ["check_theorem2"]

_NEARLY_ALWAYS = 0.95
_GUIDES = {"95%": _NEARLY_ALWAYS}


def check_theorem2(quick: bool = False, seed: int = 0, n_jobs: int | None = None) -> list[Verdict]:
    """Check Theorem 2's bound, its rate, both steps of its proof, where it ends, and our own.

    Parameters
    ----------
    quick : bool
        Smaller grids, and fewer replications.
    seed : int
        Seeds the draws.
    n_jobs : int, optional
        joblib workers over them.

    Returns
    -------
    list of Verdict
        One for each claim. An error inside a check is that claim's failure, and is not raised.

    Examples
    --------
    >>> from sqda.theory_checks.theorem2 import check_theorem2
    >>> all(verdict.passed for verdict in check_theorem2(quick=True))  # doctest: +SKIP
    True
    """
    checks: dict[str, Callable[[Harness, bool], list[Verdict]]] = {
        "recovery": _check_recovery,
        "decay": check_decay,
        "similarity": check_similarity,
        "linkages": check_linkages,
        "prediction": check_prediction,
        "significance": check_significance,
        "ties": lambda *_: [check_ties(seed)],
        "combination": lambda *_: [check_combination(seed)],
    }
    return [
        verdict
        for name, check in checks.items()
        for verdict in guarded(f"theorem2-{name}", partial(check, Harness(seed, n_jobs), quick))
    ]


def _check_recovery(harness: Harness, quick: bool) -> list[Verdict]:
    run = partial(harness.run, count=15 if quick else 50)
    # With no failure in m replications, the 95% interval ends at 3.7 / m: below K / p² if m = 2 p².
    p = 8 if quick else 16
    demanded = Setting(math.ceil(rows_required(p, 0.9)), p, 0.9, contrast=0.05)
    inside = harness.run("bound", [demanded], 2 * p**2)
    rates = run("rate", rate_settings(quick))
    shapes = product((20, 60, 200, 600), (2, 5), (2, 8), (1, 4))
    sweep = run("sweep", [Setting(n, 32, 0.4, K, L, ratio) for n, K, L, ratio in shapes])
    lengths = (25, 50, 100, 200, 400, 1600)
    chains = run("chains", [Setting(n, 32, 0.45, contrast=0.1, chain=True) for n in lengths])
    variants = product((25, 50, 100, 200, 400), ("identity", "power"), ("spearman", "pearson"))
    maps = run("maps", [Setting(n, 32, 0.4, map=m, correlation=c) for n, m, c in variants])
    return [
        check_bound(inside),
        check_rate(rates[rates["p"] == SIZE * rates["L"]]),
        check_growth(rates[rates["L"] == 4]),
        check_deterministic(pd.concat([inside, rates, sweep, chains, maps], ignore_index=True)),
        _check_sweep(sweep),
        _check_chains(chains),
        _check_maps(maps),
    ]


def check_bound(runs: pd.DataFrame) -> Verdict:
    """Show that the exact binomial interval of each linkage's failure rate lies below K / p²."""
    keys = ["linkage", "n", "p", "K", "rho"]
    table = shares(runs.assign(failed=~runs["recovered"]), keys, "failed")
    table = table.rename(columns={"count": "failures", "high": "upper"})
    table = table[[*keys, "replications", "failures", "upper"]]
    table["bound"] = table["K"] / table["p"] ** 2
    worst = table.loc[table["upper"].idxmax()]
    return Verdict(
        "theorem2-bound",
        "An illustration: inside the theorem's conditions, the failure rate is at most K / p²",
        f"at worst {worst['failures']} failures in {worst['replications']} (n = {worst['n']:,}, "
        f"p = {worst['p']}); 95% interval up to {worst['upper']:.4f}, bound {worst['bound']:.4f}. "
        "So many rows would hide almost any mistake",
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
    keys = ["linkage", "K", "L", "imbalance", "n"]
    largest = shares(runs[runs["n"] == runs["n"].max()], keys)
    return Verdict(
        "theorem2-sweep",
        "With enough rows, recovery holds for every K, L and imbalance",
        f"the least recovery at n = {runs['n'].max()} is {largest['recovered'].min():.0%}",
        shares(runs, keys),
        largest[largest["most"] < _NEARLY_ALWAYS],
    )


def _check_chains(runs: pd.DataFrame) -> Verdict:
    table = shares(runs, ["linkage", "n"])
    largest = shares(runs[runs["n"] == runs["n"].max()], ["linkage"]).set_index("linkage")
    holds = largest["most"]["single"] >= _NEARLY_ALWAYS > largest["most"]["complete"]
    rates = ", ".join(f"{linkage} {rate:.0%}" for linkage, rate in largest["recovered"].items())
    return Verdict(
        "theorem2-chains",
        "Chains break the signal condition: single linkage finds them, complete does not",
        f"at n = {runs['n'].max():,}: {rates}",
        table,
        largest.head(0) if holds else largest.reset_index(),
        plot_recovery(table),
    )


def _check_maps(runs: pd.DataFrame) -> Verdict:
    runs = runs.assign(correlation=runs["correlation"].str.title())
    table = shares(runs, ["linkage", "correlation", "map", "n"])
    means = runs.groupby(["correlation", "map"])[["recovered", "similarity_error"]].mean()
    unchanged = means.loc["Spearman", "power"].equals(means.loc["Spearman", "identity"])
    # A sign test on the draws in which the map changes Pearson's outcome.
    pearson = runs.query("correlation == 'Pearson' and linkage == 'average'")
    draws = pearson.pivot(index=["n", "replication"], columns="map", values="recovered")
    lost = draws["identity"][draws["identity"] != draws["power"]]
    degraded = len(lost) and binomtest(lost.sum(), len(lost), 0.5, "greater").pvalue < FALSE_ALARM
    rates = ", ".join(f"{c} {m} {rate:.0%}" for (c, m), rate in means["recovered"].items())
    return Verdict(
        "theorem2-maps",
        "The power map degrades Pearson's correlation and leaves Spearman's unchanged",
        f"mean recovery: {rates}",
        table,
        table.head(0) if unchanged and degraded else means.reset_index(),
        line_panels(
            table,
            "n",
            "recovered",
            color="correlation",
            marker="map",
            panel="linkage",
            guides=_GUIDES,
        ),
    )


if __name__ == "__main__":
    run_script(check_theorem2, __doc__)
