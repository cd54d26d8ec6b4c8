"""Compare every contender on some workloads, with one `Problem` as the judge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sqda.compare.race.contenders import line_up
from sqda.compare.race.stopwatch import TARGETS
from sqda.compare.race.timing import Timing, time_contender
from sqda.compare.race.workloads import Workload
from sqda.figures.lines import line_panels
from sqda.output.files import PathLike, write_csv, write_for_print
from sqda.runtime.progress import track
from sqda.solvers import Auto, EdgePenalty, Iterate, Problem, Result, Solver, Start
from sqda.solvers.driver import iter_path

# The optimum is found to this gap, within this many time limits.
_OPTIMUM_GAP = 1e-8
_OPTIMUM_LIMITS = 4
# The quantiles of a cell's repeats, to the last target.
_SPREAD = {"s, 10%": 0.1, "s, 90%": 0.9}
_COLUMNS = ["first call s", "peak MB", "objective", "gap", "precision error", "edges differing"]


@dataclass(frozen=True)
class Comparison:
    """What a race of solvers measured.

    Attributes
    ----------
    table : DataFrame
        One row for each workload, λ and solver: its status, times, gap, memory and iterations.
    traces : DataFrame
        Each solver's first run at the workload's own λ: seconds against suboptimality.

    Examples
    --------
    >>> from sqda.compare import compare_solvers, load_workload
    >>> compare_solvers([load_workload("iris")], "race").disagreements  # doctest: +SKIP
    []
    """

    table: pd.DataFrame
    traces: pd.DataFrame

    @property
    def disagreements(self) -> list[str]:
        """The workloads on which one solver is below another's certified lower bound."""
        graded = self.table.dropna(subset="objective")
        names = (
            str(name)
            for (name, _), rows in graded.groupby(["workload", "alpha"])
            if rows["objective"].min() < (rows["objective"] - rows["gap"]).max() - 1e-11
        )
        return list(dict.fromkeys(names))


def compare_solvers(
    workloads: Sequence[Workload],
    out: PathLike,
    solvers: Sequence[Solver | str] = (),
    time_limit: float = 30.0,
    *,
    norm: EdgePenalty | None = None,
    alphas: Sequence[float] = (),
) -> Comparison:
    """Race solvers to the same accuracy, on one thread each; save the table and its figures.

    Parameters
    ----------
    workloads : sequence of Workload
        The problems.
    out : path
        The folder to write in.
    solvers : sequence of str or Solver
        Ours or the peers by name, or your own. By default, all.
    time_limit : float
        The seconds allowed for one run.
    norm : EdgePenalty, optional
        Replaces that of every workload.
    alphas : sequence of float
        More values of λ / λ_max at which to run each workload.

    Returns
    -------
    Comparison
        A solver that fails or runs out of time has that as its status.

    Raises
    ------
    ValueError
        If a solver's name is unknown, or no two features of a workload covary.

    Examples
    --------
    >>> from sqda.compare import compare_solvers, load_workload
    >>> race = compare_solvers([load_workload("iris")], "race", ["cd", "admm"])  # doctest: +SKIP
    """
    contenders, rows, points = line_up(solvers), [], []
    workloads = [replace(workload, norm=norm or workload.norm) for workload in workloads]
    for workload in track(workloads, "Workloads", len(workloads)):
        shares = sorted({replace(workload, alpha=a).alpha for a in (workload.alpha, *alphas)})[::-1]
        problem = workload.problem()
        if not problem.lam_scale:
            raise ValueError(f"No two features of {workload.name} covary; add features.")
        optima = _optima(problem, shares, _OPTIMUM_LIMITS * max(time_limit, 30))
        for name, contender in track(contenders.items(), "Solvers", len(contenders)):
            keys = [{"workload": workload.name, "solver": name, "alpha": a} for a in shares]
            if reason := contender.obstacle(workload):
                rows += [key | {"status": reason} for key in keys]
                continue
            timings = time_contender(contender, workload, optima, time_limit)
            rows += [key | {"status": "not run: no optimum found"} for key in keys[len(timings) :]]
            for key, timing in zip(keys, timings, strict=False):
                times = {f"s to {target:.0e}": timing.seconds_to(target) for target in TARGETS}
                times |= {name: timing.seconds_to(TARGETS[-1], q) for name, q in _SPREAD.items()}
                rows.append(key | {"status": _status(timing, time_limit)} | times | timing.measures)
                if key["alpha"] == workload.alpha and timing.traces:
                    points += [(workload.name, name, *point) for point in timing.traces[0]]
    header = [
        "workload",
        "solver",
        "status",
        *(f"s to {t:.0e}" for t in TARGETS),
        *_COLUMNS,
        "alpha",
        *_SPREAD,
        "iterations",
    ]
    table = pd.DataFrame(rows).reindex(columns=header)
    traces = pd.DataFrame(points, columns=["workload", "solver", "seconds", "suboptimality"])
    traces = traces[traces["suboptimality"] < np.inf]
    traces["suboptimality"] = traces["suboptimality"].clip(lower=_OPTIMUM_GAP)
    write_csv(table, Path(out) / "solvers.csv")
    if len(traces):
        write_csv(traces, Path(out) / "convergence.csv")
        write_for_print(draw_convergence(traces), Path(out) / "convergence")
    if alphas and (table["status"] == "ok").any():
        write_for_print(draw_times(table), Path(out) / "times")
    return Comparison(table, traces)


def _optima(problem: Problem, shares: list[float], seconds: float) -> list[Result]:
    """Return the optima that judge the race, down to the first that is not found in time."""
    steps = iter_path(
        problem, np.multiply(shares, problem.lam_scale), _Hurried(seconds), _OPTIMUM_GAP
    )
    return list(takewhile(lambda result: result.gap <= TARGETS[-1] / 10, steps))


@dataclass(frozen=True)
class _Hurried:
    """The default solver, until a block has had its seconds."""

    seconds: float

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        deadline = perf_counter() + self.seconds
        for iterate in Auto().iterates(problem, lam, tol, start):
            yield iterate
            if perf_counter() > deadline:
                return


def draw_times(table: pd.DataFrame) -> Figure:
    """Draw time against λ. A run that did not finish leaves a gap in its curve."""
    y = "seconds to within $10^{-6}$"
    names = dict(zip([f"s to {TARGETS[-1]:.0e}", *_SPREAD], [y, "low", "high"], strict=True))
    curves = table.rename(columns=names)
    curves = curves.groupby("solver").filter(lambda rows: rows[y].notna().any())
    spread = "10% to 90% of runs"
    return line_panels(
        curves, "alpha", y, color="solver", panel="workload", log_y=True, interval=spread
    )


def draw_convergence(traces: pd.DataFrame) -> Figure:
    """Draw each solver's distance from the optimum against time, with the finishing line."""
    return line_panels(
        traces,
        "seconds",
        "suboptimality",
        color="solver",
        panel="workload",
        log_y=True,
        guides={"the target, $10^{-6}$": TARGETS[-1]},
    )


def _status(timing: Timing, time_limit: float) -> str:
    if not np.isnan(timing.seconds_to(TARGETS[-1])):
        return "ok"
    if timing.timed_out:
        return f"over {time_limit:g} s"
    if timing.error:
        return f"failed: {timing.error}"
    return f"gave up at gap {timing.measures.get('gap', np.inf):.1e}"
