"""Compare every contender on some workloads, with one `Problem` as the judge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd

from sqda.compare.race.contenders import line_up
from sqda.compare.race.heat import Heat, run_heat
from sqda.compare.race.stopwatch import TARGETS
from sqda.compare.race.workloads import Workload, chain
from sqda.figures.lines import line_panels
from sqda.output.files import PathLike, write_csv, write_figure
from sqda.solvers import EdgeNorm, Solver, solve
from sqda.solvers.runtime.progress import track
from sqda.solvers.runtime.tasks import one_blas_thread

_OPTIMUM_GAP = 1e-8
_COLUMNS = ["first call s", "peak MB", "objective", "gap", "precision error", "edges differing"]


@dataclass(frozen=True)
class Comparison:
    """One row per workload and solver, and the points of each solver's first run."""

    table: pd.DataFrame
    traces: pd.DataFrame

    @property
    def disagreements(self) -> list[str]:
        """The workloads on which one solver is below another's certified lower bound."""
        graded = self.table.dropna(subset="objective")
        return [
            str(name)
            for name, rows in graded.groupby("workload")
            if rows["objective"].min() < (rows["objective"] - rows["gap"]).max() - 1e-11
        ]


def compare_solvers(
    workloads: Sequence[Workload],
    out: PathLike,
    solvers: Sequence[Solver | str] = (),
    time_limit: float = 30.0,
    *,
    norm: EdgeNorm | None = None,
) -> Comparison:
    """Race the solvers, by default all, on one thread each; save the table and a figure.

    A solver is a contender's name or a `Solver`. A `norm` replaces that of every workload.
    """
    contenders, rows, points = line_up(solvers), [], []
    workloads = [replace(workload, norm=norm or workload.norm) for workload in workloads]
    for workload in track(workloads, "Workloads", len(workloads)):
        problem = workload.problem()
        if not problem.lam_max:
            raise ValueError(f"No two features of {workload.name} covary; add features.")
        best = solve(problem, workload.alpha * problem.lam_max, tol=_OPTIMUM_GAP, max_iter=5000)
        for name, contender in track(contenders.items(), "Solvers", len(contenders)):
            row: dict[str, object] = {"workload": workload.name, "solver": name}
            if reason := contender.obstacle(workload):
                rows.append(row | {"status": reason})
                continue
            heat = run_heat(contender, workload, best, time_limit)
            times = {f"s to {target:.0e}": heat.seconds_to(target) for target in TARGETS}
            rows.append(row | {"status": _status(heat, time_limit)} | times | heat.measures)
            points += [(workload.name, name, *p) for trace in heat.traces[:1] for p in trace]
    header = ["workload", "solver", "status", *(f"s to {t:.0e}" for t in TARGETS), *_COLUMNS]
    table = pd.DataFrame(rows).reindex(columns=header)
    traces = pd.DataFrame(points, columns=["workload", "solver", "seconds", "suboptimality"])
    traces = traces[traces["suboptimality"] < np.inf]
    traces["suboptimality"] = traces["suboptimality"].clip(lower=_OPTIMUM_GAP)
    write_csv(table, Path(out) / "solvers.csv")
    if len(traces):
        _save(traces, Path(out) / "convergence", "seconds", "suboptimality", "solver", "workload")
    return Comparison(table, traces)


def _status(heat: Heat, time_limit: float) -> str:
    if not np.isnan(heat.seconds_to(TARGETS[-1])):
        return "ok"
    if heat.timed_out:
        return f"over {time_limit:g} s"
    return f"failed: {heat.error}" if heat.error else "failed"


def compare_scaling(out: PathLike, quick: bool = False, seed: int = 0) -> None:
    """Save time against p, and the gain from screening against λ, on chains."""
    sizes = (10, 20, 40) if quick else (25, 50, 100, 200, 400)
    by_size = pd.DataFrame(
        {"p": p, "solver": solver, "seconds": _solve_seconds(chain(p, seed), 0.2, solver, True)}
        for solver, p in product(("cd", "admm"), sizes)
    )
    _save(by_size, Path(out) / "size", "p", "seconds", "solver")
    timed = partial(_solve_seconds, chain(sizes[-1], seed))
    gains = pd.DataFrame(
        {"λ / λ_max": a, "solver": s, "gain from screening": timed(a, s, False) / timed(a, s, True)}
        for s, a in product(("cd", "admm"), (0.95, 0.85, 0.7, 0.55, 0.3))
    )
    _save(gains, Path(out) / "screening", "λ / λ_max", "gain from screening", "solver")


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """Return the median time of a call, with one BLAS thread."""
    with one_blas_thread():
        return float(np.median(repeat(call, number=1, repeat=repeats)))


def _solve_seconds(workload: Workload, alpha: float, solver: str, screen: bool) -> float:
    problem = workload.problem()
    return seconds(
        partial(solve, problem, alpha * problem.lam_max, solver, screen=screen, n_jobs=1)
    )


def _save(
    table: pd.DataFrame, stem: Path, x: str, y: str, color: str, panel: str | None = None
) -> None:
    write_csv(table, stem.with_suffix(".csv"))
    figure = line_panels(table, x, y, color=color, panel=panel, log_y=True)
    write_figure(figure, stem.with_suffix(".png"))
