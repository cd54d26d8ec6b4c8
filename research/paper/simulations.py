"""Tables 2, 3 and 5: simulated classes, tuned on a validation set and tested on 10,000 a class."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal, ortho_group
from sklearn.base import BaseEstimator

from sqda.classifiers import DRDA, SQDA, AutoSQDA, CommunityBayes, CommunityBayesCV
from sqda.data.simulate import nonparanormal
from sqda.paper.findings import GAIN_NEAR_QDA, NEAR_QDA
from sqda.paper.methods import Method
from sqda.paper.protocol import (
    COMMUNITY_DEFAULTS,
    DEFAULTS,
    Measures,
    Settings,
    Tables,
    error,
    replicate,
    unpenalised_logistic,
)
from sqda.runtime.arrays import Floats, Indices

_REPLICATIONS = 50
_TEST_ROWS = 10_000
# Each case's precision pattern, p and n.
_TABLE2 = {"full": ("full", 8, 50), "decreasing": ("decreasing", 8, 50)}
_TABLE3 = {f"p = {p}": ("block", p, n) for p, n in ((8, 50), (20, 200), (40, 800), (100, 1500))}
# Each case's covariance pattern, and the classes' maps.
_TABLE5 = {
    f"example {number}, {pattern}": (pattern, maps)
    for number, maps in ((1, ["identity"] * 3), (2, ["identity", "power", "cdf"]))
    for pattern in ("full", "decreasing", "q = 2", "q = 4", "q = 8")
}


def simulate(name: str, settings: Settings) -> Tables:
    """Run one table's replications.

    "table2" has dense precisions, and "table3" sparse ones. "table5" sets logistic regression
    against its community version.
    """
    trial = _community_trial if name == "table5" else _sqda_trial
    return {name: replicate(trial, _cases(name), _REPLICATIONS, settings)}


def simulate_method(name: str, method: Method, settings: Settings) -> pd.DataFrame:
    """Return a user's method's errors on the draws of `simulate`. It gets no validation rows."""
    return replicate(partial(_method_trial, method), _cases(name), _REPLICATIONS, settings)


def _cases(name: str) -> list[str]:
    return {"table2": list(_TABLE2), "table3": list(_TABLE3), "table5": list(_TABLE5)}[name]


def patterned(pattern: str, p: int, rho: float) -> Floats:
    """Return the matrix with a unit diagonal and this pattern of ρ."""
    i, j = np.indices((p, p))
    if pattern == "decreasing":
        return np.asarray(rho ** np.abs(i - j), dtype=float)
    size = p // int(pattern.removeprefix("q = ")) if pattern.startswith("q") else p
    linked = np.maximum(i, j) < 4 if pattern == "block" else i // size == j // size
    return np.where(i == j, 1.0, np.where(linked, rho, 0.0))


@dataclass(frozen=True)
class _Draw:
    train: tuple[Floats, Indices]
    validation: tuple[Floats, Indices]
    test: tuple[Floats, Indices]
    means: Floats
    covariances: Floats

    @property
    def split(self) -> list[tuple[Indices, Indices]]:
        """The one fold of `tune`: training rows, then validation rows."""
        n = len(self.train[1])
        return [(np.arange(n), np.arange(n, 2 * n))]

    def tune(self, search: BaseEstimator) -> Any:
        """Run a search for its choice alone; the chosen model is then fitted to `train`."""
        return search.fit(*map(np.concatenate, zip(self.train, self.validation, strict=True)))

    def auto(self) -> SQDA:
        """Return the model that `AutoSQDA` chooses."""
        return SQDA(**self.tune(AutoSQDA(cv=self.split, n_jobs=1)).best_params_, n_jobs=1)

    def bayes_error(self) -> float:
        """Return the test error of the true Gaussian densities."""
        pairs = zip(self.means, self.covariances, strict=True)
        logs = [multivariate_normal(*pair).logpdf(self.test[0]) for pair in pairs]
        return float(np.mean(np.argmax(logs, axis=0) != self.test[1]))


def _draw(case: str, rng: np.random.Generator, settings: Settings) -> _Draw:
    """Draw a case's three sets, with orthogonal means of norm √(tr Σ_k / divisor)."""
    if case in _TABLE5:
        pattern, maps = _TABLE5[case]
        p, n = 16, 20
        covariances = np.stack([patterned(pattern, p, 0.5)] * 3)
        divisor = p / 2
    else:
        pattern, p, n = (_TABLE2 | _TABLE3)[case]
        maps = ["identity"] * 2
        precisions = [patterned(pattern, p, rho) for rho in (0.0, 0.8)]
        covariances = np.linalg.inv(precisions).astype(float)
        divisor = p / 2 if case in _TABLE3 and settings.mean_norm == "table5" else p
    K = len(covariances)
    axes = ortho_group.rvs(p, random_state=rng) if settings.means == "random" else np.eye(p)
    means = axes[:K] * np.sqrt(covariances.trace(axis1=1, axis2=2) / divisor)[:, None]
    train, validation, test = (
        nonparanormal(means, covariances, [size] * K, maps, seed=rng) for size in (n, n, _TEST_ROWS)
    )
    return _Draw(train, validation, test, means, covariances)


def _sqda_trial(case: str, rng: np.random.Generator, settings: Settings) -> Measures:
    data = _draw(case, rng, settings)
    searches = settings.searches(data.split, data.train)
    alphas = {name: data.tune(search).alpha_ for name, search in searches.items()}
    models = {
        "SQDA": SQDA(alphas["SQDA"], standardize=False, ridge=0, n_jobs=1),
        "DRDA": DRDA(alphas["DRDA"], standardize=False, ridge=0),
        "QDA": DRDA(0, standardize=False, ridge=0),
        "naive Bayes": DRDA(1, standardize=False, ridge=0),
        DEFAULTS: data.auto(),
    }
    errors = {name: error(model.fit(*data.train), data.test) for name, model in models.items()}
    measures = errors | {"Bayes": data.bayes_error()} | {f"s {m}": models[m].s_ for m in alphas}
    if case in _TABLE2:
        path = models["DRDA"].path(*data.train, searches["DRDA"].cv_results_["alpha"])
        gains = [errors["QDA"] - error(fit, data.test) for fit in path if fit.s_ >= NEAR_QDA]
        measures[GAIN_NEAR_QDA] = max(gains)
    return measures


def _community_trial(case: str, rng: np.random.Generator, settings: Settings) -> Measures:
    _, maps = _TABLE5[case]
    data = _draw(case, rng, settings)
    logistic = unpenalised_logistic()
    exact = data.tune(CommunityBayesCV(logistic, cv=data.split, scoring="accuracy", n_jobs=1))
    own = data.tune(CommunityBayesCV(cv=data.split, n_jobs=1))
    models = {
        "CLR": CommunityBayes(logistic, exact.n_communities_, n_jobs=1),
        "LR": logistic,
        COMMUNITY_DEFAULTS: CommunityBayes(None, own.n_communities_, n_jobs=1),
        DEFAULTS: data.auto(),
    }
    errors = {name: error(model.fit(*data.train), data.test) for name, model in models.items()}
    bayes = {"Bayes": data.bayes_error()} if set(maps) == {"identity"} else {}
    return errors | bayes | {"communities": exact.n_communities_}


def _method_trial(
    method: Method, case: str, rng: np.random.Generator, settings: Settings
) -> Measures:
    data = _draw(case, rng, settings)
    (on_test,) = method.errors(data.train, [data.test], seed=int(rng.integers(2**31)))
    return {method.row: on_test}
