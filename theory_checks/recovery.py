"""The simulation harness: plant communities in nonparanormal data, and look for them."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

from sqda.classifiers import FeatureTree, feature_similarity, find_communities
from sqda.classifiers.communities import LINKAGES
from sqda.data.simulate import nonparanormal
from sqda.estimators.features import members_of
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks

Row: TypeAlias = dict[str, Any]

_MAPS = ("identity", "power", "cdf")
_REPLICATIONS_PER_TASK = 25


@dataclass(frozen=True)
class Setting:
    """K classes of n to `imbalance` × n rows, and p features in L equal communities.

    Within a community every pair is correlated; in a chain, only neighbours are. The classes' sizes
    of correlation rise from 1 − `contrast` to 1 + `contrast`, scaled to a root mean square of
    `rho`, and each class has its own signs. They take the three maps in turn, unless `map` names
    one for all. `correlation` is the estimator.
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
        """The n_k."""
        return np.linspace(self.n, self.imbalance * self.n, self.K).round()

    @property
    def labels(self) -> Indices:
        """Each feature's true community."""
        return np.arange(self.p) * self.L // self.p

    @property
    def strengths(self) -> Floats:
        """Each class's |ρ_k|."""
        rising = np.linspace(1 - self.contrast, 1 + self.contrast, self.K)
        return np.asarray(self.rho * rising / np.sqrt(np.mean(rising**2)))

    @property
    def correlations(self) -> Floats:
        """The true R_k, (K, p, p)."""
        linked, j = self.labels == self.labels[:, None], np.arange(self.p)
        if self.chain:
            linked &= np.abs(j - j[:, None]) <= 1
        signs = hadamard(8)[np.arange(self.K)[:, None] % 8, j % 8]
        links = self.strengths[:, None, None] * signs[:, None] * signs[:, :, None] * linked
        return np.where(j == j[:, None], 1.0, links)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Return X and y."""
        maps = [_MAPS[k % 3] for k in range(self.K)] if self.map == "mixed" else self.map
        means, counts = np.zeros((self.K, self.p)), self.counts.astype(int).tolist()
        return nonparanormal(means, self.correlations, counts, maps, seed=rng)

    def is_found(self, communities: list[Indices]) -> bool:
        """Tell whether these are the true communities."""
        return [c.tolist() for c in communities] == [c.tolist() for c in members_of(self.labels)]


Trial: TypeAlias = Callable[[Setting, np.random.Generator], list[Row]]


def cluster(setting: Setting, rng: np.random.Generator) -> list[Row]:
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
    trees = {linkage: FeatureTree.from_similarity(similarity, linkage) for linkage in LINKAGES}
    return [
        errors | {"linkage": linkage, "recovered": setting.is_found(tree.cut(setting.L))}
        for linkage, tree in trees.items()
    ]


def cluster_singly(setting: Setting, rng: np.random.Generator) -> list[Row]:
    """Return whether `find_communities`, with single linkage, recovers one draw."""
    found = find_communities(*setting.draw(rng), setting.L, linkage="single")
    return [{"recovered": setting.is_found(found)}]


@dataclass(frozen=True)
class Harness:
    """Seeded replications, whose results do not depend on the workers."""

    seed: int = 0
    n_jobs: int | None = None

    def run(
        self, label: str, settings: Sequence[Setting], count: int, trial: Trial = cluster
    ) -> pd.DataFrame:
        """Return the trial's rows for `count` replications of each setting."""
        tasks = [
            (trial, setting, range(first, min(first + _REPLICATIONS_PER_TASK, count)), self.seed)
            for setting in settings
            for first in range(0, count, _REPLICATIONS_PER_TASK)
        ]
        done = run_tasks(
            _replicate,
            tasks,
            total=len(tasks),
            label=f"Theorem 2: {label}",
            n_jobs=self.n_jobs,
            prefer="processes",
        )
        return pd.DataFrame([row for rows in done for row in rows])


def _replicate(trial: Trial, setting: Setting, replications: range, seed: int) -> list[Row]:
    fields = asdict(setting)
    # The map and the estimator stay out of the seed, so that they are compared on equal draws.
    key = crc32(repr(fields | {"map": "", "correlation": ""}).encode())
    return [
        fields | {"replication": number} | row
        for number in replications
        for row in trial(setting, np.random.default_rng([seed, key, number]))
    ]
