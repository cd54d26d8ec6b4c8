"""`sqda explain`."""

from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.explanation import check_files, explained, show_explanation
from sqda.cli.options import (
    Export,
    Groups,
    Jobs,
    Json,
    ModelFile,
    Report,
    Scheduler,
    Seed,
    Target,
    Top,
    workers,
)
from sqda.cli.table_input import NO_FLAGS, read_for, reads_tables
from sqda.data.reading.faults import TableError
from sqda.data.reading.options import ReadOptions
from sqda.output.terminal import note


@reads_tables
def explain(
    model: ModelFile,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The training rows, or others: add tests, stability and importance.",
        ),
    ] = None,
    target: Target = None,
    groups: Groups = None,
    top: Top = 20,
    export: Export = None,
    report: Report = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """List a model's interactions and communities, and with --data how far to trust them."""
    from sqda.model_files import load

    check_files([model, data], export, report)
    fitted, table = load(model), None
    if data:
        remembered = getattr(fitted, "reading_", {})
        target = target or remembered.get("target")
        if target is None and len(fitted.classes_) > 1:
            raise ValueError(f"Name the column of classes in {data} with --target COLUMN.")
        try:
            table = read_for(fitted, data, options, target, groups or remembered.get("groups"))
        except TableError:
            if groups or not remembered.get("groups"):
                raise
            table = read_for(fitted, data, options, target)
            note(
                f"Warning: {data} has no groups in {remembered['groups']!r}, so its rows count as "
                "independent. If they are not, give --groups."
            )
    elif target or groups or options != NO_FLAGS:
        raise ValueError("The flags that describe a table need one: add --data FILE.")
    with workers(jobs, scheduler):
        explanation = explained(fitted, table, seed)
    show_explanation(explanation, top, export, report, as_json)
