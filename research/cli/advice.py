"""The library's advice names its parameters. Here it names a command's flags, or is left out."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

# A phrase, the commands that have a flag for it, and what they and the others say in its place.
_PHRASES = (
    (
        r" Try (larger|smaller) values too\.",
        ("fit",),
        r" Try \1 values too, by repeating its flag.",
        "",
    ),
    (r" or lower cv\.", ("fit", "graph"), " or lower --cv.", "."),
    (
        r"(; see cv_results_\S+)?\. Raise max_iter( or tol.*ridge)?\.",
        ("fit", "graph"),
        ". A larger --alpha or --ridge makes the problem easier.",
        ".",
    ),
    (r"a ridge \(ridge > 0\)", ("fit", "graph", "compare"), "a ridge (--ridge)", "a ridge"),
    (r"λ > 0 \(alpha > 0\)", ("fit", "graph", "compare"), "an --alpha above 0", "λ > 0"),
    (
        r"max_edges is (.*), put 1 among the alphas, or free fewer edges",
        ("fit",),
        r"--max-edges is \1, or add --alpha 1",
        r"--max-edges is \1",
    ),
    (r"Use alpha = 1, or SQDA", ("fit",), "Use --alpha 1, or --model sqda", "Use SQDA"),
)


def for_command(command: str, message: str) -> str:
    """Return a message as this command should give it."""
    for phrase, commands, with_flag, without in _PHRASES:
        message = re.sub(phrase, with_flag if command in commands else without, message)
    return re.sub(r"The best (\w+),", r"The best --\1,", message) if command == "fit" else message


@contextmanager
def only_given_grids(flags: Collection[str]) -> Iterator[None]:
    """Warn of a grid's edge only if the user gave the grid. The defaults often end at theirs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"The best (?!({'|'.join(flags)}),).* edge of its grid")
        yield
