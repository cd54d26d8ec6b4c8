"""`sqda predict`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Json, ModelFile
from sqda.cli.table_input import read_for, reads_tables
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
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
    from sqda.output.files import csv_text, write_csv

    check_outputs([model, file], [output])
    fitted = load(model)
    if not hasattr(fitted, "predict"):
        raise ValueError(f"{model} holds a graph, which does not classify. Use sqda fit -o.")
    answers = predict_table(fitted, read_for(fitted, file, options), top * why)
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
