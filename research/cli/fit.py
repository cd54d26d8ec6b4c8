"""`sqda fit`."""

from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Jobs, Json, Report, Scheduler, workers
from sqda.cli.table_input import aloud, reads_tables
from sqda.data.reading.read_options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import note, say, show_groups, show_json


class Model(StrEnum):
    SQDA = "sqda"
    DRDA = "drda"
    COMMUNITY = "community"


@reads_tables
def fit(
    file: Annotated[Path, typer.Argument(help="A table: CSV, TSV, text, xlsx or Parquet.")],
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column of classes.")],
    test: Annotated[Path | None, typer.Option(metavar="FILE", help="Rows to test on.")] = None,
    model: Annotated[Model, typer.Option(help="The classifier.")] = Model.SQDA,
    groups: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Keep these groups in one fold each.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the model.")] = None,
    report: Report = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Fit a classifier to a table, choosing its parameters by cross-validation."""
    from sqda.classifiers import DRDACV, SQDACV, CommunityBayesCV
    from sqda.data.tables import read_for_model, read_training
    from sqda.explain import write_report
    from sqda.explain.overview import overview
    from sqda.model_files import save

    check_outputs([file, test], [output, report])
    training, held_out = aloud(read_training(file, target, groups=groups, options=options)), None
    if test:
        classes = sorted(set(training.y.tolist()))
        held_out = read_for_model(
            test,
            list(training.X),
            target=training.target_name,
            classes=classes,
            fill_values=training.fill_values,
            options=replace(options, id=None),
        )
        if unseen := sorted(set(aloud(held_out).y.tolist()) - set(classes)):
            note(
                f"Warning: {file} lacks the classes {unseen[:5]}; those test rows count as errors."
            )
    estimator = {Model.SQDA: SQDACV, Model.DRDA: DRDACV, Model.COMMUNITY: CommunityBayesCV}[model]()
    with workers(jobs, scheduler):
        estimator.fit(training.X, training.y, groups=training.groups)
    if output:
        estimator.fill_values_ = training.fill_values
        save(estimator, output)
        note(f"Saved {output}")
    if report:
        shown = held_out or training
        write_report(estimator, report, shown.X, shown.y, "test" if test else "training")
        note(f"Saved {report}")
    result = overview(estimator, training, held_out)
    if as_json:
        show_json(asdict(result))
        return

    n_rows, n_features = training.X.shape
    say(f"{n_rows:,} rows, {n_features:,} features, {len(result.classes)} classes")
    say("chosen: " + ", ".join(f"{name} {value:.4g}" for name, value in result.parameters.items()))
    for label, value in {
        "cross-validated Brier score": result.cv_brier_score,
        "training error": result.training_error,
        "test error": result.test_error,
        "duality gap": result.gap,
        "edges": result.edges,
    }.items():
        if value is not None:
            say(f"{label}: {value:.4g}" if isinstance(value, float) else f"{label}: {value:,}")
    show_groups("communities" if model is Model.COMMUNITY else "components", result.components)
