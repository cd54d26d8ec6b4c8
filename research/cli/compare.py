"""`sqda compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import DataDir, Json, Out, Quick, Seed, Target
from sqda.cli.plugins import read_norm, read_solver
from sqda.cli.table_input import aloud, complete_rows, reads_tables
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import CHECK_FAILED, note, progress_bars, say, show_json, show_table

_FULL = ("vowel", "digits", "chain", "phoneme", "nci60", "phoneme:60")
_ALPHAS = (0.5, 0.01, 0.001)
_QUICK_ALPHAS = (0.01,)


@reads_tables
def compare(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WORKLOAD…|FILE]", help=f"iris, or by default {', '.join(_FULL)}."),
    ] = None,
    target: Target = None,
    alpha: Annotated[
        list[float] | None, typer.Option(help="Run only at this λ / λ_max; repeatable.")
    ] = None,
    ridge: Annotated[float, typer.Option(help="The ridge for a file.")] = 0.0,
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
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds for one run.")] = 30.0,
    quick: Quick = False,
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
    if target is None:
        chosen = names or (["iris"] if quick else _FULL)
        workloads = [load_workload(name, data_dir, seed) for name in chosen]
    elif names and len(names) == 1:
        table = aloud(read_training(names[0], target, options=options))
        workloads = [Workload(Path(names[0]).name, complete_rows(table), table.y, ridge=ridge)]
    else:
        raise ValueError("--target needs exactly one file: sqda compare FILE --target COLUMN")
    if alpha:
        workloads = [replace(workload, alpha=alpha[0]) for workload in workloads]
    others = alpha[1:] if alpha else _QUICK_ALPHAS if quick else _ALPHAS
    check_outputs([], [out / "solvers.csv"])
    with progress_bars():
        result = compare_solvers(workloads, out, solvers, time_limit, norm=penalty, alphas=others)
        if not names and penalty is None:
            compare_scaling(out, quick, seed)
    if as_json:
        show_json({"runs": result.table.to_dict("records"), "disagree": result.disagreements})
    else:
        shown = (
            result.table.set_index(["workload", "alpha"]).drop(columns="objective").reset_index()
        )
        show_table(list(shown), shown.itertuples(index=False))
        say(f"Saved the tables and figures in {out}")
    if result.disagreements:
        note(
            f"The solvers disagree beyond their certificates on {', '.join(result.disagreements)}."
        )
        raise typer.Exit(CHECK_FAILED)
