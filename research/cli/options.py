"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sqda.output.terminal import progress_bars

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Quick = Annotated[bool, typer.Option("--quick", help="Run a smaller, faster version.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and figures.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seed of every random choice.")]
Target = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of classes.")]
Drop = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN", help="Leave a column out; repeatable.")
]
ModelFile = Annotated[Path, typer.Argument(help="A model that sqda fit -o or sqda graph -o saved.")]
MaxEdges = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Allow at most so many interactions.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report page.")]
Export = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the graph: .graphml or .csv.")
]
Top = Annotated[int, typer.Option(min=1, help="How many interactions to list.")]
TableFile = Annotated[
    Path,
    typer.Argument(help="A table: CSV, text, xlsx, Parquet, Stata, SPSS, SAS, ARFF or LIBSVM."),
]
Groups = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The subject or batch of each row.")
]
ModelOutput = Annotated[Path | None, typer.Option("--output", "-o", help="Save the model.")]
DataDir = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder of the data sets.")]
Jobs = Annotated[int, typer.Option(help="Number of workers; -1 is one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]

_CONNECT_SECONDS = 10


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Honour --jobs and --scheduler for calls that leave `n_jobs` unset, and show progress."""
    import joblib

    if jobs == 0:
        raise ValueError("--jobs cannot be 0; give a positive number, or -1 for one per core.")
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(joblib.parallel_config(n_jobs=jobs))
        else:
            stack.enter_context(_connected(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask", n_jobs=jobs))
        stack.enter_context(progress_bars())
        yield


@contextmanager
def _connected(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: run pip install ".[dask]".') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address}. Check the address (tcp://HOST:PORT), "
            "or leave out --scheduler to run on this machine."
        ) from error
    with client:
        yield
