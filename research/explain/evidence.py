"""What a report says of a model: how it does beside the simplest rules, and what rows add.

Each table of evidence comes with the sentence that says how to read it.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import column_or_1d

from sqda.classifiers.diagonal import DRDA
from sqda.classifiers.tuning.scoring import CLEAR_SIGNAL, error_rate
from sqda.data.tables import Table
from sqda.estimators.base import Estimator
from sqda.estimators.folds import SummarizedFolds, make_folds
from sqda.estimators.inputs import TrainingSet, check_training_set, kept_names
from sqda.estimators.parameters import RIDGE
from sqda.estimators.summary import Summary
from sqda.explain.arguments import columns_for, labels_for
from sqda.explain.significance import PairTests
from sqda.explain.stability import edge_stability
from sqda.explain.structure import communities, interactions
from sqda.runtime.messages import Message
from sqda.runtime.thresholds import SIGNIFICANT, STABLE
from sqda.runtime.warning_filters import held_back
from sqda.solvers import BlockTooLargeError
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import refuse_masked

# With more features than this, only the model's edges are tested unless every pair is asked for.
_MOST_FEATURES = 1000


def gather(
    model: BaseEstimator, table: Table, seed: int, thorough: bool
) -> dict[str, pd.DataFrame]:
    """Return the `tests`, and if `thorough` the `stability` and `differences`, where they apply.

    One that fails is a warning. The tests are of plain dependence, so an edge that means something
    else has none. They leave out any cells that the reader filled in, which would pass for data.
    """
    X, y = columns_for(model, table), labels_for(model, table)
    observed = X if table.filled is None else X + np.where(table.filled, np.nan, 0)
    shared: dict[str, Any] = {
        "groups": table.groups,
        "sample_weight": table.weights,
        "covariates": table.covariates,
        "random_state": seed,
    }
    tables: dict[str, pd.DataFrame] = {}
    edges, p = model._edges()[0], len(kept_names(model))
    has_graph = model._outline().is_gaussian or len(edges) > 0
    has_tests = has_graph and not model._outline().edge_meaning
    compares = thorough and len(model.classes_) > 1
    only = edges if p > _MOST_FEATURES and not compares else None
    if p > 1 and (has_tests or compares):
        with _left_out_if_refused("The tests of the pairs were"):
            found = PairTests.of(model, observed, y, only=only, **shared)
            if has_tests:
                tables["tests"] = found.edges()
            if compares and len(found.classes) > 1:
                tables["differences"] = found.differences()
    if p > 1 and has_graph and thorough:
        with _left_out_if_refused("edge_stability was"):
            tables["stability"] = edge_stability(model, X, y, **shared)
    return tables


def gather_from_matrix(model: BaseEstimator, matrix: Any, n_rows: int) -> dict[str, pd.DataFrame]:
    """Return the `tests` that a matrix allows, if a rule chose the graph of plain dependence."""
    if model.rule_ is None or model._outline().edge_meaning or model.n_features_in_ < 2:
        return {}
    tests = PairTests.of_matrix(model, matrix, n_rows).edges()
    tests.attrs["from_matrix"] = True
    return {"tests": tests}


@contextmanager
def _left_out_if_refused(subject: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, BlockTooLargeError) as error:
        warnings.warn(Message.of(error, f"{subject} left out. "), stacklevel=2)


def shown_edges(model: BaseEstimator, evidence: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the `interactions` for a person to read, with any penalised value labelled so."""
    if model._outline().differential:
        stability, differences = evidence.get("stability"), evidence.get("differences")
        edges = interactions(model, stability=stability, differences=differences)
        return edges.rename(columns={"strength": "penalised_difference"})
    edges = interactions(model, by_class=False, **evidence).drop(columns="strength")
    if "tests" not in evidence:
        return edges.rename(columns={"partial_correlation": "penalised_partial_correlation"})
    keys = [key for key in ("stability", "probability", "p_value") if key in edges]
    if "probability" in edges:  # so that the tests order the edges that are all but certain
        edges["probability"] = edges["probability"].round(3)
    edges = edges.sort_values(keys, ascending=[key == "p_value" for key in keys], kind="stable")
    # The probability is why the pair is an edge. A second verdict beside it would only confuse.
    return edges.drop(columns=["p_value", "q_value"]) if "probability" in edges else edges


def summaries(model: BaseEstimator, evidence: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """Return a sentence or two on each table of the evidence."""
    sentences = {}
    if model._outline().probabilities is not None:
        sentences["tests"] = _probabilities_summary(model)
    elif "tests" in evidence:
        sentences["tests"] = _tests_summary(model, evidence["tests"])
    if "tests" in evidence and evidence["tests"].attrs.get("from_matrix"):
        sentences["tests"] += (
            " The intervals are Gaussian: with only a matrix, they must assume that its rows were "
            "Gaussian and independent."
        )
    if "stability" in evidence:
        sentences["stability"] = _stability_summary(model, evidence["stability"])
    if "differences" in evidence:
        sentences["differences"] = _differences_summary(evidence["differences"])
    return sentences


def _probabilities_summary(model: BaseEstimator) -> str:
    """Say how many of the edges are likely to be false."""
    chances = 1 - interactions(model)["probability"]
    if not len(chances):
        return "No pair is likely enough to be an edge. That does not show that there is none."
    text = (
        f"About {chances.sum():,.1f} of the {len(chances):,} edges are expected to be false. An "
        "edge's probability is its chance of being real"
    )
    if len(model.classes_) == 1:
        return f"{text}."
    return (
        f"{text} in any class. Its size is the classes' mean, which can be near 0 if they differ."
    )


def _tests_summary(model: BaseEstimator, tests: pd.DataFrame) -> str:
    """Say how many edges the tests support, and how many other pairs."""
    own = interactions(model, tests=tests)["q_value"] <= SIGNIFICANT
    others, p = np.sum(tests["q_value"] <= SIGNIFICANT) - own.sum(), len(kept_names(model))
    level = f"q ≤ {SIGNIFICANT} (a false discovery rate of {SIGNIFICANT:.0%})"
    edges = f"{own.sum():,} of the {len(own):,} edges"
    if len(tests) < p * (p - 1) // 2:
        if not len(own):
            return "No pair was tested."
        return f"{edges} have {level}. No other pair was tested."
    if not len(own):
        return f"{others:,} of the {len(tests):,} pairs have {level}."
    return f"{edges} and {others:,} of the {len(tests) - len(own):,} other pairs have {level}."


def _stability_summary(model: BaseEstimator, stability: pd.DataFrame) -> str:
    """Say how many edges are stable, and how often chance alone would bring one back."""
    own, p = stability["stability"][stability["in_model"]], len(kept_names(model))
    chance = stability["stability"].sum() / max(p * (p - 1) / 2, 1)
    if not len(own):
        return "The model has no edges whose stability could be measured."
    if chance >= STABLE:
        return (
            f"A fit to half of the rows has {chance:.0%} of all possible edges, so it says "
            "little that an edge comes back. A sparser model can tell more."
        )
    return (
        f"{np.sum(own >= STABLE):,} of the {len(own):,} edges are stable: they come back in at "
        f"least {STABLE:.0%} of the fits to half of the rows. A pair picked at random would be an "
        f"edge in {chance:.0%} of them."
    )


def differing(differences: pd.DataFrame) -> pd.DataFrame:
    """Return the pairs that differ significantly, with the classes' columns last."""
    columns = ["source", "target", "p_adjusted", "difference", *differences.filter(regex="^class ")]
    return differences.loc[differences["p_adjusted"] <= SIGNIFICANT, columns]


def _differences_summary(differences: pd.DataFrame) -> str:
    """Say how many pairs differ between the classes."""
    found, level = len(differing(differences)), f"p ≤ {SIGNIFICANT}, adjusted for all of them"
    if not found:
        return (
            f"None of the {len(differences):,} pairs is shown to differ between the classes "
            f"({level}). That does not show that the classes are alike."
        )
    verb = "differs" if found == 1 else "differ"
    return f"{found:,} of the {len(differences):,} pairs {verb} between the classes ({level})."


def overview(model: Estimator, training: Table, test: Table | None = None) -> dict[str, Any]:
    """Say what was chosen, how well it does, and which features go together. None does not apply.

    The model was fitted to `training`, with the default scoring.
    """
    names, outline, edges, share = kept_names(model), model._outline(), None, None
    if outline.is_gaussian:
        edges = len(model._edges()[0])
        share = edges / max(len(names) * (len(names) - 1) / 2, 1)
    naive_bayes_error, largest_class_error = _baseline_errors(training, model.cv)
    return {
        "classes": model.classes_.tolist(),
        "parameters": outline.chosen,
        "cv_brier_score": -model.best_score_,
        "cv_error": error_rate(model.cv_confusion_),
        "naive_bayes_error": naive_bayes_error,
        "largest_class_error": largest_class_error,
        "beats_base_rates": model.cv_signal_ >= CLEAR_SIGNAL,
        "training_error": _error(model, training),
        "test_error": None if test is None else _error(model, test),
        "features": names,
        "edges": edges,
        "edge_share": share,
        "edge_meaning": outline.edge_meaning or None,
        "components": communities(model),
        "parts": outline.parts and model.n_parts_.tolist(),
        "gap": outline.gap,
        "frontier": frontier_rows(model),
    }


def frontier_rows(model: Estimator) -> list[dict[str, Any]] | None:
    """Return any frontier's edges and scores, a model to a row, and which one is chosen."""
    frontier = model._outline().frontier
    return None if frontier is None else list(pd.DataFrame(frontier).to_dict("records"))


def confusion_table(model: BaseEstimator, X: Any, y: Any) -> pd.DataFrame:
    """Return the counts of these rows by true class and predicted class."""
    if y is None:
        raise ValueError("Errors are counted against the rows' classes; give y too.")
    refuse_masked(y=y)
    y = column_or_1d(np.asarray(y))
    labels = np.union1d(model.classes_, y)
    counts = pd.crosstab(y, model.predict(X))
    return counts.reindex(labels, columns=labels, fill_value=0)


def _error(model: Estimator, table: Table) -> float:
    return float(np.average(model.predict(table.X) != table.y, weights=table.weights))


def _baseline_errors(table: Table, cv: object) -> tuple[float, float]:
    """Return the held-out error of naive Bayes, `DRDA(1)`, and that of the largest class."""
    data = check_training_set(DRDA(missing="model"), table.X, table.y, table.weights)
    with held_back():  # the search warns
        folds = make_folds(cv, data, table.groups)
    (wrong,) = SummarizedFolds(data, folds, True, None, 1).run([_naive_mistakes], "Naive Bayes")
    weights = np.concatenate([data.counts[test] for _, test in folds])
    largest = np.bincount(data.codes + 1, data.counts).max() / data.counts.sum()
    return float(np.average(np.concatenate(wrong), weights=weights)), 1 - largest


def _naive_mistakes(summary: Summary, held_out: TrainingSet) -> Any:
    model = summary.model(BlockDiagonal(1 / summary.shrunk(RIDGE, 0.0).diagonal()), None)
    return summary.present[model.scores(held_out.X).argmax(axis=1)] != held_out.codes
