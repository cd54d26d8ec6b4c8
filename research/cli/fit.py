"""`sqda fit`, and `sqda select`, which takes one of the alternatives that a fit lists."""

import re
import shlex
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from sqda.cli.options import (
    Groups,
    Jobs,
    Json,
    MaxEdges,
    ModelFile,
    ModelOutput,
    Norm,
    Report,
    Scheduler,
    TableFile,
    flag_of,
    workers,
)
from sqda.cli.table_input import allow_missing, aloud, reads_tables, save_model
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import note, say, show_groups, show_json, show_table
from sqda.runtime.messages import Message

_TRY = "A value to try; repeatable."
# A graph is dense above the first share of the pairs, and sparse up to the second.
_DENSE = 0.5
_SPARSE = 0.25


class Model(StrEnum):
    AUTO = "auto"
    SQDA = "sqda"
    DRDA = "drda"
    COMMUNITY = "community"
    MIXTURE = "mixture"


@reads_tables
def fit(
    file: TableFile,
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column of classes.")],
    test: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also report the error on this file.")
    ] = None,
    model: Annotated[Model, typer.Option(help="The classifier.")] = Model.AUTO,
    alpha: Annotated[list[float] | None, typer.Option(help=f"λ / λ_max. {_TRY}")] = None,
    ridge: Annotated[
        list[float] | None, typer.Option(help=f"Added to the variances. {_TRY}")
    ] = None,
    pooling: Annotated[
        list[float] | None, typer.Option(help=f"From 0 (QDA) to 1 (LDA). {_TRY}")
    ] = None,
    cv: Annotated[int, typer.Option(min=2, metavar="N", help="The number of folds.")] = 5,
    max_edges: MaxEdges = None,
    norm: Annotated[
        Norm,
        typer.Option(help="The penalty on an edge; differences penalises only how classes differ."),
    ] = Norm.GROUP,
    priors: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CLASS=P,…|equal",
            help="The classes' probabilities, if not their shares of the rows; repeatable.",
        ),
    ] = None,
    parts: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="A mixture's most parts in a class; by default chosen."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, max=2**32 - 1, help="Seed of a mixture's parts; by default 0."),
    ] = None,
    groups: Groups = None,
    output: ModelOutput = None,
    report: Report = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Fit a classifier to a table, choosing its parameters by cross-validation."""
    from sqda.classifiers import SQDA
    from sqda.data.tables import read_for_model, read_training
    from sqda.explain import write_report
    from sqda.explain.evidence import overview

    check_outputs([file, test], [output, report])
    grids = {"alphas": alpha, "ridges": ridge, "poolings": pooling}
    flags = grids | {"max_edges": max_edges, "priors": priors, "norm": norm.penalty()}
    flags |= {"n_components": parts, "random_state": seed}
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    estimator = _estimator(model, cv, given)
    training = aloud(read_training(file, target, groups=groups, options=options))
    classes = sorted(set(training.y.tolist()))
    allow_missing(estimator, options.missing)
    if model is Model.COMMUNITY and options.missing == "model":
        note("Logistic regression takes no missing values, so each community gets an SQDA.")
        estimator.set_params(estimator=SQDA(missing="model"))
    if priors:
        estimator.set_params(priors=_read_priors(priors, classes))
    held_out = None
    if test:
        held_out = read_for_model(
            test,
            list(training.X),
            target=training.target_name,
            classes=classes,
            fill_values=training.fill_values,
            options=replace(options, id=None, keep=()),
            like=training.reading,
        )
        aloud(held_out)
        if unseen := sorted(set(held_out.y.tolist()) - set(classes)):
            note(
                f"Warning: {file} lacks the classes {unseen[:5]}; those test rows count as errors."
            )
    with workers(jobs, scheduler), _only_given_grids(given):
        estimator.fit(training.X, training.y, training.weights, training.groups)
    result = overview(estimator, training, held_out)
    try:
        if output:
            save_model(estimator, output, training)
        if report:
            shown = held_out or training
            write_report(estimator, report, shown.X, shown.y, "test" if test else "training")
            note(f"Saved {report}")
    finally:  # neither a full disk nor a closed pipe loses both
        if as_json:
            show_json(result)
        else:
            _show(result, *training.X.shape)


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
    from sqda.explain.evidence import frontier_rows
    from sqda.model_files import load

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
        save_model(fitted, output)
    rows, meaning = frontier_rows(fitted) or [], fitted._outline().edge_meaning
    if as_json:
        show_json(
            {"parameters": fitted.best_params_, "frontier": rows, "edge_meaning": meaning or None}
        )
    else:
        _show_frontier(rows)
        if meaning:
            say(meaning)


def _estimator(model: Model, cv: int, given: dict[str, Any]) -> Any:
    from sqda.classifiers import DRDACV, SQDACV, AutoSQDA, CommunityBayesCV, MixtureSQDA

    kinds = dict(zip(Model, (AutoSQDA, SQDACV, DRDACV, CommunityBayesCV, MixtureSQDA), strict=True))
    estimator = kinds[model](cv=cv)
    if foreign := [flag_of(name) for name in given if name not in estimator.get_params()]:
        other = Model.MIXTURE if given.keys() & {"n_components", "random_state"} else Model.AUTO
        raise ValueError(
            f"--model {model} takes no {' or '.join(foreign)}. Leave that out, or use "
            f"--model {other}."
        )
    return estimator.set_params(**given)


def _read_priors(texts: list[str], classes: list[str]) -> dict[str, float]:
    """Read `equal`, or a=0.2,b=4/5. A label may hold a comma or an equals sign."""
    from sqda.data.reading.numerals import spellings

    if texts == ["equal"]:
        return dict.fromkeys(classes, 1 / len(classes))
    rest, pairs = ",".join(texts), []
    with suppress(ValueError, ZeroDivisionError):
        while pair := re.match(r"(.+?)=\s*([-+./\deE]+)\s*(?:,|$)", rest):
            pairs.append((pair[1].strip(), float(Fraction(pair[2]))))
            rest = rest[pair.end() :]
    spelt = spellings(classes, [label for label, _ in pairs])
    priors = {spelt.get(label, label): share for label, share in pairs}
    if rest or len(priors) < len(pairs):
        example = shlex.quote(",".join(f"{label}=1/{len(classes)}" for label in classes))
        raise ValueError(
            f"Cannot read --priors {','.join(texts)}. Give each class once, with its probability, "
            f"as in --priors {example}; or give --priors equal."
        )
    return priors


@contextmanager
def _only_given_grids(given: Collection[str]) -> Iterator[None]:
    """Warn of a choice at the end of a grid only if the user gave it. The defaults often end so."""
    from sqda.classifiers import GridEdgeWarning

    def show_if_given(message: Any, *arguments: Any, **keywords: Any) -> None:
        if not isinstance(message, GridEdgeWarning) or Message.of(message).options & set(given):
            show(message, *arguments, **keywords)

    with warnings.catch_warnings(action="default", category=GridEdgeWarning):
        show, warnings.showwarning = warnings.showwarning, show_if_given
        yield


def _show_cost_of_sparsity(frontier: list[dict[str, Any]]) -> None:
    """If the chosen model is dense, say what the best sparse one would cost."""
    chosen = next(row for row in frontier if row["chosen"])
    sparse = [row for row in frontier if row["share"] <= _SPARSE]
    if chosen["share"] > _DENSE and sparse:
        other = sparse[-1]
        say(
            f"  No sparse model is as good. --max-edges {other['edges']} would keep "
            f"{other['share']:.0%} of the pairs, and take the Brier score from "
            f"{chosen['brier_score']:.3g} to {other['brier_score']:.3g} and the error from "
            f"{chosen['error']:.3g} to {other['error']:.3g}."
        )


def _show(result: dict[str, Any], n_rows: int, n_features: int) -> None:
    say(f"{n_rows:,} rows, {n_features:,} features, {len(result['classes'])} classes")
    if len(result["features"]) < n_features:
        say(f"kept the {len(result['features']):,} features that differ most between the classes")
    parameters = result["parameters"].items()
    if result["frontier"]:
        say("chosen: SQDA(" + ", ".join(f"{k}={v!r}" for k, v in parameters) + ")")
    else:
        say(
            "chosen: " + ", ".join(f"{k} {v:.4g}" for k, v in parameters if type(v) in (int, float))
        )
    if result["parts"]:
        counts = zip(result["classes"], result["parts"], strict=True)
        say("parts of each class: " + ", ".join(f"{label}: {n}" for label, n in counts))
    say(
        f"cross-validated error: {result['cv_error']:.4g} "
        f"(naive Bayes {result['naive_bayes_error']:.4g}, "
        f"always the largest class {result['largest_class_error']:.4g})"
    )
    say("  That is optimistic, since the same folds chose the model; --test FILE is not.")
    for label, value in {
        "cross-validated Brier score": result["cv_brier_score"],
        "training error": result["training_error"],
        "test error": result["test_error"],
        "duality gap": result["gap"],
    }.items():
        if value is not None:
            say(f"{label}: {value:.4g}")
    if result["edges"] is not None:
        say(f"edges: {result['edges']:,} ({result['edge_share']:.1%} of the pairs)")
    if result["edge_meaning"]:
        say(f"  {result['edge_meaning']}")
    if result["frontier"]:
        _show_cost_of_sparsity(result["frontier"])
    show_groups("communities" if result["edges"] is None else "components", result["components"])
    if result["frontier"] and len(result["frontier"]) > 1:
        say("\nThe alternatives, which sqda select takes from a saved model:")
        _show_frontier(result["frontier"])


def _show_frontier(rows: list[dict[str, Any]]) -> None:
    """Print the frontier, and mark the chosen model."""
    cells = []
    for row in rows:
        edges, share = f"{row['edges']:,}", f"{row['share']:.1%}"
        mark = "chosen" if row["chosen"] else ""
        cells.append((edges, share, row["error"], row["brier_score"], mark))
    show_table(["edges", "share", "cross-validated error", "Brier score", ""], cells)
