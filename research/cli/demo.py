"""`sqda demo`."""

from pathlib import Path

from sqda.cli.options import Json, Out, Seed
from sqda.output.terminal import progress_bars, say, show_json, show_table


def demo(out: Out = Path("sqda-demo"), seed: Seed = 0, as_json: Json = False) -> None:
    """Show how few edges a good classifier needs, on the bundled breast cancer table."""
    from sqda.paper.demo import N_SPLITS, run_demo

    with progress_bars():
        result = run_demo(out, seed)
    if as_json:
        show_json({"methods": result.table.to_dict("records"), "files": result.files})
        return
    title = f"Breast cancer, 30 features and 435 pairs: means over {N_SPLITS} random halves"
    show_table(list(result.table), result.table.itertuples(index=False), title)
    for path in result.files:
        say(f"Saved {path}")
