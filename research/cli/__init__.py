"""The `sqda` command. It parses, calls and prints; each command imports what it needs."""

import typer

from sqda.cli.compare import compare
from sqda.cli.demo import demo
from sqda.cli.explain import explain
from sqda.cli.fit import fit
from sqda.cli.graph import graph
from sqda.cli.paper import paper
from sqda.cli.predict import predict
from sqda.cli.select import select
from sqda.cli.verify import verify
from sqda.output.terminal import plain_errors

app = typer.Typer(
    help="Sparse quadratic discriminant analysis and community Bayes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, fit, predict, explain, select, graph, verify, compare, paper):
    app.command()(command)


def main() -> None:
    """Run the command line."""
    with plain_errors():
        app()
