"""Time one solver in a process of its own, whose memory is measured, and which can be killed."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import psutil
from joblib.externals.loky.backend import get_context

from sqda.compare.race.contenders import Contender
from sqda.compare.race.stopwatch import Stopwatch
from sqda.compare.race.workloads import Workload
from sqda.runtime.tasks import one_blas_thread
from sqda.solvers import MatrixPenalty, Result, solve
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.linalg import diagonals

# Repeat a run up to this often, until this many seconds have gone.
_MOST_REPEATS = 100
_ENOUGH_SECONDS = 1.5
_POLL_SECONDS = 0.02
# Enough for `auto` to try coordinate descent, which must be compiled off the clock too.
_WARM_UP_FEATURES = 40
# A contender is stopped at its first answer after the time limit, or killed after this many limits
# without one.
_SILENCE = 1.2


class Heat(NamedTuple):
    """Runs at an optimum's λ: repeated for their time, or `traced` once for their iterates."""

    optimum: Result
    traced: bool = False


@dataclass
class Timing:
    """Each repeat's points, as the `Stopwatch` reports them, and what else was measured."""

    traces: list[list[tuple[Any, ...]]] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    timed_out: bool = False
    error: str | None = None

    @property
    def first_run(self) -> list[tuple[Any, ...]]:
        """The points of the first repeat, if it began."""
        return self.traces[0] if self.traces else []

    def seconds_to(self, target: float, quantile: float = 0.5) -> float:
        """Return the repeats' median time to come within `target`, or NaN if none did."""
        times = [[s for s, excess, *_ in trace if excess <= target] for trace in self.traces]
        reached = [min(seconds) for seconds in times if seconds]
        return float(np.quantile(reached, quantile)) if reached else np.nan


def time_contender(
    contender: Contender, workload: Workload, heats: list[Heat], time_limit: float
) -> Iterator[Timing]:
    """Time a contender in each heat in turn. The limit is on one run's solving time."""
    n_done = 0
    while n_done < len(heats):
        for timing in _run_process(contender, workload, heats[n_done:], time_limit):
            n_done += 1
            yield timing


def _run_process(
    contender: Contender, workload: Workload, heats: list[Heat], time_limit: float
) -> Iterator[Timing]:
    """Yield the timings that one process takes before it ends, or has to be killed."""
    # loky does not run the user's script again, and cloudpickle carries the classes defined in it.
    context = get_context("loky")
    task = cloudpickle.dumps((contender, workload, heats, time_limit))
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_compete, args=(task, sender), daemon=True)
    child.start()
    sender.close()
    process = psutil.Process(child.pid)
    timing, deadline, at_rest = Timing(), np.inf, np.nan
    try:
        with suppress(EOFError, psutil.NoSuchProcess):
            while perf_counter() < deadline:
                if timing.traces:
                    grown = (process.memory_info().rss - at_rest) / 1e6
                    timing.measures["peak MB"] = max(timing.measures.get("peak MB", 0), grown)
                if not receiver.poll(_POLL_SECONDS):
                    continue
                kind, value = receiver.recv()
                running = kind in ("repeat", "point")
                deadline = perf_counter() + _SILENCE * time_limit if running else np.inf
                match kind:
                    case "warm":
                        timing.measures["first call s"] = value
                        at_rest = process.memory_info().rss
                    case "next":
                        yield timing
                        timing = Timing()
                    case "repeat":
                        timing.traces.append([])
                    case "point":
                        timing.traces[-1].append(value)
                    case "stopped":
                        timing.timed_out = value
                    case "measures":
                        timing.measures |= value
                    case "error":
                        timing.error = value
            timing.timed_out = True
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        child.join()
        receiver.close()
    yield timing


def _compete(task: bytes, pipe: Connection) -> None:
    """Run each heat, and tell `_run_process` of each step. An error ends the process."""

    def send(kind: str, value: object = None) -> None:
        pipe.send((kind, value))

    try:
        contender, workload, heats, time_limit = pickle.loads(task)
        with one_blas_thread():
            send("warm", _warm_up(contender, workload))
            for at, (best, traced) in enumerate(heats):
                if at:
                    send("next")
                problem, started = workload.problem(), perf_counter()
                for _ in range(_MOST_REPEATS):
                    send("repeat")
                    watch = Stopwatch(
                        problem, best.lam, best.objective, lambda *p: send("point", p), time_limit
                    )
                    contender.run(workload, watch, traced)
                    if traced or watch.timed_out or perf_counter() - started > _ENOUGH_SECONDS:
                        break
                send("stopped", watch.timed_out)
                if not traced:
                    send("measures", _measures(watch, best))
    except Exception as error:
        send("error", f"{type(error).__name__}: {error}")


def _warm_up(contender: Contender, workload: Workload) -> float:
    """Return the seconds of the first calls, with any compilation: one sparse, one dense."""
    shape = len(workload.y), min(_WARM_UP_FEATURES, workload.X.shape[1])
    X = np.random.default_rng(0).normal(size=shape)
    small = Workload(
        workload.name, X, workload.y, workload.alpha, workload.ridge, workload.norm, workload.latent
    )
    if isinstance(workload.norm, MatrixPenalty):  # which may be written for these very features
        small = workload
    problem, seconds = small.problem(), 0.0
    for alpha in (0.8, 0.2):
        best = solve(problem, alpha * problem.lam_scale, "admm")
        started = perf_counter()
        contender.run(small, Stopwatch(problem, best.lam, best.objective, lambda *_: None))
        seconds += perf_counter() - started
    return seconds


def _measures(watch: Stopwatch, best: Result) -> dict[str, float]:
    if watch.last is None:
        return {}
    theta, low_rank = watch.last.precisions, watch.last.low_rank
    if isinstance(watch.last, Result):
        graded: Any = watch.last
    else:
        graded = watch.problem.certify(theta, best.lam, low_rank=low_rank)
    whole = BlockDiagonal(diagonals(theta), (Block(np.arange(theta.shape[1]), theta),))
    parts = whole.edge_part(low_rank, best.differential), best.edge_blocks
    own, true = (np.triu(part.dense().any(axis=0), 1) for part in parts)
    error = np.linalg.norm(theta - best.precisions) / np.linalg.norm(best.precisions)
    return {
        "objective": graded.objective / watch.problem.size,
        "gap": graded.gap,
        "precision error": float(error),
        "edges differing": (own != true).sum(),
        "iterations": np.nan if watch.iterations is None else watch.iterations,
    }
