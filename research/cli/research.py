"""The research commands: `sqda compare`, `sqda verify`, `sqda paper` and `sqda demo`."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sqda.cli.options import (
    DataDir,
    Jobs,
    Json,
    Out,
    Quick,
    Scheduler,
    Seed,
    Target,
    read_methods,
    read_norm,
    read_solver,
    workers,
)
from sqda.cli.table_input import aloud, complete_rows, reads_tables
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import (
    BAD_INPUT,
    CHECK_FAILED,
    note,
    progress_bars,
    say,
    show_frame,
    show_json,
)

_FULL = ("vowel", "digits", "chain", "phoneme", "nci60", "phoneme:60")
_ALPHAS = (0.5, 0.01, 0.001)
_QUICK_ALPHAS = (0.01,)
# The short race leaves out the contenders that take longest to compile.
_SHORT = ("auto", "cd", "gradient", "admm", "cvxpy", "nilearn", "gglasso")


@reads_tables
def compare(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORKLOAD…|FILE]", help=f"small-chain by default; or iris, {', '.join(_FULL)}."
        ),
    ] = None,
    target: Target = None,
    alpha: Annotated[
        list[float] | None, typer.Option(help="Run only at this λ / λ_max; repeatable.")
    ] = None,
    ridge: Annotated[
        float, typer.Option(help="With a FILE, add this multiple of the mean variance to each.")
    ] = 0.0,
    norm: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE.py:CLASS", help="group, fused, differences, or your own penalty."
        ),
    ] = "group",
    solver: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py:CLASS", help="Run only this one, or your own; repeatable."
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(min=0.01, help="The most seconds that one run may take.")
    ] = 30.0,
    quick: Quick = False,
    full: Annotated[
        bool,
        typer.Option("--full", help="Run every solver on every workload. This is slow."),
    ] = False,
    data_dir: DataDir = None,
    out: Out = Path("sqda-compare"),
    seed: Seed = 0,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Race the solvers to the same accuracy at several λ, one at a time and on one thread."""
    from sqda.compare import Workload, compare_scaling, compare_solvers, load_workload
    from sqda.data.tables import read_training

    penalty, solvers = read_norm(norm), list(map(read_solver, solver or ()))
    if full and quick:
        raise ValueError("--full is the long race, and --quick the shortest. Give one of them.")
    is_short = not (names or full or quick)
    if is_short:
        solvers = solvers or list(_SHORT)
    if target is None:
        small = "iris" if quick else "small-chain"
        chosen = names or (_FULL if full else [small])
        workloads = [load_workload(name, data_dir, seed) for name in chosen]
    elif names and len(names) == 1:
        table = aloud(read_training(names[0], target, options=options))
        workloads = [Workload(Path(names[0]).name, complete_rows(table), table.y, ridge=ridge)]
    else:
        raise ValueError("--target needs exactly one file: sqda compare FILE --target COLUMN")
    if alpha:
        workloads = [replace(workload, alpha=alpha[0]) for workload in workloads]
        others: Sequence[float] = alpha[1:]
    else:
        others = _QUICK_ALPHAS if quick or is_short else _ALPHAS
    check_outputs([], [out / "solvers.csv"])
    with progress_bars():
        result = compare_solvers(
            workloads, out, solvers, time_limit, norm=penalty, alphas=others, on_row=_announce
        )
        if not (names or is_short) and penalty is None:
            compare_scaling(out, quick, seed)
    if as_json:
        show_json({"runs": result.table.to_dict("records"), "disagree": result.disagreements})
    else:
        runs = result.table.set_index(["workload", "alpha"])
        show_frame(runs.drop(columns="objective").reset_index())
        if (runs["edges differing"] > 0).any():
            say(result.edges_note)
        say(f"Saved the tables and figures in {out}")
    if is_short:
        note("That was the short race. --full runs the long one, which can be resumed.")
    if result.disagreements:
        note(
            f"The solvers disagree beyond their certificates on {', '.join(result.disagreements)}."
        )
        raise typer.Exit(CHECK_FAILED)


def _announce(row: dict[str, Any]) -> None:
    if not row["status"].startswith("not "):
        outcome = f"{row['s to 1e-06']:.2g} s" if row["status"] == "ok" else row["status"]
        note(f"{row['workload']}, alpha {row['alpha']:g}, {row['solver']}: {outcome}")


class Theorem(StrEnum):
    ONE = "theorem1"
    TWO = "theorem2"


@reads_tables
def verify(
    theorem: Annotated[
        Theorem | None, typer.Argument(help="The theorem to check; by default, both.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check Theorem 1 on this table.")
    ] = None,
    target: Target = None,
    quick: Quick = False,
    out: Out = Path("sqda-verify"),
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Check the paper's theorems, with a verdict and evidence for each claim."""
    from sqda.data.tables import read_training
    from sqda.theory_checks import theorem1, theorem2, verdicts

    if (data is None) != (target is None) or (data and theorem is Theorem.TWO):
        raise ValueError("To check a table, run: sqda verify theorem1 --data FILE --target COLUMN")
    check_outputs([data], [out / "verdicts.csv"])
    with workers(jobs, scheduler):
        if data is not None and target is not None:
            table = aloud(read_training(data, target, options=options))
            results = theorem1.check_table(complete_rows(table), table.y, quick)
        else:
            results = []
            if theorem is not Theorem.TWO:
                results += theorem1.check_theorem1(quick, seed)
            if theorem is not Theorem.ONE:
                results += theorem2.check_theorem2(quick, seed)
    if as_json:
        rows = verdicts.summary(results)
        rows["failures"] = [result.failures.to_dict("records") for result in results]
        show_json({"seed": seed, "quick": quick, "claims": rows.to_dict("records")})
    else:
        verdicts.show(results, seed, quick)
    verdicts.save(results, out)
    if not as_json:
        say(f"Saved the tables and figures in {out}")
    if not all(result.passed for result in results):
        raise typer.Exit(CHECK_FAILED)


def paper(
    names: Annotated[
        list[str] | None, typer.Argument(help="table1 … table6, figure1 … figure5; by default all.")
    ] = None,
    quick: Quick = False,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Redraw from saved results, and fit nothing.")
    ] = False,
    data_dir: DataDir = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default sqda-paper, or sqda-paper-quick.")
    ] = None,
    means: Annotated[str, typer.Option(help="Simulated means: random or axes.")] = "random",
    folds: Annotated[str, typer.Option(help="Folds: contiguous or shuffled.")] = "contiguous",
    grid: Annotated[int, typer.Option(help="The number of penalty values on each path.")] = 25,
    mean_norm: Annotated[
        str, typer.Option(help="The norm of Table 3's means: stated or table5.")
    ] = "stated",
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:CLASS", help="Add your scikit-learn classifier as a row; repeatable."
        ),
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Regenerate the paper's tables and figures, with its own numbers beside ours."""
    from sqda.paper import Settings, reproduce

    out = out or Path("sqda-paper-quick" if quick else "sqda-paper")
    settings = Settings(quick, seed, means, folds, grid, mean_norm)
    methods = read_methods(method or [])
    with workers(jobs, scheduler):
        done = reproduce(
            out, names or (), settings, data_dir=data_dir, redraw=redraw, methods=methods
        )
    if as_json:
        tables = {name: table.to_dict("records") for name, table in done.tables.items()}
        show_json(
            {
                "out": out,
                "tables": tables,
                "figures": done.figures,
                "skipped": done.skipped,
                "findings": done.findings,
            }
        )
    else:
        for name, table in done.tables.items():
            show_frame(table, name)
            say("".join(f"{finding}\n" for finding in done.findings[name]))
        say(f"Saved {', '.join([*done.tables, *done.figures]) or 'nothing'} in {out}")
    for name, reason in done.skipped.items():
        note(f"Skipped {name}: {reason}")
    if done.skipped:
        raise typer.Exit(BAD_INPUT)


def demo(out: Out = Path("sqda-demo"), seed: Seed = 0, as_json: Json = False) -> None:
    """Show how few edges a good classifier needs, on the bundled breast cancer table."""
    from sqda.paper.demo import N_SPLITS, run_demo

    with progress_bars():
        result = run_demo(out, seed)
    if as_json:
        show_json({"methods": result.table.to_dict("records"), "files": result.files})
        return
    title = f"Breast cancer, 30 features and 435 pairs: means over {N_SPLITS} random halves"
    show_frame(result.table, title)
    for path in result.files:
        say(f"Saved {path}")
