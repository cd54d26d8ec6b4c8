"""`sqda select`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sqda.cli.options import Json, MaxEdges, ModelFile
from sqda.output.files import check_outputs
from sqda.output.terminal import note, say, show_json, show_table


def select(
    model: ModelFile,
    max_edges: MaxEdges = None,
    best: Annotated[
        bool, typer.Option("--best", help="Take the model with the best Brier score.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the selected model.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List a saved model's sparser and denser alternatives, or take one, without a new search."""
    from sqda.classifiers import AutoSQDA
    from sqda.explain.overview import frontier_rows
    from sqda.model_files import load, save

    check_outputs([model], [output])
    fitted = load(model)
    if not isinstance(fitted, AutoSQDA):
        raise ValueError(
            f"{model} holds a {type(fitted).__name__}, which keeps no alternatives. Fit it again "
            "with sqda fit --model auto."
        )
    if best or max_edges is not None:
        fitted = fitted.select(max_edges=max_edges)
        if not output:
            note("Nothing is saved; add -o FILE to keep this choice.")
    elif output:
        raise ValueError("Say which model to save: add --best or --max-edges N.")
    if output:
        save(fitted, output)
        note(f"Saved {output}")
    rows, meaning = frontier_rows(fitted) or [], fitted._outline().edge_meaning
    if as_json:
        show_json(
            {"parameters": fitted.best_params_, "frontier": rows, "edge_meaning": meaning or None}
        )
    else:
        show_frontier(rows)
        if meaning:
            say(meaning)


def show_frontier(rows: list[dict[str, Any]]) -> None:
    """Print the frontier, and mark the chosen model."""
    cells = [
        (
            f"{r['edges']:,}",
            f"{r['share']:.1%}",
            r["error"],
            r["brier_score"],
            "chosen" * r["chosen"],
        )
        for r in rows
    ]
    show_table(["edges", "share", "cross-validated error", "Brier score", ""], cells)
