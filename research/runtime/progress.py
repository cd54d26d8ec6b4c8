"""Progress reports. Long loops call `track`, which is silent unless a caller is `listening`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Listener: TypeAlias = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send (label, done, total) from every tracked loop in this thread to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(label: str, done: int, total: int) -> None:
    """Report how far some work has come that is no loop. It ends once `done` is the `total`."""
    if listener := _listener.get():
        listener(label, done, total)


def track(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    """Yield `items`, and report each one when the caller has finished with it."""
    listener = _listener.get()
    if listener is None:
        yield from items
        return
    listener(label, 0, total)
    for done, item in enumerate(items, start=1):
        try:
            yield item
        except GeneratorExit:  # a loop that stops early has finished too
            listener(label, total, total)
            raise
        listener(label, done, total)
