"""Race one contender in a process of its own, so that it can be weighed, and cut off."""

import multiprocessing
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from time import perf_counter
from typing import Any

import numpy as np
import psutil

from sqda.compare.race.contenders import Stopwatch, run
from sqda.compare.race.workloads import Workload, chain
from sqda.solvers import Result, solve
from sqda.solvers.runtime.tasks import one_blas_thread

# Repeat a run up to this often, until this many seconds have gone.
_MOST_REPEATS, _ENOUGH_SECONDS = 15, 3.0
_POLL_SECONDS = 0.02


@dataclass
class Race:
    """Each repeat's (seconds, suboptimality) points, and what else was measured."""

    traces: list[list[tuple[float, float]]] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    timed_out: bool = False

    def seconds_to(self, target: float) -> float:
        """Return the median time to come within `target`, or NaN if no repeat did."""
        times = [[s for s, excess in trace if excess <= target] for trace in self.traces]
        reached = [min(seconds) for seconds in times if seconds]
        return float(np.median(reached)) if reached else np.nan


def race(name: str, workload: Workload, best: Result, time_limit: float) -> Race:
    """Time a contender against the optimum `best`. The limit is on one run's solving time."""
    context: Any = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_compete, args=(name, workload, best, sender), daemon=True)
    child.start()
    sender.close()
    outcome, resident, deadline = Race(), [], np.inf
    try:
        with suppress(EOFError, psutil.NoSuchProcess):
            process = psutil.Process(child.pid)
            while perf_counter() < deadline:
                if outcome.traces:
                    resident.append(process.memory_info().rss)
                if not receiver.poll(_POLL_SECONDS):
                    continue
                message = receiver.recv()
                if isinstance(message, dict):
                    outcome.measures |= message
                    continue
                if message is None:
                    outcome.traces.append([])
                else:
                    outcome.traces[-1].append(message)
                deadline = perf_counter() + time_limit - (message[0] if message else 0)
            outcome.timed_out = True
    finally:
        child.kill()
        child.join()
        receiver.close()
    outcome.measures["peak MB"] = (max(resident) - resident[0]) / 1e6 if resident else np.nan
    return outcome


def _compete(name: str, workload: Workload, best: Result, pipe: Connection) -> None:
    """Send None as each repeat starts, a point for each iterate, and dictionaries of measures."""
    with one_blas_thread():
        tiny, started = chain(4), perf_counter()
        easy = tiny.problem()
        lam = 0.5 * easy.lam_max
        run(name, tiny, Stopwatch(easy, lam, solve(easy, lam, "admm").objective, lambda *_: None))
        pipe.send({"first call s": perf_counter() - started})

        problem, started = workload.problem(), perf_counter()
        for _ in range(_MOST_REPEATS):
            pipe.send(None)
            watch = Stopwatch(problem, best.lam, best.objective, lambda *point: pipe.send(point))
            run(name, workload, watch)
            if perf_counter() - started > _ENOUGH_SECONDS:
                break
        if watch.last is not None:
            theta, dual = watch.last
            if name == "cd":
                result = solve(problem, best.lam, n_jobs=1)
                objective, gap = result.objective, result.gap
            else:
                certificate = problem.certify(theta, best.lam, dual)
                objective, gap = certificate.objective, certificate.gap
            error = np.linalg.norm(theta - best.precisions) / np.linalg.norm(best.precisions)
            own, true = (np.triu(m.any(axis=0), 1) for m in (theta, best.precisions))
            pipe.send(
                {
                    "objective": objective / (problem.counts.sum() * problem.n_features),
                    "gap": gap,
                    "precision error": error,
                    "edges differing": (own != true).sum(),
                }
            )
