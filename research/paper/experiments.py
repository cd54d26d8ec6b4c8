"""The paper's experiments, each of which gives tidy tables of results.

Digits give Table 1 and Figures 2 and 3, vowels Table 4 and Figure 4, and spam Table 6 and Figure 5.
Tables 2, 3 and 5 simulate classes, tune on a validation set, and test on 10,000 rows a class.
Table 2 has dense precisions, and Table 3 sparse ones. Table 5 sets logistic regression against
its community version.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, TypeAlias
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal, ortho_group
from sklearn.base import BaseEstimator
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sqda.classifiers import DRDA, SQDA, AutoSQDA, CommunityBayes, CommunityBayesCV
from sqda.data.datasets import Dataset, load_digits, load_spam, load_vowels
from sqda.data.simulate import nonparanormal
from sqda.output.files import PathLike
from sqda.paper.findings import GAIN_NEAR_QDA, NEAR_QDA
from sqda.paper.methods import Method
from sqda.paper.protocol import (
    Settings,
    baselines,
    error,
    error_curves,
    fixed_grids,
    path_errors,
    unpenalised_logistic,
)
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks

Tables: TypeAlias = dict[str, pd.DataFrame]
Measures: TypeAlias = Mapping[str, float]
Trial: TypeAlias = Callable[[str, np.random.Generator, Settings], Measures]

# The rows that are not the paper's: `AutoSQDA()`, and `CommunityBayesCV()`.
DEFAULTS = "sqda defaults*"
COMMUNITY_DEFAULTS = "CommunityBayesCV*"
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
# The tables that are replicated: their cases, and how often each is drawn.
_REPLICATED = {
    "table2": (list(_TABLE2), 50),
    "table3": (list(_TABLE3), 50),
    "table5": (list(_TABLE5), 50),
    "table6": (["test"], 20),
}


def run_experiment(name: str, settings: Settings, data_dir: PathLike | None = None) -> Tables:
    """Return the results of the experiment behind a table or a figure, by their files' names."""
    if name in ("table1", "figure2", "figure3"):
        return _digits(settings, data_dir)
    if name in ("table4", "figure4"):
        return _vowels(settings, data_dir)
    if name in ("table6", "figure5"):
        return _spam(settings, data_dir)
    trial = _community_trial if name == "table5" else _sqda_trial
    return {name: _replicate(trial, name, settings)}


def score_method(
    name: str, method: Method, settings: Settings, data_dir: PathLike | None
) -> pd.DataFrame:
    """Return a user's method's errors on the splits of a table. It gets no validation rows."""
    if name in _REPLICATED:
        spam = load_spam(data_dir) if name == "table6" else None
        return _replicate(partial(_method_trial, method, spam), name, settings)
    if name == "table1":
        train, test = load_digits(data_dir)
        cases = {"test": test, "training": train}
    else:
        train, test = load_vowels(data_dir)
        cases = {"test": test}
    errors = method.errors(train, list(cases.values()), settings.seed)
    return pd.concat(_tidy(case, {method.row: e}) for case, e in zip(cases, errors, strict=True))


def _method_trial(
    method: Method, spam: Dataset | None, case: str, rng: np.random.Generator, settings: Settings
) -> Measures:
    if spam is None:
        data = _draw(case, rng, settings)
        train, test = data.train, data.test
    else:
        train, test = _halves(spam, rng)
    (on_test,) = method.errors(train, [test], seed=int(rng.integers(2**31)))
    return {method.row: on_test}


def _replicate(trial: Trial, name: str, settings: Settings) -> pd.DataFrame:
    """Return one row for each of a table's cases, replications and measures."""

    def run(case: str, number: int) -> pd.DataFrame:
        with fixed_grids():
            measures = trial(case, _generator(settings.seed, case, number), settings)
        return _tidy(case, measures, number)

    cases, count = _REPLICATED[name]
    tasks = product(cases, range(2 if settings.quick else count))
    done = run_tasks(run, tasks, "Replications", n_jobs=None, prefer="processes")
    return pd.concat(done, ignore_index=True)


def _generator(seed: int, case: str, replication: int) -> np.random.Generator:
    """Return the generator of one replication, which no other shares."""
    return np.random.default_rng([seed, crc32(case.encode()), replication])


def _tidy(case: str, measures: Measures, replication: int = 0) -> pd.DataFrame:
    """Return one row per measure."""
    columns = {"measure": list(measures), "value": list(measures.values())}
    return pd.DataFrame({"case": case, "replication": replication, **columns})


def _digits(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Threes against eights."""
    train, test = load_digits(data_dir)
    models = _discriminants(train, settings)
    curves = [path_errors(models[name], train, test) for name in ("SQDA", "DRDA")]
    table = [
        _tidy("test", {name: error(model, test) for name, model in models.items()}),
        _tidy("training", {name: error(model, train) for name, model in models.items()}),
        _cv_errors(models),
        _tidy("s", {name: models[name].s_ for name in ("SQDA", "DRDA")}),
    ]
    return {
        "table1-rows": _mistakes(models, test),
        "table1": pd.concat(table),
        "figure2": pd.concat(curves),
        "figure3": _entries(models),
    }


def _vowels(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Four vowels that are hard to tell apart."""
    train, test = load_vowels(data_dir)
    models = _discriminants(train, settings)
    models |= {name: model.fit(*train) for name, model in baselines(settings.seed).items()}
    errors = _tidy("test", {name: error(model, test) for name, model in models.items()})
    return {
        "table4-rows": _mistakes(models, test),
        "table4": pd.concat([errors, _cv_errors(models)]),
        "figure4": _entries(models),
    }


def _spam(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Community logistic regression on 500 messages. The figure is the first replication."""
    data = load_spam(data_dir)
    train, test = _halves(data, _generator(settings.seed, "test", 0))
    model = _clr(unpenalised_logistic(), settings).fit(*train)
    sizes = model.cv_results_["n_communities"]
    cuts = [CommunityBayes(unpenalised_logistic(), size, n_jobs=1).fit(*train) for size in sizes]
    listed = "\n".join(" ".join(data.X.columns[c]) for c in model.communities_)
    curve = {
        "communities": sizes,
        **error_curves(model, cuts, test),
        "members": np.where(sizes == model.n_communities_, listed, ""),
    }
    table = _replicate(partial(_spam_trial, data), "table6", settings)
    return {"table6": table, "figure5": pd.DataFrame(curve)}


def _discriminants(train: Dataset, settings: Settings) -> dict[str, BaseEstimator]:
    models = {
        **settings.searches(settings.splitter(), train),
        "QDA": DRDA(0, standardize=False, ridge=0),
        "naive Bayes": DRDA(1, standardize=False, ridge=0),
        DEFAULTS: AutoSQDA(),
    }
    return {name: model.fit(*train) for name, model in models.items()}


def _mistakes(models: dict[str, BaseEstimator], test: Dataset) -> pd.DataFrame:
    """Return 1 for each test row that a method gets wrong, so that methods can be paired."""
    wrong = {name: model.predict(test.X) != test.y for name, model in models.items()}
    return pd.DataFrame(wrong).astype(int)


def _cv_errors(models: dict[str, BaseEstimator]) -> pd.DataFrame:
    return _tidy("cross-validation", {m: 1 - models[m].best_score_ for m in ("SQDA", "DRDA")})


def _entries(models: dict[str, BaseEstimator]) -> pd.DataFrame:
    """Return the three methods' precisions, one row of one matrix a line."""
    return pd.concat(
        pd.DataFrame(matrix).rename(columns=str).assign(method=title, label=label)
        for title, name in (("sample", "QDA"), ("SQDA", "SQDA"), ("DRDA", "DRDA"))
        for label, matrix in zip(models[name].classes_, models[name].precisions_, strict=True)
    )


def _halves(data: Dataset, rng: np.random.Generator) -> list[Dataset]:
    rows = rng.choice(len(data.y), (2, 500), replace=False)
    return [Dataset(data.X.iloc[half], data.y[half]) for half in rows]


def _clr(member: BaseEstimator, settings: Settings) -> CommunityBayesCV:
    sizes = range(1, 6 if settings.quick else 21)
    return CommunityBayesCV(member, sizes, cv=settings.splitter(), scoring="accuracy", n_jobs=1)


def _spam_trial(data: Dataset, case: str, rng: np.random.Generator, settings: Settings) -> Measures:
    train, test = _halves(data, rng)
    seed = int(rng.integers(2**31))
    ridged = LogisticRegression(C=1, max_iter=5000)
    models = {
        "CLR": _clr(unpenalised_logistic(), settings),
        "LR": unpenalised_logistic(),
        **baselines(seed),
        "boosting": GradientBoostingClassifier(n_estimators=50, subsample=0.5, random_state=seed),
        "CLR, C = 1": _clr(ridged, settings),
        "LR, C = 1": ridged,
        COMMUNITY_DEFAULTS: CommunityBayesCV(n_jobs=1),
        DEFAULTS: AutoSQDA(n_jobs=1),
    }
    return {name: error(model.fit(*train), test) for name, model in models.items()}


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
