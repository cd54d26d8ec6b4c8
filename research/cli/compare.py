"""`sqda compare`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sqda.cli.options import DataDir, Json, Out, Quick, Seed, Target
from sqda.cli.plugins import read_norm, read_solver
from sqda.cli.table_input import aloud, complete_rows, reads_tables
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import CHECK_FAILED, note, progress_bars, say, show_frame, show_json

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
