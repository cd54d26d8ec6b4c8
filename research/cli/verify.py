"""`sqda verify`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sqda.cli.options import Jobs, Json, Out, Quick, Scheduler, Seed, Target, workers
from sqda.cli.table_input import aloud, complete_rows, reads_tables
from sqda.data.reading.options import ReadOptions
from sqda.output.files import check_outputs
from sqda.output.terminal import CHECK_FAILED, say, show_json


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
