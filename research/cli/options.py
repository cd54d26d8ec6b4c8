"""The flags that several commands share, and how the library's options are spelt as flags.

The text of --norm or --solver names one of ours, or a class in the user's file, as --method does.
"""

import runpy
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from sqda.output.terminal import progress_bars

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Quick = Annotated[bool, typer.Option("--quick", help="Run a smaller, faster version.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and figures.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seed of every random choice.")]
Target = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of classes.")]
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
# The flags whose names are not those of their options.
_RENAMED = {
    "n_components": "parts",
    "random_state": "seed",
    "alphas": "alpha",
    "ridges": "ridge",
    "poolings": "pooling",
    "methods": "method",
}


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
            stack.enter_context(_client(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask", n_jobs=jobs))
        stack.enter_context(progress_bars())
        yield


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: run pip install ".[dask]".') from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address}. Check the address (tcp://HOST:PORT), "
            "or leave out --scheduler to run on this machine."
        ) from error


def flag_of(option: str) -> str:
    """Return the flag that sets an option."""
    return "--" + _RENAMED.get(option, option).replace("_", "-")


def _as_words(settings: Mapping[str, Any]) -> list[str]:
    """Return the words of a command that give options these values. None is the bare flag."""
    words = []
    for option, value in settings.items():
        for each in value if isinstance(value, tuple) else [value]:
            words.append(flag_of(option))
            if each is not None and each is not True:
                words.append(str(each))
    return words


def as_flag(app: typer.Typer, option: str, value: Any) -> str | None:
    """Spell an option for the running command of `app`, or return None if that has no such flag."""
    if flag_of(option) not in _flags(app, "".join(sys.argv[1:2])):
        return None
    return shlex.join(_as_words({option: value}))


@cache  # typer builds every command anew when it is asked for one
def _flags(app: typer.Typer, command: str) -> frozenset[str]:
    group: Any = typer.main.get_command(app)
    parameters = group.commands.get(command, group).params
    return frozenset(flag for parameter in parameters for flag in parameter.opts)


def command_with(settings: Mapping[str, Any]) -> str:
    """Return the running command, with these settings added."""
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    return shlex.join(["sqda", *words[:end], *_as_words(settings), *words[end:]])


class Norm(StrEnum):
    GROUP = "group"
    FUSED = "fused"
    DIFFERENCES = "differences"

    def penalty(self) -> Any:
        """Return the estimators' `norm`, where None is the group norm."""
        from sqda.solvers import DifferenceNorm, FusedNorm

        return {Norm.FUSED: FusedNorm(), Norm.DIFFERENCES: DifferenceNorm()}.get(self)


def read_norm(text: str) -> Any:
    """Return the penalty of this name, or of FILE.py:NAME."""
    if text in list(Norm):
        return Norm(text).penalty()
    if ".py" not in text:
        raise ValueError(
            f"There is no norm {text!r}; choose from {', '.join(Norm)}, or give FILE.py:NAME."
        )
    return _from_file(text)


def read_solver(text: str) -> Any:
    """Return the solver of FILE.py:NAME. Any other text is the name of a known one."""
    return _from_file(text) if ".py" in text else text


def read_methods(texts: list[str]) -> dict[str, Any]:
    """Return the classifier of each FILE.py:NAME, by its NAME."""
    methods = {}
    for text in texts:
        name = text.rpartition(":")[2]
        if name in methods:
            raise ValueError(f"Two methods are called {name}, and would share a row. Rename one.")
        methods[name] = _from_file(text)
    return methods


def _from_file(text: str) -> Any:
    """Run the file, and return its instance of that name, or a new one of its class."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name:
        raise ValueError(f"{text} names no class; give FILE.py:NAME, such as mine.py:MyClass.")
    if not Path(file).is_file():
        raise OSError(f"Cannot find {file}. Check the path.")
    sys.path.append(str(Path(file).resolve().parent))  # for the files beside it, as Python would
    try:
        # Under a name that cannot be imported, so that its classes travel to the workers whole.
        found = runpy.run_path(file).get(name)
        made = found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"Cannot make {text} ({type(error).__name__}: {error}). Correct the file. If the class "
            "needs arguments, make an instance there, and name that."
        ) from error
    if made is None:
        raise ValueError(f"{file} defines no {name}. Check the spelling.")
    return made
