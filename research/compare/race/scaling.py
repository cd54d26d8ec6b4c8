"""Time against p, and the gain from screening against λ, on chains."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd

from sqda.compare.race.workloads import Workload, chain
from sqda.figures.lines import Guide, line_panels
from sqda.output.files import PathLike, write_csv, write_for_print
from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import one_blas_thread
from sqda.solvers import solve

_SOLVERS = ("auto", "cd", "admm")
_REPEATS = 3


def compare_scaling(out: PathLike, quick: bool = False, seed: int = 0) -> None:
    """Save time against p, and the gain from screening against λ, on chains.

    Parameters
    ----------
    out : path
        The folder to write in.
    quick : bool
        Whether to stop at 40 features, and not 400.
    seed : int
        Seeds the rows.

    Raises
    ------
    OSError
        If the folder cannot be written.

    Examples
    --------
    >>> from sqda.compare import compare_scaling
    >>> compare_scaling("race", quick=True)  # doctest: +SKIP
    """
    sizes = (10, 20, 40) if quick else (25, 50, 100, 200, 400)
    by_size = pd.DataFrame(
        {"p": p, "solver": solver} | _spread("seconds", _solving(chain(p, seed), 0.2, solver, True))
        for solver, p in product(_SOLVERS, sizes)
    )
    last = by_size["seconds"].iloc[-1] / 2
    guide: dict[str, Guide] = {"slope 2": lambda p: last * (p / sizes[-1]) ** 2}
    _save(by_size, Path(out) / "size", "p", "seconds", guide)
    timed, x, y = partial(_solving, chain(sizes[-1], seed)), "λ / λ_max", "gain from screening"
    gains = pd.DataFrame(
        {x: a, "solver": s} | _spread(y, timed(a, s, False) / timed(a, s, True))
        for s, a in product(_SOLVERS, (0.95, 0.85, 0.7, 0.55, 0.3))
    )
    _save(gains, Path(out) / "screening", x, y, {"no gain": 1})


def seconds(call: Callable[[], object], repeats: int = _REPEATS) -> float:
    """Return the median time of a call, with one BLAS thread."""
    return float(np.median(_times(call, repeats)))


def _times(call: Callable[[], object], repeats: int) -> Floats:
    with one_blas_thread():
        return np.array(repeat(call, number=1, repeat=repeats))


def _solving(workload: Workload, alpha: float, solver: str, screen: bool) -> Floats:
    problem = workload.problem()
    call = partial(solve, problem, alpha * problem.lam_max, solver, screen=screen, n_jobs=1)
    return _times(call, 1 + _REPEATS)[1:]  # the first call loads the kernels


def _spread(name: str, values: Floats) -> dict[str, float]:
    return {name: float(np.median(values)), "low": values.min(), "high": values.max()}


def _save(table: pd.DataFrame, stem: Path, x: str, y: str, guides: dict[str, Guide]) -> None:
    write_csv(table, stem.with_suffix(".csv"))
    spread = f"range of {_REPEATS} runs"
    figure = line_panels(table, x, y, color="solver", log_y=True, guides=guides, interval=spread)
    write_for_print(figure, stem)
