"""What Theorem 2 rests on: R̃ estimates the truth, its error decays, and each linkage is right."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.stats import norm

from sqda.classifiers import feature_similarity, find_communities, rank_correlation
from sqda.figures.lines import line_panels
from sqda.runtime.arrays import Floats
from sqda.theory_checks.recovery import Harness, Row, Setting
from sqda.theory_checks.sampling import critical, regress, shares
from sqda.theory_checks.verdicts import Verdict

_DEFINITIONS: dict[str, Callable[[Floats], np.floating]] = {
    "single": np.max,
    "average": np.mean,
    "complete": np.min,
}
_TAIL = 0.05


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


def _cuts(setting: Setting, rng: np.random.Generator) -> list[Row]:
    X, y = setting.draw(rng)
    similarity, rows = feature_similarity(X, y), []
    for linkage, between in _DEFINITIONS.items():
        groups: list[tuple[int, ...]] = [(j,) for j in range(setting.p)]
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


def entry_error(setting: Setting, rng: np.random.Generator) -> list[Row]:
    """Return the largest error of one class's R̂."""
    X, _ = setting.draw(rng)
    return [{"error": np.abs(rank_correlation(X) - setting.correlations[0]).max()}]


def judge_decay(runs: pd.DataFrame) -> Verdict:
    """Judge the largest errors: their exponent of n, and how often they pass a union bound."""
    pairs = runs["p"] * (runs["p"] - 1) / 2
    bound = np.pi / 3 * norm.isf(_TAIL / 2 / pairs) / np.sqrt(runs["n"] - 1)
    beyond = shares(runs.assign(beyond=runs["error"] > bound), ["K"], "beyond").iloc[0]
    sizes = pd.get_dummies(runs["p"], drop_first=True)
    slopes, errors, freedom = regress(
        np.column_stack([np.log(runs["n"]), sizes]), np.log(runs["error"])
    )
    allowed = critical(1, freedom) * errors[0]

    table = runs.groupby(["p", "n"])["error"].agg(mean="mean", sem="sem").reset_index()
    x, y = "sqrt(log p / n)", "largest error of a correlation"
    table = table.rename(columns={"mean": y}).assign(
        **{x: np.sqrt(np.log(table["p"]) / table["n"])},
        low=table["mean"] - 1.96 * table["sem"],
        high=table["mean"] + 1.96 * table["sem"],
    )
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
