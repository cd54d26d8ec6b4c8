"""`sqda predict`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Json, ModelFile
from sqda.cli.reading import check_outputs, read_aloud, with_read_flags
from sqda.data.read_options import ReadOptions
from sqda.data.terminal import note, say, show_json


@with_read_flags
def predict(
    reading: ReadOptions,
    model: ModelFile,
    file: Annotated[Path, typer.Argument(help="The rows to classify.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A CSV to write.")] = None,
    as_json: Json = False,
) -> None:
    """Classify each row of a table, with one probability per class."""
    from sqda.classifiers.inputs import feature_names
    from sqda.data.files import csv_text, write_csv
    from sqda.explain import predict_table
    from sqda.model_files import load

    check_outputs([model, file], [output])
    fitted = load(model)
    fills = getattr(fitted, "fill_values_", None)
    table = read_aloud(file, None, reading, features=feature_names(fitted), fill_values=fills)
    answers = predict_table(fitted, table)
    if output:
        write_csv(answers, output)
        note(f"Saved {len(answers):,} rows in {output}")
    if as_json:
        show_json(answers.to_dict("records"))
    elif not output and sys.stdout.isatty():
        say(csv_text(answers).rstrip("\n"))
    elif not output:
        sys.stdout.buffer.write(csv_text(answers).encode())
