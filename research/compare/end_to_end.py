"""Time what users wait for: `python -m sqda.compare.end_to_end`."""

from functools import partial

import numpy as np

from sqda.classifiers import SQDACV, AutoSQDA
from sqda.compare.race.scaling import seconds
from sqda.compare.race.workloads import load_workload
from sqda.compare.tables import labelled
from sqda.output.terminal import plain_errors, show_table
from sqda.runtime.arrays import Floats
from sqda.solvers import Problem, solve, solve_path


def time_end_to_end() -> dict[str, float]:
    """Return the seconds for paths against cold fits, and for the searches."""
    times = {}
    for name in ("vowel", "digits", "phoneme"):
        problem = load_workload(name).problem()
        lams = problem.lam_max * np.geomspace(1, 0.01, 30)
        repeats = 1 if name == "phoneme" else 5
        times[f"{name}: 30 cold fits"] = seconds(partial(_cold, problem, lams), repeats)
        times[f"{name}: 30-value path"] = seconds(partial(solve_path, problem, lams), repeats)
    phoneme = load_workload("phoneme")
    for n_jobs in (1, 2):
        model = SQDACV(n_jobs=n_jobs)
        fit = partial(model.fit, phoneme.X, phoneme.y)
        times[f"phoneme: SQDACV, {n_jobs} core"] = seconds(fit, 1)
    libras = labelled("libras")[:2]
    for name, rows in {"phoneme": (phoneme.X, phoneme.y), "libras": libras}.items():
        times[f"{name}: AutoSQDA, 1 core"] = seconds(partial(AutoSQDA(n_jobs=1).fit, *rows), 1)
    times["libras: SQDACV, 1 core"] = seconds(partial(SQDACV(n_jobs=1).fit, *libras), 1)
    times["phoneme: predict_proba"] = seconds(partial(model.predict_proba, phoneme.X))
    return times


def _cold(problem: Problem, lams: Floats) -> None:
    for lam in lams:
        solve(problem, lam)


if __name__ == "__main__":
    with plain_errors():
        show_table(["task", "seconds"], time_end_to_end().items())
