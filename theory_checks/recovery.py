"""The simulation harness: plant communities in nonparanormal data, and look for them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from sqda.classifiers.communities import LINKAGES, FeatureTree, members_of, rank_correlation
from sqda.data.simulate import nonparanormal
from sqda.solvers.arrays import Floats, Indices
from sqda.solvers.runtime.tasks import run_tasks

_MAPS = ("identity", "power", "cdf")
_REPLICATIONS_PER_TASK = 25


@dataclass(frozen=True)
class Setting:
    """K classes of n to `imbalance` × n rows, and p features in L equal communities.

    Within a community every pair has correlation `rho`; in a chain, only neighbours do. The
    classes take the three maps in turn, unless `map` names one for all.
    """

    n: int
    p: int
    rho: float
    K: int = 2
    L: int = 4
    imbalance: int = 1
    chain: bool = False
    map: str = "mixed"
    pearson: bool = False

    @property
    def labels(self) -> Indices:
        """Each feature's true community."""
        return np.arange(self.p) * self.L // self.p

    @property
    def correlation(self) -> Floats:
        """The true R, which the classes share."""
        linked = self.labels == self.labels[:, None]
        if self.chain:
            linked &= np.abs(np.subtract.outer(np.arange(self.p), np.arange(self.p))) <= 1
        return np.where(np.eye(self.p, dtype=bool), 1.0, self.rho * linked)


def simulate(
    settings: Sequence[Setting], replications: int, seed: int, label: str, n_jobs: int | None
) -> pd.DataFrame:
    """Return one row per setting, replication and linkage."""
    tasks = [
        (setting, range(first, min(first + _REPLICATIONS_PER_TASK, replications)), seed)
        for setting in settings
        for first in range(0, replications, _REPLICATIONS_PER_TASK)
    ]
    done = run_tasks(
        _replicate, tasks, total=len(tasks), label=label, n_jobs=n_jobs, prefer="processes"
    )
    return pd.DataFrame([row for rows in done for row in rows])


def _replicate(setting: Setting, replications: range, seed: int) -> list[dict[str, Any]]:
    K, R, labels = setting.K, setting.correlation, setting.labels
    counts = np.linspace(setting.n, setting.imbalance * setting.n, K).astype(int)
    maps = [_MAPS[k % 3] for k in range(K)] if setting.map == "mixed" else setting.map
    truth = np.linalg.norm(counts) * np.abs(R)
    planted = [group.tolist() for group in members_of(labels)]
    # The map and the estimator stay out of the seed, so that they are compared on equal draws.
    key = crc32(repr((counts.tolist(), setting.p, setting.rho, setting.L, setting.chain)).encode())
    rows = []
    for replication in replications:
        rng = np.random.default_rng([seed, key, replication])
        X, y = nonparanormal(np.zeros((K, setting.p)), R, counts.tolist(), maps, seed=rng)
        estimates = np.stack(
            [
                np.corrcoef(X[y == k].T) if setting.pearson else rank_correlation(X[y == k])
                for k in range(K)
            ]
        )
        similarity = np.linalg.norm(counts[:, None, None] * estimates, axis=0)
        shared = asdict(setting) | {
            "replication": replication,
            "signal": truth[labels == labels[:, None]].min(),
            "similarity_error": np.abs(similarity - truth).max(),
            "entry_error": np.abs(estimates[0] - R).max(),
        }
        for linkage in LINKAGES:
            found = FeatureTree.from_similarity(similarity, linkage).cut(setting.L)
            recovered = [group.tolist() for group in found] == planted
            rows.append(shared | {"linkage": linkage, "recovered": recovered})
    return rows
