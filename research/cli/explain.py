"""`sqda explain`."""

from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Json, ModelFile, Report
from sqda.output.files import check_outputs
from sqda.output.terminal import note, say, show_groups, show_json, show_table


def explain(
    model: ModelFile,
    top: Annotated[int, typer.Option(min=1, help="How many interactions to list.")] = 20,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the graph: .graphml or .csv.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """List a model's strongest interactions and its communities."""
    from sqda.explain import communities, export_graph, interactions, write_report
    from sqda.model_files import load

    check_outputs([model], [export, report])
    fitted = load(model)
    for path, write in ((export, export_graph), (report, write_report)):
        if path:
            write(fitted, path)
            note(f"Saved {path}")
    edges, groups = interactions(fitted), communities(fitted)
    strongest = edges.head(top)
    if as_json:
        show_json({"interactions": strongest.to_dict("records"), "communities": groups})
        return
    if len(edges):
        title = (
            f"The {len(strongest)} strongest of {len(edges):,} interactions (partial correlations)"
        )
        show_table(list(edges), strongest.round(3).itertuples(index=False), title)
    else:
        say("This model has no pairwise interactions to list.")
    show_groups("communities", groups)
