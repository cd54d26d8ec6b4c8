"""Compare every contender on some workloads, with one `Problem` as the judge.

A journal keeps the finished rows, so that a race that was interrupted can go on where it stopped.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sqda
from sqda.compare.race.contenders import CONTENDERS, Contender, line_up
from sqda.compare.race.stopwatch import TARGETS
from sqda.compare.race.timing import Heat, Timing, time_contender
from sqda.compare.race.workloads import Posed, Workload
from sqda.figures.convergence import distance_curves, residual_curves
from sqda.figures.lines import line_panels, panel_grid
from sqda.figures.style import PALETTE, new_figure
from sqda.output.files import PathLike, write_csv, write_for_print, write_text
from sqda.runtime.progress import track
from sqda.solvers import Auto, Iterate, Problem, Result, Solver, Start
from sqda.solvers.paths import iter_path
from sqda.solvers.penalties.matrix_penalty import AnyPenalty
from sqda.solvers.penalties.norms import BUILT_IN

# The optimum is found to this gap, within this many time limits.
_OPTIMUM_GAP = 1e-8
_OPTIMUM_LIMITS = 4
# The quantiles of a cell's repeats, to the last target.
_SPREAD = {"s, 10%": 0.1, "s, 90%": 0.9}
_TIMES = {f"s to {target:.0e}": target for target in TARGETS}
_COLUMNS = ["first call s", "peak MB", "objective", "gap", "precision error", "edges differing"]
_PEERS = [name for name, contender in CONTENDERS.items() if not contender.tracer]
_POINT = ["seconds", "suboptimality", "iteration", "primal residual", "dual residual"]
_HEADER = ["workload", "solver", "status", *_TIMES, *_COLUMNS, "alpha", *_SPREAD, "iterations"]


@dataclass(frozen=True)
class Comparison:
    """What a race of solvers measured.

    Attributes
    ----------
    table : DataFrame
        One row for each workload, λ and solver: its status, times, gap, memory and iterations.
    traces : DataFrame
        Each solver's first timed run at the workload's own λ: seconds against suboptimality. For
        a `Solver` these are three separate calls, each at the tolerance that it certified.
    iterates : DataFrame
        One row for each iterate at that λ: its seconds, iteration and suboptimality, which is
        (F − F*) / (N p), and ADMM's residuals. The figures of convergence are drawn from it.

    Examples
    --------
    >>> from sqda.compare import compare_solvers, load_workload
    >>> compare_solvers([load_workload("iris")], "race").disagreements  # doctest: +SKIP
    []
    """

    table: pd.DataFrame
    traces: pd.DataFrame
    iterates: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def edges_note(self) -> str:
        """What the column "edges differing" means, to print under the table."""
        return (
            '"edges differing" counts the pairs that are an edge in only one of two answers: the '
            f"solver's, and that of the default solver at a gap of {_OPTIMUM_GAP:.0e}. A solver "
            f"that stops at {TARGETS[-1]:.0e} can differ on the weakest edges, and one that "
            "returns no exact zeros on every absent edge, although its objective is right."
        )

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


class Entry(NamedTuple):
    """A row of the table, and the points of its first run; or else a trace and its labels."""

    row: dict[str, Any]
    points: list[tuple[Any, ...]]

    @property
    def is_trace(self) -> bool:
        """Whether the points are a solver's iterates."""
        return "seen in" in self.row


class Journal:
    """The file `unfinished.json`, which a race removes once it is complete."""

    def __init__(self, folder: Path, time_limit: float) -> None:
        self._path, self._time_limit = folder / "unfinished.json", time_limit
        self._entries: dict[str, Entry] = {}
        with suppress(FileNotFoundError, ValueError, TypeError, AttributeError):  # or damaged
            stored = json.loads(self._path.read_text("utf-8"))
            self._entries = {key: Entry(dict(row), points) for key, (row, points) in stored.items()}

    def key(self, workload: Workload) -> str | None:
        """Return what a workload's rows are filed under. A user's penalty may have been edited."""
        if workload.norm is not None and type(workload.norm) not in BUILT_IN:
            return None
        if isinstance(workload, Posed):
            given, penalty = workload.given, workload.given.penalty
            data: Any = given.covariances, given.counts, penalty.l1, penalty.weights
        else:
            data = np.ascontiguousarray(workload.X), np.asarray(workload.y).astype(str)
        settings = workload.name, workload.ridge, repr(workload.norm), workload.latent
        return str(joblib.hash((data, settings, self._time_limit, sqda.__version__)))

    def get(self, key: str | None, solver: str, heat: float | str) -> Entry | None:
        """Return what was measured before. The `heat` is a row's alpha, or "trace"."""
        return self._entries.get(f"{key} {solver} {heat}") if key else None

    def add(self, key: str | None, entry: Entry) -> None:
        """Keep a row, unless it has no key."""
        if key:
            heat = "trace" if entry.is_trace else entry.row["alpha"]
            self._entries[f"{key} {entry.row['solver']} {heat}"] = entry
            write_text(json.dumps(self._entries, default=float), self._path)

    def close(self) -> None:
        """Forget every row, so that the next race measures afresh."""
        self._path.unlink(missing_ok=True)


def compare_solvers(
    workloads: Sequence[Workload | Problem],
    out: PathLike,
    solvers: Sequence[Solver | str] = (),
    time_limit: float = 30.0,
    *,
    norm: AnyPenalty | None = None,
    alphas: Sequence[float] = (),
    on_row: Callable[[dict[str, Any]], None] | None = None,
) -> Comparison:
    """Race solvers to the same accuracy, on one thread each; save the table and its figures.

    Each row is saved as it ends. If a race is interrupted, the same call goes on from there; only
    your own solvers and penalties are run again.

    Parameters
    ----------
    workloads : sequence of Workload or Problem
        What to solve. A `Problem` is run at 0.1 λ_max, and by no library that needs rows.
    out : path
        The folder to write in.
    solvers : sequence of str or Solver
        Ours or the peers by name, or your own. By default, all.
    time_limit : float
        The seconds allowed for one run.
    norm : EdgePenalty or MatrixPenalty, optional
        Replaces that of every workload.
    alphas : sequence of float
        More values of λ / λ_max at which to run each workload.
    on_row : callable, optional
        Is given each row of the table as it ends.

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
    contenders, journal = line_up(solvers), Journal(Path(out), time_limit)
    rows, points, traced = [], [], []
    for number, given in enumerate(track(workloads, "Workloads", len(workloads)), start=1):
        workload = Posed.of(given, f"problem {number}") if isinstance(given, Problem) else given
        workload = replace(workload, norm=norm or workload.norm)
        for entry in _race(workload, alphas, contenders, time_limit, journal):
            if entry.is_trace:
                traced.append(entry)
                continue
            row = entry.row
            rows.append(row)
            if row["alpha"] == workload.alpha:
                points += [(workload.name, row["solver"], *point[:2]) for point in entry.points]
            write_csv(pd.DataFrame(rows).reindex(columns=_HEADER), Path(out) / "solvers.csv")
            if on_row:
                on_row(row)
    table = pd.DataFrame(rows).reindex(columns=_HEADER)
    traces = pd.DataFrame(points, columns=["workload", "solver", "seconds", "suboptimality"])
    traces = traces[traces["suboptimality"] < np.inf]
    traces["suboptimality"] = traces["suboptimality"].clip(lower=_OPTIMUM_GAP)
    write_csv(table, Path(out) / "solvers.csv")
    if len(traces):
        write_csv(traces, Path(out) / "convergence.csv")
    iterates = _tidy_iterates(traced)
    if len(iterates):
        write_csv(iterates, Path(out) / "iterates.csv")
        write_for_print(distance_curves(iterates, TARGETS[-1]), Path(out) / "convergence")
    if iterates["primal residual"].notna().any():
        write_for_print(residual_curves(iterates), Path(out) / "residuals")
    if alphas and (table["status"] == "ok").any():
        write_for_print(draw_times(table), Path(out) / "times")
    journal.close()
    return Comparison(table, traces, iterates)


def _race(
    workload: Workload,
    alphas: Sequence[float],
    contenders: dict[str, Contender],
    time_limit: float,
    journal: Journal,
) -> Iterator[Entry]:
    """Yield each contender's rows on one workload, as they end, and then its trace."""
    shares = sorted({replace(workload, alpha=a).alpha for a in (workload.alpha, *alphas)})[::-1]
    own = shares.index(workload.alpha)
    problem, filed = workload.problem(), journal.key(workload)
    if not problem.lam_scale:
        raise ValueError(f"No two features of {workload.name} covary; add features.")
    optima = cache(partial(_optima, problem, shares, _OPTIMUM_LIMITS * max(time_limit, 30)))
    for name, contender in track(contenders.items(), "Solvers", len(contenders)):
        key = filed if contender is CONTENDERS.get(name) else None
        reason = contender.obstacle(workload)
        done = list(takewhile(bool, (journal.get(key, name, alpha) for alpha in shares)))
        yield from filter(None, done)
        trace, heats = journal.get(key, name, "trace"), []
        if not reason and len(done) < len(shares):
            heats += [Heat(best) for best in optima()[len(done) :]]
        n_timed = len(heats)
        # The trace comes last, so that its memory is in no row.
        if not reason and not trace and own < len(optima()):
            heats.append(Heat(optima()[own], traced=True))
        timings, has_failed = time_contender(contender, workload, heats, time_limit), False
        labels = {"workload": workload.name, "solver": name}
        for alpha, timing in zip_longest(shares[len(done) :], islice(timings, n_timed)):
            row = labels | {"alpha": alpha}
            if timing is None:
                yield Entry(row | {"status": reason or "not run: no optimum found"}, [])
                continue
            entry = Entry(row | _cells(timing, time_limit), timing.first_run)
            journal.add(key, entry)
            has_failed |= timing.error is not None
            yield entry
        for timing in timings:
            if timing.error and not has_failed:
                message = f"The trace of {name} on {workload.name} ends early. {timing.error}"
                warnings.warn(message, stacklevel=3)
            row = labels | {"alpha": workload.alpha, "seen in": contender.seen_in}
            trace = Entry(row, timing.first_run)
            journal.add(key, trace)
        if trace:
            yield trace


def _cells(timing: Timing, time_limit: float) -> dict[str, Any]:
    times = {column: timing.seconds_to(target) for column, target in _TIMES.items()}
    times |= {column: timing.seconds_to(TARGETS[-1], q) for column, q in _SPREAD.items()}
    return {"status": _status(timing, time_limit)} | times | timing.measures


def _tidy_iterates(traced: list[Entry]) -> pd.DataFrame:
    """Return a row for each point. Within a trace, the seconds never fall."""
    rows = []
    for labels, points in traced:
        run = pd.DataFrame(points, columns=_POINT, dtype=float)
        if labels["seen in"] == "reruns":
            # A longer run passed through this iterate too, so its time also bounds this one's.
            run["seconds"] = run["seconds"][::-1].cummin()
        run["suboptimality"] = run["suboptimality"].clip(lower=_OPTIMUM_GAP)
        run = run.sort_values("seconds", kind="stable")
        rows += [labels | point for point in run.to_dict("records")]
    return pd.DataFrame(rows, columns=["workload", "alpha", "solver", "seen in", *_POINT])


def _optima(problem: Problem, shares: list[float], seconds: float) -> list[Result]:
    """Return the optima that judge the race, down to the first that is not found in time."""
    lams = np.multiply(shares, problem.lam_scale)
    steps = iter_path(problem, lams, _Hurried(seconds), _OPTIMUM_GAP)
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


def _status(timing: Timing, time_limit: float) -> str:
    if not np.isnan(timing.seconds_to(TARGETS[-1])):
        return "ok"
    if timing.timed_out:
        return f"over {time_limit:g} s"
    if timing.error:
        return f"failed: {timing.error}"
    return f"gave up at gap {timing.measures.get('gap', np.inf):.1e}"


def draw_times(table: pd.DataFrame) -> Figure:
    """Draw time against λ. A run that was stopped is marked at its time limit."""
    y = "seconds to within $10^{-6}$"
    names = dict(zip([f"s to {TARGETS[-1]:.0e}", *_SPREAD], [y, "low", "high"], strict=True))
    curves = table.rename(columns=names)
    limits = table["status"].str.extract("^over (.*) s$")[0]
    curves[y] = curves[y].fillna(limits.astype(float))
    curves["beyond"] = limits.notna()
    curves = curves.groupby(["workload", "solver"]).filter(lambda rows: rows[y].notna().any())
    return _ours_above_others(curves, "alpha", y, interval="10% to 90% of runs")


def _ours_above_others(table: pd.DataFrame, x: str, y: str, **options: Any) -> Figure:
    """Draw a panel for each workload: in two rows, if the solvers outnumber the colours."""
    draw = partial(line_panels, x=x, y=y, color="solver", panel="workload", log_y=True, **options)
    if table["solver"].nunique() <= len(PALETTE):
        return draw(table=table)
    is_peer = table["solver"].isin(_PEERS)
    n_rows, n_columns = panel_grid(table["workload"].nunique())
    figure = new_figure(3.3 * n_columns + 2.2, 6.4 * n_rows)
    halves: Any = figure.subfigures(2)
    for part, rows in zip(halves, (table[~is_peer], table[is_peer]), strict=True):
        if len(rows):
            draw(table=rows, figure=part)
    for title in {ax.get_title() for ax in figure.axes}:
        alike = [ax for ax in figure.axes if ax.get_title() == title]
        limits = np.array([ax.axis() for ax in alike])
        for ax in alike:
            ax.set_xlim(limits[:, 0].min(), limits[:, 1].max())
            ax.set_ylim(limits[:, 2].min(), limits[:, 3].max())
    return figure
