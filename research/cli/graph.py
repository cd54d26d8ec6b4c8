"""`sqda graph`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer

from sqda.cli.options import (
    Export,
    Groups,
    Jobs,
    Json,
    MaxEdges,
    ModelOutput,
    Norm,
    Report,
    Scheduler,
    Seed,
    TableFile,
    Target,
    Top,
    command_with,
    flag_of,
    workers,
)
from sqda.cli.table_input import allow_missing, aloud, reads_tables, save_model
from sqda.data.reading.options import ReadOptions
from sqda.output.terminal import note, say, worded

# With more edges a feature than this, on up to so many features, hidden factors are worth a try.
_MANY_EDGES = 2
_MOST_LATENT_FEATURES = 1000
_SMALL_RIDGE = 0.01


class Triangle(StrEnum):
    LOWER = "lower"
    UPPER = "upper"


class Diagonal(StrEnum):
    VARIANCES = "variances"
    ONES = "ones"
    ABSENT = "absent"


@reads_tables
def graph(
    file: TableFile,
    target: Target = None,
    alpha: Annotated[
        str,
        typer.Option(
            metavar="A|fdr|ebic|stars|cv", help="λ / λ_max, or the rule that chooses the graph."
        ),
    ] = "fdr",
    false_share: Annotated[
        float, typer.Option(metavar="Q", help="The share of the edges that may be false, for fdr.")
    ] = 0.1,
    gamma: Annotated[
        str,
        typer.Option(
            metavar="G|auto", help="eBIC's γ; auto raises it until shuffled data give no edges."
        ),
    ] = "auto",
    normal_scores: Annotated[
        bool, typer.Option("--normal-scores", help="Use ranks, for skewed columns and outliers.")
    ] = False,
    max_edges: MaxEdges = None,
    ridge: Annotated[float, typer.Option(help="Add this to each standardised variance.")] = 0.0,
    norm: Annotated[Norm, typer.Option(help="The penalty on an edge.")] = Norm.GROUP,
    latent: Annotated[
        str | None,
        typer.Option(metavar="auto|MU", help="Allow hidden factors; a larger MU admits fewer."),
    ] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Penalise strong edges less (the adaptive lasso).")
    ] = False,
    cv: Annotated[int, typer.Option(min=2, metavar="N", help="The folds of --alpha cv.")] = 5,
    groups: Groups = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A covariate to take out, such as age; repeatable."),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The rows' survey weights, on any scale.")
    ] = None,
    rows: Annotated[
        int | None,
        typer.Option(
            min=2, metavar="N", help="The file is a correlation or covariance matrix of N rows."
        ),
    ] = None,
    triangle: Annotated[
        Triangle | None, typer.Option(help="Read only this half of the matrix.")
    ] = None,
    diagonal: Annotated[
        Diagonal | None,
        typer.Option(help="How to read the matrix's diagonal, if that is in doubt."),
    ] = None,
    evidence: Annotated[
        bool,
        typer.Option(
            "--evidence", help="Also refit to subsamples, and test whether the classes differ."
        ),
    ] = False,
    top: Top = 20,
    export: Export = None,
    report: Report = None,
    output: ModelOutput = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Find which columns of a table depend on each other directly, in each class if it has any."""
    from sqda.cli.explanation import check_files, explained, explained_by_matrix, show_explanation
    from sqda.data.reading.matrix import read_matrix
    from sqda.data.tables import read_training
    from sqda.graphs import JointGraphicalLasso

    check_files([file], export, report, output)
    penalty = _number_or_rule(alpha)
    if max_edges is not None and not isinstance(penalty, str):
        raise ValueError("--max-edges limits a rule's choice. Leave it out, or else --alpha.")
    if gamma.lower() != "auto" and penalty not in ("fdr", "ebic"):
        raise ValueError("--gamma is the price that --alpha ebic uses. Leave one of them out.")
    of_rows = {
        "target": target,
        "groups": groups,
        "adjust": adjust,
        "weights": weights,
        "evidence": evidence,
        "encode": options.encode,
        "missing": options.missing,
        "na": options.na,
    }
    given = [flag_of(name) for name, value in of_rows.items() if value]
    if rows and given:
        raise ValueError(
            f"{given[0]} needs rows, and a matrix has none. Leave it out, or give the table "
            "of rows without --rows."
        )
    if not rows and (triangle or diagonal):
        raise ValueError("--triangle and --diagonal describe a matrix. Add --rows N.")
    model = JointGraphicalLasso(
        penalty,
        false_share=false_share,
        gamma=_number_or_rule(gamma),
        normal_scores=normal_scores,
        max_edges=max_edges,
        ridge=ridge,
        norm=norm.penalty(),
        latent=None if latent is None else _number_or_rule(latent),
        adaptive=adaptive,
        cv=cv,
        random_state=seed,
    )
    allow_missing(model, options.missing)
    table = None
    if rows:
        notes: list[str] = []
        matrix = read_matrix(file, options, notes, triangle, diagonal)
        for text in notes:
            note(text)
    else:
        table = read_training(
            file, target, groups=groups, adjust=adjust or (), weights=weights, options=options
        )
        aloud(table)
    with workers(jobs, scheduler), _ending_with_a_ridge():
        if table:
            y = table.y if target else None
            model.fit(table.X, y, table.weights, table.groups, table.covariates)
            explanation = explained(model, table, seed, thorough=evidence)
        else:
            model.fit_covariances(matrix, rows)
            explanation = explained_by_matrix(model, matrix, rows or 0)
    facts = _facts(model, bool(target))
    try:
        if output:
            save_model(model, output, table)
    finally:
        if not as_json:
            _show(model, facts, len(table.X) if table else rows)
        if model.rule_ in ("fdr", "ebic") and facts["edge_share"] > 0.5 and facts["edges"] > top:
            note("No sparse graph fits this table. For one, give --alpha stars or --max-edges N.")
        p = model.n_features_in_
        has_many = _MANY_EDGES * p < facts["edges"] and p <= _MOST_LATENT_FEATURES
        if has_many and latent is None and norm != Norm.DIFFERENCES:
            note("If a few hidden factors cause many of these edges, --latent auto takes them out.")
        show_explanation(explanation, top, export, report, as_json, facts)


@contextmanager
def _ending_with_a_ridge() -> Iterator[None]:
    """End the refusal of a singular covariance with a command that fits it."""
    from sqda.solvers import SingularCovarianceError

    try:
        yield
    except SingularCovarianceError as error:
        command = command_with({"ridge": _SMALL_RIDGE})
        raise ValueError(f"{worded(error)}\nThis fits it:\n  {command}") from error


def _show(model: Any, facts: dict[str, Any], n_rows: int | None) -> None:
    classes = "" if facts["classes"] is None else f", {len(model.classes_)} classes"
    scores = " as normal scores" if model.normal_scores else ""
    say(f"{n_rows:,} rows, {model.n_features_in_:,} features{scores}{classes}")
    if model.rule_ == "fdr":
        say(f"rule: fdr, at a false share of {model.false_share:g}; duality gap: {model.gap_:.2g}")
    else:
        rule = f", chosen by {model.rule_}" if model.rule_ else ""
        if model.rule_ == "ebic":
            rule += f" at gamma {model.gamma_:g}"
        say(f"alpha: {model.alpha_:.4g}{rule}; duality gap: {model.gap_:.2g}")
    if model.fallback_:
        say(f"ebic stood in for fdr, since {model.fallback_}")
    if model.latent_:
        ranks = ", ".join(map(str, model.ranks_))
        say(f"latent: {model.latent_:g}; rank of the hidden part (not a count of factors): {ranks}")
    elif model.latent:
        say("latent: no hidden factor is worth its price")
    say(f"edges: {facts['edges']:,} ({facts['edge_share']:.1%} of the pairs)\n")


def _number_or_rule(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _facts(model: Any, labelled: bool) -> dict[str, Any]:
    edges, p = len(model.partial_correlations()[0]), model.n_features_in_
    return {
        "classes": model.classes_ if labelled else None,
        "alpha": model.alpha_,
        "gamma": model.gamma_,
        "lam": model.lam_,
        "ranks": model.ranks_,
        "gap": model.gap_,
        "edges": edges,
        "edge_share": edges / max(p * (p - 1) / 2, 1),
        "path": model.path_,
        "rule": model.rule_,
        "fallback": model.fallback_,
        "false_share": model.false_share if model.rule_ == "fdr" else None,
        "latent": model.latent_,
    }
