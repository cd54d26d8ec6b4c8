"""Hold warnings back in one thread, and leave those of the others alone.

`warnings.catch_warnings` swaps the whole process's filters, so two threads catch each other's
warnings and restore each other's filters. Here an "ignore" filter names a category that, by its
metaclass, matches only in the threads that asked.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_held: ContextVar[dict[str, list[type]]] = ContextVar("held")
_lock = threading.Lock()
_saved: list[list[Any]] = []


@contextmanager
def held_back(message: str = "") -> Iterator[list[type]]:
    """Hide this thread's warnings that begin with the pattern `message`.

    Yield the categories of those that it raises meanwhile.
    """
    categories: list[type] = []
    token = _held.set(_held.get({}) | {message: categories})
    try:
        with filters_kept():
            warnings.filterwarnings("ignore", message, _category(message))
            yield categories
    finally:
        _held.reset(token)


@contextmanager
def filters_kept() -> Iterator[None]:
    """Put the filters back when the last thread leaves, however the threads mixed them up.

    scikit-learn's own checks swap the filters. Each copy that they make in here has the filter of
    `held_back()`, so none of them can remove it.
    """
    with _lock:
        _saved.append(list(warnings.filters))
        if len(_saved) == 1:
            warnings.filterwarnings("ignore", category=_category(""))
    try:
        yield
    finally:
        with _lock:
            original = _saved.pop()
            if not _saved:
                warnings.filters[:] = original  # type: ignore[index]


class _WhereHeld(type):
    message: str

    def __subclasscheck__(cls, category: type) -> bool:
        if (categories := _held.get({}).get(cls.message)) is None:
            return False
        categories.append(category)
        return True


@cache
def _category(message: str) -> Any:
    return _WhereHeld("HeldBack", (Warning,), {"message": message})
