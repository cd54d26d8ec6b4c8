"""One self-contained HTML page: how good a model is, what it uses, and how sure that is."""

import base64
import io
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import _safe_indexing, check_consistent_length, column_or_1d

from sqda.classifiers.tuning.scoring import CLEAR_SIGNAL, NO_SIGNAL, error_rate
from sqda.estimators.base import Outline
from sqda.estimators.inputs import kept_names
from sqda.explain.arguments import check_model
from sqda.explain.evidence import confusion_table, differing, shown_edges, summaries
from sqda.explain.structure import centrality, communities
from sqda.explain.terms import importance
from sqda.output.files import PathLike, write_text
from sqda.solvers.inputs.checks import refuse_masked

_MOST_ROWS = 20
_FACTS = ("alpha", "false_share", "ridge", "pooling", "n_communities", "n_components")
# Twice the 96 pixels that a browser gives an inch.
_DPI = 192


def write_report(
    model: BaseEstimator,
    path: PathLike,
    X: Any = None,
    y: Any = None,
    rows: str = "given",
    *,
    tests: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> None:
    """Write one HTML page that says how good a model is, what it uses, and how sure that is.

    Parameters
    ----------
    model, tests, stability, differences
        As for `interactions`. Without `tests` the page shows penalised values, and says so.
    path : path
        The page, which needs no other file.
    X, y : arrays, optional
        Rows on which to rank the terms, and their classes, with which errors are counted too.
    rows : str
        Which rows they are, such as "test" or "training". The training rows' errors are shown only
        for a model that has no cross-validated ones.

    Raises
    ------
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import write_report
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> write_report(model, "iris.html", X, y, rows="training")
    """
    import jinja2

    outline = check_model(model)._outline()
    if y is not None:
        refuse_masked(y=y)
        y = column_or_1d(np.asarray(y))
        check_consistent_length(X, y)
    facts = {name: value for name, value in outline.chosen.items() if name in _FACTS}
    given = {"tests": tests, "stability": stability, "differences": differences}
    evidence = {name: table for name, table in given.items() if table is not None}
    edges = shown_edges(model, evidence)
    source = files("sqda.explain").joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(source).render(
        model=model,
        kind=type(model).__name__,
        classifies=is_classifier(model),
        facts=facts if outline.gap is None else facts | {"gap": outline.gap},
        outline=outline,
        unshrunk="tests" in evidence,
        n_kept=len(kept_names(model)),
        n_edges=len(edges),
        listed=edges.head(_MOST_ROWS),
        **_how_good(model, outline, X, y, rows),
        **_what_it_uses(model, X, y, len(edges), evidence),
        **_how_sure(model, edges, evidence),
    )
    write_text(page, path)


def _how_good(model: BaseEstimator, outline: Outline, X: Any, y: Any, rows: str) -> dict[str, Any]:
    from sqda.explain import plots
    from sqda.figures.models import confusion

    tables = {}
    if X is not None and y is not None and is_classifier(model):
        rows = "training" if rows == "given" and _are_training_rows(model, X, y) else rows
        if rows != "training" or outline.confusion is None:
            tables[rows] = confusion_table(model, X, y)
    if outline.confusion is not None:
        tables["folds"] = pd.DataFrame(outline.confusion, model.classes_, model.classes_)
    errors = [
        {
            "rows": name,
            "error": error_rate(table.to_numpy()),
            "n": table.to_numpy().sum(),
            "largest": 1 - table.sum(axis=1).max() / table.to_numpy().sum(),
            "image": _image(confusion(table, None)),
        }
        for name, table in tables.items()
    ]
    by_edges = outline.edge_curve is not None
    points, curve = outline.edge_curve or outline.score_curve, None
    if points and len(points["chosen"]) > 1:
        curve = _image(plots.plot_edge_curve(model) if by_edges else plots.plot_cv(model))
    doubt = NO_SIGNAL if outline.signal is not None and outline.signal < CLEAR_SIGNAL else ""
    return {"errors": errors, "curve": curve, "by_edges": by_edges, "doubt": doubt}


def _are_training_rows(model: BaseEstimator, X: Any, y: Any) -> bool:
    members = np.asarray(y) == model.classes_[:, None]
    return bool(members.any(axis=1).all() and model._was_fitted_to(X, members))


def _what_it_uses(
    model: BaseEstimator, X: Any, y: Any, n_edges: int, evidence: dict[str, Any]
) -> dict[str, Any]:
    from sqda.explain import plots

    groups, tests = communities(model), evidence.get("tests")
    parts = dict.fromkeys(("ranking", "network", "heat_map", "tree"), "")
    has_terms = is_classifier(model) and not model._outline().parts
    if X is not None and has_terms:
        if y is not None:  # a class that the model lacks has no log odds
            known = np.flatnonzero(np.isin(y, model.classes_))
            X, y = _safe_indexing(X, known), y[known]
        if np.shape(X)[0]:
            ranking = importance(model, X, y)
            if len(ranking) > 1:
                parts["ranking"] = _image(plots.plot_importance(ranking))
    if n_edges:
        parts["network"] = _image(plots.plot_network(model, **evidence))
        parts["heat_map"] = _image(plots.plot_heat_map(model, tests=tests))
    if model._outline().tree or len({len(group) for group in groups}) > 1:
        parts["tree"] = _image(plots.plot_communities(model))
    central = centrality(model, tests).drop(columns="penalised").query("degree > 0")
    return parts | {
        "central": central.head(_MOST_ROWS),
        "tails": model._terms().note if has_terms else "",
        "communities": [group for group in groups if len(group) > 1],
        "alone": [group[0] for group in groups if len(group) == 1],
    }


def _how_sure(
    model: BaseEstimator, edges: pd.DataFrame, evidence: dict[str, Any]
) -> dict[str, Any]:
    from sqda.explain.plots import plot_intervals

    parts = dict.fromkeys(("tests", "stability", "differences", "intervals", "differing"), "")
    parts |= summaries(model, evidence)
    if "lower" in edges and not edges.empty:  # edges that are class differences have none
        parts["intervals"] = _image(plot_intervals(edges, _MOST_ROWS))
    if "differences" in evidence:
        parts["differing"] = differing(evidence["differences"]).head(_MOST_ROWS)
    return parts


def _image(ax: Any) -> str:
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()} 2x"
