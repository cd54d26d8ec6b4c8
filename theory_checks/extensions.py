"""Two claims of our own: the predicted number of rows, and the level of the cut by permutation."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sqda.classifiers import find_communities
from sqda.figures.lines import line_panels
from sqda.theory_checks.prediction import recovery_probability, rows_needed
from sqda.theory_checks.recovery import (
    FALSE_ALARM,
    Design,
    Harness,
    Row,
    Setting,
    cluster_singly,
    critical,
    rows_for_95,
    shares,
)
from sqda.theory_checks.verdicts import Verdict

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
    return Verdict(
        "theorem2-prediction",
        f"Ours: rows_needed is within a factor of {FACTOR} of what single linkage needs",
        f"predicted over simulated n is {table['ratio'].min():.2f} to {table['ratio'].max():.2f} "
        f"in {len(table)} settings, with standard errors of about {table['error'].median():.0%}",
        table,
        table[~(np.log(table["ratio"]).abs() <= allowed)],
        line_panels(
            shares(runs, [*keys, "n"]),
            "n",
            "recovered",
            color="p",
            marker="rho",
            panel="family",
            guides={"95%": 0.95},
            predicted=curves,
        ),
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
