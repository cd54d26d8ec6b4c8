"""Run blocks, communities, folds or replications in parallel. Nothing else calls joblib's workers.

>>> run_tasks(pow, [(2, 3), (3, 2)], "Powers", n_jobs=1)
[8, 9]
"""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, Literal, Self, TypeVar

import joblib
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from sqda.runtime.progress import listening, track

T = TypeVar("T")

_current_run: ContextVar[str] = ContextVar("run", default="")
_abandoned_runs: set[str] = set()
_n_cores = cache(joblib.cpu_count)
# More threads than this would wait for each other, and for memory.
_MOST_THREADS = 8


def run_tasks(
    function: Callable[..., T],
    arguments: Iterable[tuple[Any, ...]],
    label: str,
    n_jobs: int | None,
    *,
    total: int | None = None,
    prefer: Literal["threads", "processes"] = "threads",
) -> list[T]:
    """Return `function(*a)` for each tuple in `arguments`, in order.

    Given their `total`, the `arguments` are consumed lazily, so a generator keeps few alive.
    Each of several tasks has one BLAS thread: workers then never oversubscribe the cores, and their
    number does not change the rounding. A lone task runs here, with every BLAS thread.
    """
    if total is None:
        arguments = list(arguments)
        total = len(arguments)
    if total <= 1:
        return [function(*task) for task in arguments]
    run = uuid.uuid4().hex
    tasks = (_Task(function, task, run) for task in arguments)
    with one_blas_thread():
        if n_jobs == 1:
            return list(track((task.call() for task in tasks), label, total))
        # joblib would drop a `parallel_config`'s n_jobs when it follows a preference for threads.
        n_jobs = joblib.parallel.get_active_backend()[1] if n_jobs is None else n_jobs
        parallel = joblib.Parallel(n_jobs, prefer=prefer, return_as="generator")
        try:
            results = parallel(joblib.delayed(_Task.call)(task) for task in tasks)
            return list(track(results, label, total))
        except BaseException:
            _abandoned_runs.add(run)
            raise


class Team:
    """Threads that share one task's memory, for steps too short for `run_tasks`.

    There are `n_jobs` of them, or by default as many as BLAS may use now. Inside one of several
    tasks that is one. Meanwhile BLAS has one thread.
    """

    def __init__(self, n_jobs: int | None = None) -> None:
        n_jobs = joblib.parallel.get_active_backend()[1] if n_jobs is None else n_jobs
        if _current_run.get() or n_jobs is None:
            libraries = _blas_controller().select(user_api="blas").info()
            n_jobs = min((library["num_threads"] for library in libraries), default=1)
        cores = _n_cores()
        wanted = n_jobs if n_jobs > 0 else cores + 1 + n_jobs
        self.size = int(np.clip(wanted, 1, min(cores, _MOST_THREADS)))
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(one_blas_thread())
        self._pool = self._stack.enter_context(ThreadPoolExecutor(self.size))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Return `function(item)` for each item. A thread takes the next whenever it is free."""
        stop_if_abandoned()
        if self.size == 1:
            return [function(item) for item in items]
        return list(self._pool.map(function, items))


def stop_if_abandoned() -> None:
    """End a task whose caller has failed or been interrupted: nobody else can stop a thread."""
    if _current_run.get() in _abandoned_runs:
        raise CancelledError


@dataclass(frozen=True)
class _Task(Generic[T]):
    """One call, boxed.

    joblib's Dask backend scatters bare arrays to a single worker, and they die with it. Boxed,
    they travel with the task, which the scheduler can then run again elsewhere.
    """

    function: Callable[..., T]
    arguments: tuple[Any, ...]
    run: str

    def call(self) -> T:
        token = _current_run.set(_current_run.get() or self.run)
        try:
            with one_blas_thread(), listening(None):
                return self.function(*self.arguments)
        finally:
            _current_run.reset(token)


_blas_controller = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so the last to leave lifts it."""
    with _blas_lock:
        first = not _blas_limits
        _blas_limits.append(_blas_controller().limit(limits=1, user_api="blas") if first else None)
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()
