"""`sqda demo`."""

from pathlib import Path

from sqda.cli.options import Json, Out, Seed
from sqda.output.terminal import progress_bars, say, show_json, show_table


def demo(out: Out = Path("sqda-demo"), seed: Seed = 0, as_json: Json = False) -> None:
    """Compare SQDA with DRDA, QDA and naive Bayes on bundled digits, 3 against 8."""
    from sqda.paper.miniature import run_demo

    with progress_bars():
        result = run_demo(out, seed)
    if as_json:
        show_json({"methods": result.table.to_dict("records"), "files": result.files})
        return
    title = "Handwritten 3 against 8, half of the images held out, one small ridge for all"
    show_table(list(result.table), result.table.itertuples(index=False), title)
    for path in result.files:
        say(f"Saved {path}")
