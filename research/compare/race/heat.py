"""Run one contender in a process of its own, so that it can be weighed, and cut off."""

import pickle
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from time import perf_counter

import cloudpickle
import numpy as np
import psutil
from joblib.externals.loky.backend import get_context

from sqda.compare.race.contenders import Contender
from sqda.compare.race.stopwatch import Stopwatch
from sqda.compare.race.workloads import Workload
from sqda.solvers import Result, solve
from sqda.solvers.runtime.tasks import one_blas_thread

# Repeat a run up to this often, until this many seconds have gone.
_MOST_REPEATS, _ENOUGH_SECONDS = 15, 3.0
_POLL_SECONDS = 0.02
_WARM_UP_FEATURES = 4


@dataclass
class Heat:
    """Each repeat's (seconds, suboptimality) points, and what else was measured."""

    traces: list[list[tuple[float, float]]] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    timed_out: bool = False
    error: str | None = None

    def seconds_to(self, target: float) -> float:
        """Return the median time to come within `target`, or NaN if no repeat did."""
        times = [[s for s, excess in trace if excess <= target] for trace in self.traces]
        reached = [min(seconds) for seconds in times if seconds]
        return float(np.median(reached)) if reached else np.nan


def run_heat(contender: Contender, workload: Workload, best: Result, time_limit: float) -> Heat:
    """Time a contender against the optimum `best`. The limit is on one run's solving time."""
    # loky does not run the user's script again, and cloudpickle carries the classes defined in it.
    context, task = get_context("loky"), cloudpickle.dumps((contender, workload, best))
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_compete, args=(task, sender), daemon=True)
    child.start()
    sender.close()
    heat, resident, deadline = Heat(), [], np.inf
    process = psutil.Process(child.pid)
    try:
        with suppress(EOFError, psutil.NoSuchProcess):
            while perf_counter() < deadline:
                if heat.traces:
                    resident.append(process.memory_info().rss)
                if not receiver.poll(_POLL_SECONDS):
                    continue
                match receiver.recv():
                    case dict(measures):
                        heat.measures |= measures
                    case str(error):
                        heat.error = error
                    case None:
                        heat.traces.append([])
                        deadline = perf_counter() + time_limit
                    case seconds, excess:
                        heat.traces[-1].append((seconds, excess))
                        deadline = perf_counter() + time_limit - seconds
            heat.timed_out = True
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        child.join()
        receiver.close()
    heat.measures["peak MB"] = (max(resident) - resident[0]) / 1e6 if resident else np.nan
    return heat


def _compete(task: bytes, pipe: Connection) -> None:
    """Send None as each repeat starts, a point for each answer, measures, and any error."""
    try:
        contender, workload, best = pickle.loads(task)
        with one_blas_thread():
            pipe.send({"first call s": _warm_up(contender, workload)})
            problem, started = workload.problem(), perf_counter()
            for _ in range(_MOST_REPEATS):
                pipe.send(None)
                watch = Stopwatch(problem, best.lam, best.objective, lambda *p: pipe.send(p))
                contender.run(workload, watch)
                if perf_counter() - started > _ENOUGH_SECONDS:
                    break
            pipe.send(_measures(watch, best))
    except Exception as error:
        pipe.send(f"{type(error).__name__}: {error}")


def _warm_up(contender: Contender, workload: Workload) -> float:
    """Return the seconds of a first call, with any compilation, on a few features of noise."""
    X = np.random.default_rng(0).normal(size=(len(workload.y), _WARM_UP_FEATURES))
    tiny = replace(workload, X=X)
    problem = tiny.problem()
    best, started = solve(problem, 0.5 * problem.lam_max, "admm"), perf_counter()
    contender.run(tiny, Stopwatch(problem, best.lam, best.objective, lambda *_: None))
    return perf_counter() - started


def _measures(watch: Stopwatch, best: Result) -> dict[str, float]:
    if watch.last is None:
        return {}
    if isinstance(watch.last, Result):
        theta, objective, gap = watch.last.precisions, watch.last.objective, watch.last.gap
    else:
        certificate = watch.problem.certify(watch.last, best.lam)
        theta, objective, gap = watch.last, certificate.objective, certificate.gap
    own, true = (np.triu(m.any(axis=0), 1) for m in (theta, best.precisions))
    error = np.linalg.norm(theta - best.precisions) / np.linalg.norm(best.precisions)
    return {
        "objective": objective / (watch.problem.counts.sum() * watch.problem.n_features),
        "gap": gap,
        "precision error": float(error),
        "edges differing": (own != true).sum(),
    }
