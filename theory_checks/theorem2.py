"""Theorem 2: clustering the rank correlations recovers the true communities.

Two claims are our own: the predicted number of rows, and the level of the cut by permutation.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from sqda.classifiers import find_communities
from sqda.theory_checks.agreement import check_combination, check_ties
from sqda.theory_checks.prediction import recovery_probability, rows_needed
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
from sqda.theory_checks.recovery import (
    FALSE_ALARM,
    Design,
    Harness,
    Row,
    Setting,
    cluster_singly,
    critical,
    draw_shares,
    rows_for_95,
    shares,
)
from sqda.theory_checks.verdicts import Verdict, guarded, run_script

__all__ = ["check_theorem2"]

_NEARLY_ALWAYS = 0.95
FACTOR = 1.25
LEVEL = 0.05

# Each family's community size, its p, and what else sets it apart.
_FAMILIES: dict[str, tuple[int, tuple[int, ...], dict[str, Any]]] = {
    "one class": (4, (16, 64, 256), {"K": 1}),
    "two classes": (4, (16, 64, 256), {}),
    "five classes": (4, (16, 64, 256), {"K": 5}),
    "communities of 2": (2, (16, 64), {}),
    "communities of 16": (16, (64, 256), {}),
    "chains of 8": (8, (16, 64), {"chain": True}),
    "three classes, sizes 1 to 4": (4, (16, 64), {"K": 3, "imbalance": 4}),
    "three classes, correlations 1 to 4": (4, (16, 64), {"K": 3, "contrast": 0.6}),
}
_RHOS = (0.25, 0.45)
_QUICK_RHOS = (0.45,)
# The simulated n, as multiples of the predicted one.
_AROUND = np.geomspace(0.6, 1.35, 6)


def check_theorem2(quick: bool = False, seed: int = 0, n_jobs: int | None = None) -> list[Verdict]:
    """Check Theorem 2's bound, its rate, both steps of its proof, where it ends, and our own.

    Parameters
    ----------
    quick : bool
        Smaller grids, and fewer replications.
    seed, n_jobs
        As for `check_theorem1`.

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
        draw_shares(table, color="linkage"),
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
        draw_shares(table, color="correlation", marker="map", panel="linkage"),
    )


def check_prediction(harness: Harness, quick: bool) -> list[Verdict]:
    """Check that `rows_needed` is within `FACTOR` of the simulated n, up to its sampling error."""
    runs, curves = [], []
    for family, (size, sizes, options) in _FAMILIES.items():
        settings = []
        for p, rho in product(sizes[:1] if quick else sizes, _QUICK_RHOS if quick else _RHOS):
            base = replace(Setting(1000, p, rho, L=p // size, contrast=0), **options)
            design: dict[str, Any] = {
                "p": p,
                "size": size,
                "rho": base.strengths,
                "chain": base.chain,
            }
            ratios = base.counts / base.n
            needed = rows_needed(ratios=ratios, **design)
            settings += [replace(base, n=round(needed * share)) for share in _AROUND]
            curves += [
                (family, p, rho, needed, n, recovery_probability(n * ratios, **design))
                for n in needed * np.geomspace(0.5, 1.5, 15)
            ]
        done = harness.run(family, settings, 25 if quick else 100, cluster_singly)
        runs.append(done.assign(family=family))
    columns = ["family", "p", "rho", "predicted", "n", "recovered"]
    return [judge_prediction(pd.concat(runs), pd.DataFrame(curves, columns=columns))]


def judge_prediction(runs: pd.DataFrame, curves: pd.DataFrame) -> Verdict:
    """Compare each setting's `predicted` n with the simulated one."""
    keys = ["family", "p", "rho"]
    table = runs.groupby(keys, sort=False)[["n", "recovered"]].apply(rows_for_95)
    table = table.join(curves.groupby(keys)["predicted"].first()).reset_index()
    table["ratio"] = table["predicted"] / table["n95"]
    allowed = np.log(FACTOR) + critical(len(table)) * table["error"]
    observed = shares(runs, [*keys, "n"])
    return Verdict(
        "theorem2-prediction",
        f"Ours: rows_needed is within a factor of {FACTOR} of what single linkage needs",
        f"predicted over simulated n is {table['ratio'].min():.2f} to {table['ratio'].max():.2f} "
        f"in {len(table)} settings, with standard errors of about {table['error'].median():.0%}",
        table,
        table[~(np.log(table["ratio"]).abs() <= allowed)],
        draw_shares(observed, color="p", marker="rho", panel="family", predicted=curves),
    )


def check_significance(harness: Harness, quick: bool) -> list[Verdict]:
    """Check how often `significance` merges independent communities, and that it finds them."""
    count = 50 if quick else 1000
    apart = Setting(30, 12, 0.0, L=12, imbalance=3)
    real = Setting(250, 16 if quick else 32, 0.3, L=4 if quick else 8)
    tied = partial(_cut, tied=True)
    runs = pd.concat(
        [
            harness.run("level", [apart], count, _cut).assign(data="independent"),
            harness.run("ties", [apart], count, tied).assign(data="independent, 90% zeros"),
            harness.run("power", [real], count // 4, _cut).assign(data="communities"),
        ]
    )
    table = shares(runs, ["data"], "merged")
    exact = shares(runs[runs["data"] == "communities"], ["data"]).iloc[0]
    # With no ties and no communities the level is exact. Otherwise it is a bound.
    wrong = (table["least"] > LEVEL) | ((table["data"] == "independent") & (table["most"] < LEVEL))
    wrong |= (table["data"] == "communities") & (exact["most"] < 0.5)
    merges = "; ".join(f"{r['data']}: {_counted(r, 'merged')}" for r in table.to_dict("records"))
    claim = f"Ours: significance={LEVEL} bounds false merges, and finds clear communities"
    evidence = (
        f"false merges for {merges}. The exact partition: {_counted(exact, 'recovered')}. "
        f"A share fails only if its {1 - FALSE_ALARM / len(table):.2%} interval rules out the claim"
    )
    return [Verdict("theorem2-significance", claim, evidence, table, table[wrong])]


def _counted(share: Row, event: str) -> str:
    return (
        f"{share['count']:,} of {share['replications']:,} draws "
        f"({share[event]:.1%}, 95% interval {share['low']:.1%} to {share['high']:.1%})"
    )


def _cut(setting: Design, rng: np.random.Generator, tied: bool = False) -> list[Row]:
    X, y = setting.draw(rng)
    if tied:
        X = np.where(rng.random(X.shape) < 0.1, X, 0.0)
    seed = int(rng.integers(2**31))
    found = find_communities(X, y, significance=LEVEL, linkage="single", random_state=seed)
    merged = any(np.ptp(setting.labels[community]) for community in found)
    return [{"merged": merged, "recovered": setting.is_found(found)}]


if __name__ == "__main__":
    run_script(check_theorem2, __doc__)
