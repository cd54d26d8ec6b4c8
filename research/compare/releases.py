"""Time this release against another: `python -m sqda.compare.releases FOLDER [KIND…]`.

The kinds are solves, searches, genes (one class), genome (one large block), graphs (the default
graph) and first (a fit that has to compile). FOLDER holds the other, from `pip install --no-deps
--target FOLDER`. Each release runs this same file as a worker on one thread, so it uses only what
the first release had, or for graphs the second. The workers take turns, so that a machine's slow
spells fall on both. The quickest run of each counts.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from subprocess import PIPE, Popen, check_output
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_wine
from threadpoolctl import threadpool_limits

import sqda
from sqda.data import datasets
from sqda.solvers import Problem, solve

_TABLES = ("wine", "cancer", "spam", "digits", "phoneme")
# The first release cannot fetch these.
_FILES = ("sorlie", "khan", "nci60", "gordon", "libras", "musk")
TASKS = {
    "solves": [f"{name} {alpha}" for name in _TABLES for alpha in (0.3, 0.1, 0.01, 0.001)],
    "searches": ["phoneme SQDACV", "sorlie DRDACV"],
    "genes": [
        f"{name}:{p} {alpha}"
        for name in ("nci60", "khan")
        for p in (100, 500, 2000)
        for alpha in (0.7, 0.5, 0.3, 0.1)
    ],
    "genome": ["gordon 0.5", "gordon 0.5,2"],
    "graphs": [f"{name} graph" for name in ("libras", "musk", "phoneme", "khan")],
    "first": ["cancer first"],
}
_SECONDS_PER_TASK = 1.5


def compare_releases(folder: Path, tasks: list[str]) -> Iterator[tuple[Any, ...]]:
    """Yield each task, the two releases' seconds, their ratio, and what each answered."""
    if not (folder / "sqda").is_dir():
        raise ValueError(f"{folder} holds no sqda; pip install --no-deps --target it there.")
    with ExitStack() as stack:
        command = [sys.executable, "-P", __file__, "--work"]
        workers = []
        for environment in (os.environ | {"PYTHONPATH": str(folder)}, os.environ):
            worker = Popen(command, env=environment, stdin=PIPE, stdout=PIPE, text=True)
            workers.append(stack.enter_context(worker))
        for worker in workers:  # compile
            _ask(worker, "cancer 0.3")
            _ask(worker, "cancer 0.01")
        for task in tasks:
            rounds: list[list[tuple[float, str]]] = []
            started = perf_counter()
            while len(rounds) < 2 or perf_counter() - started < _SECONDS_PER_TASK:
                rounds.append([_ask(worker, task) for worker in workers])
            (theirs, said), (ours, says) = map(min, zip(*rounds, strict=True))
            yield task, theirs, ours, theirs / ours, said, says


def _ask(worker: Any, task: str) -> tuple[float, str]:
    print(task, file=worker.stdin, flush=True)
    seconds, _, answer = worker.stdout.readline().strip().partition(" ")
    if not seconds:
        raise OSError(f"A worker failed at {task!r}; its error is above.")
    return float(seconds), answer


@cache
def _table(name: str) -> tuple[Any, Any]:
    if name in _FILES:
        table = pd.read_csv(Path(os.environ.get("SQDA_DATA", ""), f"{name}.csv.gz"))
        labels = table.pop("tumour" if name == "nci60" else "label")
        return table.to_numpy(float), labels.to_numpy()
    loaders: dict[str, Any] = {
        "wine": lambda: load_wine(return_X_y=True),
        "cancer": lambda: load_breast_cancer(return_X_y=True),
        "spam": datasets.load_spam,
        "digits": lambda: datasets.load_digits()[0],
        "phoneme": datasets.load_phoneme,
    }
    X, y = loaders[name]()
    return X, y


@cache
def _standardized(name: str) -> Problem:
    raw = Problem.from_samples(*_table(name))
    deviations = np.sqrt(np.average(raw.variances, axis=0, weights=raw.counts))
    return Problem(raw.covariances / np.outer(deviations, deviations), raw.counts)


@cache
def _genes(name: str, p: int) -> tuple[Any, list[int], float]:
    """Return the correlations of the most variable genes as one class, its size, and λ_max."""
    X = _table(name)[0]
    R = np.corrcoef(X[:, np.argsort(-X.var(axis=0), kind="stable")[:p]].T)[None]
    return R, [len(X)], Problem(R, [len(X)]).lam_max


def _genome(name: str, alpha: str, n_threads: str = "1") -> tuple[float, str]:
    """Time a whole table, in units of its deviations within the classes."""
    X, y = _table(name)
    X = X - pd.DataFrame(X).groupby(y).transform("mean").to_numpy()
    X /= X.std(axis=0)
    small = Problem.from_samples(X[:, :2500], y)
    solve(small, 0.45 * small.lam_max)  # compiles
    with threadpool_limits(int(n_threads)):
        started = perf_counter()
        problem = Problem.from_samples(X, y)
        result = solve(problem, float(alpha) * problem.lam_max, n_jobs=int(n_threads))
    return perf_counter() - started, f"gap {result.gap:.0e}, peak {peak_memory() / 1e6:,.0f} MB"


def _graph(name: str) -> tuple[float, str]:
    table, model = _table(name), sqda.JointGraphicalLasso(n_jobs=1)
    started = perf_counter()
    edges = len(model.fit(*table).partial_correlations()[0])
    return perf_counter() - started, f"{edges:,} edges, peak {peak_memory() / 1e6:,.0f} MB"


def peak_memory(usage: Any = None) -> float:
    """Return the most bytes that a process has held, by default this one. It needs Unix."""
    import resource

    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return float(peak if sys.platform == "darwin" else 1024 * peak)


def _first_fit() -> tuple[float, str]:
    program = (
        "import time; from sklearn.datasets import load_breast_cancer as load; "
        "from sqda import AutoSQDA; rows, started = load(return_X_y=True), time.perf_counter(); "
        "AutoSQDA().fit(*rows); print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        printed = check_output([sys.executable, "-P", "-c", program], env=environment)
    return float(printed), ""


def _work(name: str, what: str) -> tuple[float, str]:
    if what == "first":
        return _first_fit()
    if what == "graph":
        return _graph(name)
    if name == "gordon":
        return _genome(name, *what.split(","))
    if ":" in name:  # with the building of the problem
        R, counts, lam_max = _genes(name.split(":")[0], int(name.split(":")[1]))
        started = perf_counter()
        result = solve(Problem(R, counts), float(what) * lam_max, n_jobs=1)
        return perf_counter() - started, f"gap {result.gap:.0e}"
    if what.endswith("CV"):
        table = _table(name)
        started = perf_counter()
        model = getattr(sqda, what)(n_jobs=1).fit(*table)
        return perf_counter() - started, f"{model.alpha_:.3g} {model.ridge_:g} {model.pooling_:g}"
    known = _standardized(name)
    problem, lam = Problem(known.covariances, known.counts), float(what) * known.lam_max
    started = perf_counter()
    result = solve(problem, lam, tol=1e-6, n_jobs=1)
    return perf_counter() - started, f"gap {result.gap:.0e}"


def _main(folder: str = ".", *kinds: str) -> None:
    from sqda.output.terminal import plain_errors, say, show_table

    with plain_errors():
        for kind in kinds or TASKS:
            if kind not in TASKS:
                raise ValueError(f"There is no benchmark {kind!r}; choose from {', '.join(TASKS)}.")
            rows = list(compare_releases(Path(folder).resolve(), TASKS[kind]))
            show_table(["task", "theirs, s", "ours, s", "ratio", "theirs", "ours"], rows)
            say(f"Geometric mean of the ratios: {np.exp(np.log([r[3] for r in rows]).mean()):.3g}")


if __name__ == "__main__":
    if sys.argv[1:] != ["--work"]:
        _main(*sys.argv[1:])
    else:
        warnings.simplefilter("ignore")
        threadpool_limits(1)
        for line in sys.stdin:
            print(*_work(*line.split()), flush=True)
