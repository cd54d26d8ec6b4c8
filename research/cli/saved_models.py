"""`sqda predict` and `sqda explain`, which load a model and read a table as it remembers."""

import sys
from pathlib import Path
from typing import Annotated

import typer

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
from sqda.output.files import check_outputs, csv_text, write_csv
from sqda.output.terminal import note, say, show_json


@reads_tables
def predict(
    model: ModelFile,
    file: Annotated[Path, typer.Argument(help="The rows to classify.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the predictions to this CSV file.")
    ] = None,
    why: Annotated[
        bool, typer.Option("--why", help="Add the features and edges that decided each row.")
    ] = False,
    top: Annotated[int, typer.Option(min=1, help="How many terms --why gives.")] = 3,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Classify each row of a table, with one probability per class."""
    from sqda.explain import predict_table
    from sqda.model_files import load

    check_outputs([model, file], [output])
    fitted = load(model)
    if not hasattr(fitted, "predict"):
        raise ValueError(f"{model} holds a graph, which does not classify. Use sqda fit -o.")
    answers = predict_table(fitted, read_for(fitted, file, options), top if why else 0)
    if why and (caveat := fitted._terms().note):
        note(caveat)
    if output:
        write_csv(answers, output)
        note(f"Saved {len(answers):,} rows in {output}")
    if as_json:
        show_json(answers.to_dict("records"))
    elif not output and sys.stdout.isatty():
        say(csv_text(answers).rstrip("\n"))
    elif not output:
        sys.stdout.buffer.write(csv_text(answers).encode())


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
    from sqda.cli.explanation import check_files, explained, show_explanation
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
