"""One self-contained HTML page about a fitted model."""

import base64
import io
from importlib.resources import files
from typing import Any

from sklearn.base import BaseEstimator

from sqda.classifiers.inputs import kept_names
from sqda.explain.structure import communities, interactions
from sqda.output.files import PathLike, write_text

_MOST_ROWS, _MOST_HEAT_MAPS = 20, 12


def write_report(
    model: BaseEstimator, path: PathLike, X: Any = None, y: Any = None, rows: str = "given"
) -> None:
    """Write the page. The confusion matrix needs `X` and `y`; `rows` says which rows they are."""
    import jinja2

    from sqda.explain import plots

    edges, sections = interactions(model), {}
    if hasattr(model, "cv_results_"):
        sections["Cross-validation"] = [plots.plot_cv(model)]
    if X is not None:
        sections[f"Confusion matrix of the {rows} rows"] = [plots.plot_confusion(model, X, y)]
    if len(edges):
        labels = model.classes_[:_MOST_HEAT_MAPS]
        title = f"Partial correlations in {len(labels)} of {len(model.classes_)} classes"
        sections[title] = [plots.plot_heat_map(model, label) for label in labels]
        sections["Network of the strongest interactions"] = [plots.plot_network(model)]
    sections["Communities"] = [plots.plot_communities(model)]

    chosen = ("alpha", "ridge", "pooling", "n_communities", "gap")
    facts = {name: getattr(model, f"{name}_") for name in chosen if hasattr(model, f"{name}_")}
    options = getattr(model, "best_params_", None) or model.get_params()
    source = files("sqda.explain").joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        model=model,
        kind=type(model).__name__,
        facts=facts,
        normal_scores=options.get("normal_scores"),
        sections={title: [_png(ax.figure) for ax in axes] for title, axes in sections.items()},
        communities=communities(model),
        n_kept=len(kept_names(model)),
        n_edges=len(edges),
        strongest=edges.head(_MOST_ROWS),
    )
    write_text(page, path)


def _png(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=144)
    return base64.b64encode(buffer.getvalue()).decode()
