"""Show results on standard output, and progress, warnings and errors on standard error.

Nothing here interprets markup or control characters, so a user's text stays text.
"""

import json
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from sqda.runtime.messages import Message, Spelling, as_argument
from sqda.runtime.progress import listening

CHECK_FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_MOST_NAMES = 60
_OUT_OF_MEMORY = "Out of memory. Try fewer rows or columns."
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_argument)


def say(text: str = "") -> None:
    """Print a result."""
    _console().print(_plain(text), soft_wrap=True)


def note(text: str) -> None:
    """Print something that is not a result."""
    _console(stderr=True).print(_plain(worded(text)), soft_wrap=True)


def worded(message: BaseException | str) -> str:
    """Return a message with its options spelt for the running command."""
    return Message.of(message).worded(_spelling.get())


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table. Floats get four significant digits; None and NaN are left blank."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(_plain(name), overflow="fold")
    for row in rows:
        table.add_row(*(_plain(_cell(value)) for value in row))
    if title:
        say(title)
    _console().print(table)
    say()


def show_frame(table: Any, title: str = "") -> None:
    """Print a DataFrame, without its index."""
    show_table(list(table), table.itertuples(index=False), title)


def show_groups(title: str, groups: Sequence[Sequence[str]]) -> None:
    """Print groups of names, one a line, and those that stand alone on a last line."""
    say(f"{title}: {len(groups):,}")
    lines = [("", names) for names in groups if len(names) > 1]
    if alone := [names[0] for names in groups if len(names) == 1]:
        lines.append(("each alone: ", alone))
    for prefix, names in lines:
        more = f", … ({len(names):,} in all; see --json)" if len(names) > _MOST_NAMES else ""
        say(f"  {prefix}{', '.join(names[:_MOST_NAMES])}{more}")


def show_json(result: object) -> None:
    """Print a result as strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_jsonable(result), indent=2, allow_nan=False))


@contextmanager
def progress_bars() -> Iterator[None]:
    """Draw a bar for each tracked loop, if standard error is a terminal."""
    console = _console(stderr=True)
    if not console.is_terminal:
        yield
        return
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    bars: dict[str, TaskID] = {}

    def update(label: str, done: int, total: int) -> None:
        if label not in bars:
            bars[label] = progress.add_task(label)
        progress.update(bars[label], completed=done, total=total)
        if done == total:
            progress.remove_task(bars.pop(label))

    with progress, listening(update):
        yield


@contextmanager
def plain_errors(spell: Spelling = as_argument) -> Iterator[None]:
    """Print warnings and errors as sentences, and exit with the documented status.

    Meanwhile every note names its options as `spell` does.
    """
    token = _spelling.set(spell)
    warn_once = cache(note)  # a fit and its tests may both have the same doubt
    with warnings.catch_warnings():
        warnings.showwarning = lambda warning, *_, **__: warn_once(  # perhaps in another thread
            Message.of(warning, "Warning: ").worded(spell)
        )
        try:
            yield
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError, ImportError) as error:
            note(Message.of(error if str(error) else _OUT_OF_MEMORY, "Error: "))
            sys.exit(BAD_INPUT)
        except (KeyboardInterrupt, SystemError) as error:
            # numba reports Ctrl-C as a SystemError, if it comes while a kernel is running.
            if not isinstance(error.__cause__ or error, KeyboardInterrupt):
                raise
            note("Interrupted.")
            sys.exit(INTERRUPTED)
        finally:
            _spelling.reset(token)


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    # A file or a pipe has no edge at which to wrap.
    return Console(stderr=stderr, highlight=False, width=None if stream.isatty() else 1000)


def _plain(text: str) -> Text:
    visible = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
