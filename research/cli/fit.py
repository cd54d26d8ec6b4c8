"""`sqda fit`."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Drop, Jobs, Json, Scheduler, workers
from sqda.data.terminal import note, say, show_json

_MOST_NAMES = 60


class Model(StrEnum):
    SQDA = "sqda"
    DRDA = "drda"
    COMMUNITY = "community"


def fit(
    file: Annotated[Path, typer.Argument(help="A CSV file with a header, gzipped or not.")],
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column of classes.")],
    test: Annotated[Path | None, typer.Option(metavar="FILE", help="Rows to test on.")] = None,
    model: Annotated[Model, typer.Option(help="The classifier.")] = Model.SQDA,
    groups: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Keep these groups in one fold each.")
    ] = None,
    drop: Drop = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Fit a classifier to a table, choosing its parameters by cross-validation."""
    from sqda.classifiers import DRDACV, SQDACV, CommunityBayesCV
    from sqda.data.tables import read_table
    from sqda.explain.overview import overview

    training = read_table(file, target, groups=groups, drop=drop or ())
    held_out = read_table(test, target, features=list(training.X)) if test else None
    if held_out and (unseen := sorted(set(held_out.y.tolist()) - set(training.y.tolist()))):
        note(f"Warning: {test} has classes that {file} lacks, {unseen[:5]}; they count as errors.")
    estimator = {Model.SQDA: SQDACV, Model.DRDA: DRDACV, Model.COMMUNITY: CommunityBayesCV}[model]()
    with workers(jobs, scheduler):
        estimator.fit(training.X, training.y, groups=training.groups)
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
    say(f"{'communities' if model is Model.COMMUNITY else 'components'}: {len(result.components)}")
    for names in result.components:
        more = f", … ({len(names):,} in all; see --json)" if len(names) > _MOST_NAMES else ""
        say(f"  {', '.join(names[:_MOST_NAMES])}{more}")
