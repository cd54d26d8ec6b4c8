"""`sqda paper` and `sqda demo`, which run the experiments of `sqda.paper`."""

from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import DataDir, Jobs, Json, Out, Quick, Scheduler, Seed, workers
from sqda.output.terminal import BAD_INPUT, note, progress_bars, say, show_frame, show_json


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
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Regenerate the paper's tables and figures, with its own numbers beside ours."""
    from sqda.paper import Settings, reproduce

    out = out or Path("sqda-paper-quick" if quick else "sqda-paper")
    settings = Settings(quick, seed, means, folds, grid, mean_norm)
    with workers(jobs, scheduler):
        done = reproduce(out, names or (), settings, data_dir=data_dir, redraw=redraw)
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
