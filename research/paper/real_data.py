"""The experiments on digits (Table 1, Figures 2 and 3), vowels (4 and 4) and spam (6 and 5)."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sqda.classifiers import DRDA, AutoSQDA, CommunityBayes, CommunityBayesCV
from sqda.data.datasets import Dataset, load_digits, load_spam, load_vowels
from sqda.output.files import PathLike
from sqda.paper.methods import Method
from sqda.paper.protocol import (
    COMMUNITY_DEFAULTS,
    DEFAULTS,
    Measures,
    Settings,
    Tables,
    baselines,
    error,
    error_curves,
    generator,
    path_errors,
    replicate,
    tidy,
    unpenalised_logistic,
)

_SPAM_REPLICATIONS = 20


def digits(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Threes against eights."""
    train, test = load_digits(data_dir)
    models = _discriminants(train, settings)
    curves = [path_errors(models[name], train, test) for name in ("SQDA", "DRDA")]
    table = [
        tidy("test", {name: error(model, test) for name, model in models.items()}),
        tidy("training", {name: error(model, train) for name, model in models.items()}),
        _cv_errors(models),
        tidy("s", {name: models[name].s_ for name in ("SQDA", "DRDA")}),
    ]
    return {
        "table1-rows": _mistakes(models, test),
        "table1": pd.concat(table),
        "figure2": pd.concat(curves),
        "figure3": _entries(models),
    }


def vowels(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Four vowels that are hard to tell apart."""
    train, test = load_vowels(data_dir)
    models = _discriminants(train, settings)
    models |= {name: model.fit(*train) for name, model in baselines(settings.seed).items()}
    errors = tidy("test", {name: error(model, test) for name, model in models.items()})
    return {
        "table4-rows": _mistakes(models, test),
        "table4": pd.concat([errors, _cv_errors(models)]),
        "figure4": _entries(models),
    }


def spam(settings: Settings, data_dir: PathLike | None) -> Tables:
    """Community logistic regression on 500 messages. The figure is the first replication."""
    data = load_spam(data_dir)
    train, test = _halves(data, generator(settings.seed, "test", 0))
    model = _clr(unpenalised_logistic(), settings).fit(*train)
    sizes = model.cv_results_["n_communities"]
    cuts = [CommunityBayes(unpenalised_logistic(), size, n_jobs=1).fit(*train) for size in sizes]
    listed = "\n".join(" ".join(data.X.columns[c]) for c in model.communities_)
    curve = {
        "communities": sizes,
        **error_curves(model, cuts, test),
        "members": np.where(sizes == model.n_communities_, listed, ""),
    }
    table = replicate(partial(_spam_trial, data), ["test"], _SPAM_REPLICATIONS, settings)
    return {"table6": table, "figure5": pd.DataFrame(curve)}


def score_method(
    name: str, method: Method, settings: Settings, data_dir: PathLike | None
) -> pd.DataFrame:
    """Return a user's method's errors on the splits of "table1", "table4" or "table6"."""
    if name == "table6":
        trial = partial(_spam_method_trial, method, load_spam(data_dir))
        return replicate(trial, ["test"], _SPAM_REPLICATIONS, settings)
    if name == "table1":
        train, test = load_digits(data_dir)
        cases = {"test": test, "training": train}
    else:
        train, test = load_vowels(data_dir)
        cases = {"test": test}
    errors = method.errors(train, list(cases.values()), settings.seed)
    return pd.concat(tidy(case, {method.row: e}) for case, e in zip(cases, errors, strict=True))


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
    return tidy("cross-validation", {m: 1 - models[m].best_score_ for m in ("SQDA", "DRDA")})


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


def _spam_method_trial(
    method: Method, data: Dataset, case: str, rng: np.random.Generator, settings: Settings
) -> Measures:
    train, test = _halves(data, rng)
    (on_test,) = method.errors(train, [test], seed=int(rng.integers(2**31)))
    return {method.row: on_test}
