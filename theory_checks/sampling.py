"""Sampling error, from which every simulated claim takes its tolerance."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from sqda.runtime.arrays import Floats

# The chance that a true claim fails by luck, shared out among its comparisons.
FALSE_ALARM = 1e-3


def critical(comparisons: int = 1, freedom: float = np.inf) -> float:
    """Return how many standard errors a true claim's estimates may be off."""
    return float(stats.t.isf(FALSE_ALARM / 2 / comparisons, freedom))


def shares(runs: pd.DataFrame, by: list[str], event: str = "recovered") -> pd.DataFrame:
    """Return each group's share of the `event`, with exact intervals.

    `low` to `high` has 95% confidence. Only a rate outside `least` to `most` is refuted.
    """
    table = runs.groupby(by, sort=False)[event].agg(replications="size", count="sum").reset_index()
    k, m = table["count"], table["replications"]
    table[event] = k / m
    for (low, high), risk in {
        ("low", "high"): 0.05,
        ("least", "most"): FALSE_ALARM / len(m),
    }.items():
        table[low] = np.nan_to_num(stats.beta.ppf(risk / 2, k, m - k + 1), nan=0)
        table[high] = np.nan_to_num(stats.beta.isf(risk / 2, k + 1, m - k), nan=1)
    return table


def rows_for_95(runs: pd.DataFrame) -> pd.Series:
    """Return the `n95` of a logistic curve in log n, and the standard `error` of its logarithm."""
    if runs["recovered"].nunique() < 2:
        return pd.Series({"n95": np.nan, "error": np.nan})
    centre = np.log(runs["n"]).mean()
    x = np.log(runs["n"].to_numpy()) - centre
    curve = LogisticRegression(C=1e4).fit(x[:, None], runs["recovered"])
    a, b = curve.intercept_[0], curve.coef_[0, 0]
    at, design = (logit(0.95) - a) / b, np.column_stack([np.ones(len(x)), x])
    information = design.T * (expit(a + b * x) * expit(-a - b * x)) @ design + np.diag([0, 1e-4])
    gradient = np.array([1, at]) / b
    error = np.sqrt(gradient @ np.linalg.solve(information, gradient))
    return pd.Series({"n95": np.exp(min(at + centre, 700)), "error": error})


def regress(predictors: Floats, response: Floats) -> tuple[Floats, Floats, int]:
    """Return the least-squares slopes, their standard errors, and the degrees of freedom."""
    design = np.column_stack([np.ones(len(response)), predictors])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ np.asarray(response)
    freedom = len(design) - design.shape[1]
    variance = np.sum((response - design @ slopes) ** 2) / freedom
    return slopes[1:], np.sqrt(variance * inverse.diagonal()[1:]), freedom
