"""The `sqda` command. It parses, calls and prints; each command imports what it needs."""

import atexit
import gc
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import sqda
from sqda.cli.fit import fit, select
from sqda.cli.graph import graph
from sqda.cli.options import as_flag, command_with
from sqda.cli.research import compare, demo, paper, verify
from sqda.cli.saved_models import explain, predict
from sqda.data.reading.faults import TableError
from sqda.output.terminal import plain_errors, say


class _Command(TyperCommand):
    """A command whose help shows no value after a switch. Some releases of typer print <bool>."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    """The same, for the options that come before a command."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


def _bare_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Group,
    help="Sparse quadratic discriminant analysis and community Bayes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, fit, predict, explain, select, graph, verify, compare, paper):
    app.command(cls=_Command)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"sqda {sqda.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Take the options that come before any command."""


def main() -> None:
    """Run the command line."""
    # Searching the libraries' objects for cycles, as they load and at exit, would take two seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    spell = partial(as_flag, app)
    with plain_errors(spell):
        try:
            app()
        except TableError as error:
            raise ValueError(error.report(spell, command_with(error.faults.settings))) from error
