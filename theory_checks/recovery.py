"""The simulation harness: plant communities in nonparanormal data, and look for them.

Every simulated claim takes its tolerance from the sampling error of such runs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeAlias
from zlib import crc32

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import hadamard
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from sqda.classifiers import FeatureTree, feature_similarity, find_communities
from sqda.classifiers.communities import LINKAGES
from sqda.data.simulate import nonparanormal
from sqda.estimators.features import members_of
from sqda.figures.lines import line_panels
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks

Row: TypeAlias = dict[str, Any]

_MAPS = ("identity", "power", "cdf")
_REPLICATIONS_PER_TASK = 25
# The chance that a true claim fails by luck, shared out among its comparisons.
FALSE_ALARM = 1e-3


class Design(ABC):
    """Classes with known communities. `map` transforms their rows; `correlation` estimates R_k."""

    map: str
    correlation: str

    @property
    @abstractmethod
    def counts(self) -> Floats:
        """The n_k."""

    @property
    @abstractmethod
    def labels(self) -> Indices:
        """Each feature's true community, numbered from 0."""

    @property
    @abstractmethod
    def correlations(self) -> Floats:
        """The true R_k, (K, p, p)."""

    @abstractmethod
    def columns(self) -> Row:
        """Return what names this design in a table, and seeds its draws."""

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Return X and y."""
        K, p, _ = self.correlations.shape
        maps = [_MAPS[k % 3] for k in range(K)] if self.map == "mixed" else self.map
        means, counts = np.zeros((K, p)), self.counts.astype(int).tolist()
        return nonparanormal(means, self.correlations, counts, maps, seed=rng)

    def is_found(self, communities: list[Indices]) -> bool:
        """Tell whether these are the true communities."""
        return [c.tolist() for c in communities] == [c.tolist() for c in members_of(self.labels)]


@dataclass(frozen=True)
class Setting(Design):
    """K classes of n to `imbalance` × n rows, and p features in L equal communities.

    Within a community every pair is correlated; in a chain, only neighbours are. The classes' sizes
    of correlation rise from 1 − `contrast` to 1 + `contrast`, scaled to a root mean square of
    `rho`, and each class has its own signs. They take the three maps in turn, unless `map` names
    one for all.
    """

    n: int
    p: int
    rho: float
    K: int = 2
    L: int = 4
    imbalance: int = 1
    contrast: float = 0.3
    chain: bool = False
    map: str = "mixed"
    correlation: str = "spearman"

    @property
    def counts(self) -> Floats:
        return np.linspace(self.n, self.imbalance * self.n, self.K).round()

    @cached_property
    def labels(self) -> Indices:
        return np.arange(self.p) * self.L // self.p

    @property
    def strengths(self) -> Floats:
        """Each class's |ρ_k|."""
        rising = np.linspace(1 - self.contrast, 1 + self.contrast, self.K)
        return np.asarray(self.rho * rising / np.sqrt(np.mean(rising**2)))

    @cached_property
    def correlations(self) -> Floats:
        linked, j = self.labels == self.labels[:, None], np.arange(self.p)
        if self.chain:
            linked &= np.abs(j - j[:, None]) <= 1
        signs = hadamard(8)[np.arange(self.K)[:, None] % 8, j % 8]
        links = self.strengths[:, None, None] * signs[:, None] * signs[:, :, None]
        return np.where(j == j[:, None], 1.0, np.where(linked, links, 0.0))

    def columns(self) -> Row:
        return asdict(self)


Trial: TypeAlias = Callable[[Design, np.random.Generator], list[Row]]


def cluster(setting: Design, rng: np.random.Generator) -> list[Row]:
    """Return, for each linkage, whether it recovers one draw, and the error of R̃ in that draw."""
    X, y = setting.draw(rng)
    if setting.correlation == "pearson":  # the baseline, which sqda does not offer
        parts = [n * np.corrcoef(X[y == k].T) for k, n in enumerate(setting.counts)]
        similarity = np.linalg.norm(parts, axis=0)
    else:
        similarity = feature_similarity(X, y, setting.correlation)
    truth = np.linalg.norm(setting.counts[:, None, None] * setting.correlations, axis=0)
    within = np.triu(setting.labels == setting.labels[:, None], 1)
    errors = {
        "signal": truth[within].min(),
        "similarity_error": np.abs(similarity - truth).max(),
        "similarity_bias": (similarity - truth)[within].mean() / np.linalg.norm(setting.counts),
    }
    L = setting.labels.max() + 1
    trees = {linkage: FeatureTree.from_similarity(similarity, linkage) for linkage in LINKAGES}
    return [
        errors | {"linkage": linkage, "recovered": setting.is_found(tree.cut(L))}
        for linkage, tree in trees.items()
    ]


def cluster_singly(setting: Design, rng: np.random.Generator) -> list[Row]:
    """Return whether `find_communities`, with single linkage, recovers one draw."""
    found = find_communities(*setting.draw(rng), setting.labels.max() + 1, linkage="single")
    return [{"recovered": setting.is_found(found)}]


@dataclass(frozen=True)
class Harness:
    """Seeded replications, whose results do not depend on the workers."""

    seed: int = 0
    n_jobs: int | None = None

    def run(
        self, label: str, settings: Sequence[Design], count: int, trial: Trial = cluster
    ) -> pd.DataFrame:
        """Return the trial's rows for `count` replications of each setting."""
        tasks = [
            (trial, setting, range(first, min(first + _REPLICATIONS_PER_TASK, count)), self.seed)
            for setting in settings
            for first in range(0, count, _REPLICATIONS_PER_TASK)
        ]
        done = run_tasks(_replicate, tasks, f"Theorem 2: {label}", self.n_jobs, prefer="processes")
        return pd.DataFrame([row for rows in done for row in rows])


def _replicate(trial: Trial, setting: Design, replications: range, seed: int) -> list[Row]:
    fields = setting.columns()
    # The map and the estimator stay out of the seed, so that they are compared on equal draws.
    key = crc32(repr(fields | {"map": "", "correlation": ""}).encode())
    return [
        fields | {"replication": number} | row
        for number in replications
        for row in trial(setting, np.random.default_rng([seed, key, number]))
    ]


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
    for low, high, risk in (("low", "high", 0.05), ("least", "most", FALSE_ALARM / len(m))):
        table[low] = np.nan_to_num(stats.beta.ppf(risk / 2, k, m - k + 1), nan=0)
        table[high] = np.nan_to_num(stats.beta.isf(risk / 2, k + 1, m - k), nan=1)
    return table


def draw_shares(table: pd.DataFrame, **options: Any) -> Figure:
    """Draw the share `recovered` against n. The options are those of `line_panels`."""
    return line_panels(table, "n", "recovered", guides={"95%": 0.95}, **options)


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
