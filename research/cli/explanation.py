"""What `sqda explain` and `sqda graph` both print and write. They import this when they run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import is_classifier

from sqda.data.tables import Table
from sqda.explain import (
    centrality,
    communities,
    export_graph,
    importance,
    interactions,
    write_report,
)
from sqda.explain.arguments import columns_for, labels_for
from sqda.explain.evidence import differing, gather, gather_from_matrix, shown_edges, summaries
from sqda.explain.structure import check_graph_name
from sqda.output.files import check_outputs
from sqda.output.terminal import note, say, show_frame, show_groups, show_json


@dataclass(frozen=True)
class Explanation:
    """A model, any rows, and the tables that they gave, by the names of `write_report`."""

    model: Any
    X: Any
    y: Any
    evidence: dict[str, pd.DataFrame]
    ranking: pd.DataFrame | None


def check_files(inputs: list[Path | None], export: Path | None, *outputs: Path | None) -> None:
    """Refuse, before any work, an output that could not be written."""
    if export:
        check_graph_name(export)
    check_outputs(inputs, [export, *outputs])


def explained(model: Any, table: Table | None, seed: int, thorough: bool = True) -> Explanation:
    """Measure what the rows, if there are any, say of the model: all, or only its edges' tests."""
    if table is None:
        return Explanation(model, None, None, {}, None)

    X, y = columns_for(model, table), labels_for(model, table)
    if model._outline().parts:
        note("A mixture has no tests, stability or importance. A report counts its errors.")
        return Explanation(model, X, y, {}, None)
    ranking = importance(model, X, y) if is_classifier(model) else None
    return Explanation(model, X, y, gather(model, table, seed, thorough), ranking)


def explained_by_matrix(model: Any, matrix: pd.DataFrame, n_rows: int) -> Explanation:
    """Measure what the matrix to which a model was fitted says of its edges."""
    return Explanation(model, None, None, gather_from_matrix(model, matrix, n_rows), None)


def show_explanation(
    found: Explanation,
    top: int,
    export: Path | None,
    report: Path | None,
    as_json: bool,
    facts: dict[str, Any] | None = None,
) -> None:
    """Print the explanation, with `facts` in its JSON, and then write its files."""
    if as_json:
        show_json((facts or {}) | _document(found, top))
    else:
        _show(found, top)
    if export:
        export_graph(found.model, export, **found.evidence)
        note(f"Saved {export}")
        if "tests" in found.evidence:
            note("Its partial correlations are not shrunk. Its edges' `strength` is penalised.")
        elif found.model._outline().edge_meaning:
            note("Its values are penalised, a small class's most.")
        else:
            note("Its values are penalised, a small class's most. --data FILE gives unshrunk ones.")
    if report:
        write_report(found.model, report, found.X, found.y, **found.evidence)
        note(f"Saved {report}")


def _document(found: Explanation, top: int) -> dict[str, Any]:
    tables = {
        "interactions": interactions(found.model, **found.evidence),
        "differences": found.evidence.get("differences"),
        "centrality": centrality(found.model, found.evidence.get("tests")),
        "importance": found.ranking,
    }
    return {
        name: table.head(top).to_dict("records")
        for name, table in tables.items()
        if table is not None
    } | {
        "communities": communities(found.model),
        "penalised": "tests" not in found.evidence,
        "edge_meaning": found.model._outline().edge_meaning or None,
    }


def _show(found: Explanation, top: int) -> None:

    edges = shown_edges(found.model, found.evidence)
    if found.ranking is not None:
        for kind, own in found.ranking.groupby("kind", sort=False):
            title = f"What each {kind} adds to the log odds of the right class, on average"
            _show_first(own.drop(columns="kind"), top, title)
    if meaning := found.model._outline().edge_meaning:
        say(meaning + "\n")
    if len(edges):
        if "stability" in edges:
            order = "most stable"
        elif "lower" in edges:
            order = "clearest"
        else:
            order = "strongest"
        sizes = ", with 95% intervals" if "lower" in edges else ""
        _show_first(edges, top, f"Interactions{sizes}, the {order} first")
    else:
        say("This model has no pairwise interactions to list.")
    for sentence in summaries(found.model, found.evidence).values():
        say(sentence + "\n")
    if "differences" in found.evidence:
        pairs = differing(found.evidence["differences"])
        if len(pairs):
            _show_first(pairs, top, "Their partial correlations, which are not shrunk")
    show_groups("communities", communities(found.model))


def _show_first(table: pd.DataFrame, top: int, title: str) -> None:
    first = table.head(top).copy()
    for name in first.select_dtypes(float):
        if name.startswith(("p_", "q_")):  # which three decimals would show as 0
            first[name] = first[name].map("{:.2g}".format, "ignore")
        else:
            first[name] = first[name].round(3)
    show_frame(first, f"{title} ({top} of {len(table):,})" if top < len(table) else title)
