"""Who runs in the race, and on which workloads, with one clock and one judge for them all.

A `Solver`, ours or a user's, is timed over whole calls to `solve`, with screening and the
certificate. A peer is another library's solver, given our problem in its own terms. It is stopped
at its first accurate iterate and pays for no certificate, which favours it.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np

from sqda.compare.race.stopwatch import TARGETS, FinishedError, Stopwatch
from sqda.compare.race.tracing import is_rerun, trace
from sqda.compare.race.untuned import Untuned
from sqda.compare.race.workloads import Posed, Workload
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import check_names
from sqda.solvers import FusedNorm, GroupNorm, MatrixPenalty, Solver, solve
from sqda.solvers.methods import make_solver, solver_name
from sqda.solvers.solver import Supports, supports


def _nilearn(workload: Workload, watch: Stopwatch) -> None:
    """nilearn divides the class sizes by N, so its alpha is λ / N."""
    from nilearn.connectome import group_sparse_covariance

    def probe(*state: Any) -> None:
        watch.count()
        watch.grade(np.moveaxis(state[6], 2, 0))

    subjects, alpha = workload.classes(), watch.lam / len(workload.y)
    watch.restart()
    group_sparse_covariance(subjects, alpha, max_iter=10_000, tol=None, probe_function=probe)


def _gglasso(workload: Workload, watch: Stopwatch) -> None:
    """GGLasso's ADMM. It has no callback, so the stopwatch rides on its stopping test."""
    from gglasso.solver import admm_solver

    problem, mu = _gglasso_problem(watch), watch.problem.latent

    def answer(state: Any) -> tuple[Floats, ...]:
        return (state[2] - state[3], state[3]) if mu else (state[2],)

    with _watched(admm_solver, "ADMM_stopping_criterion", answer, watch):
        admm_solver.ADMM_MGL(*problem, tol=0, rtol=0, max_iter=100_000, latent=bool(mu), mu1=mu)


def _gglasso_newton(workload: Workload, watch: Stopwatch) -> None:
    """GGLasso's second-order solver, which starts from a rough answer of its ADMM."""
    from gglasso.solver import ppdna_solver

    problem = _gglasso_problem(watch)
    with _watched(ppdna_solver, "PPDNA_stopping_criterion", lambda state: (state[1],), watch):
        ppdna_solver.warmPPDNA(*problem, eps=1e-14, ppdna_params={"max_iter": 200})


def _gglasso_problem(watch: Stopwatch) -> tuple[Any, ...]:
    """GGLasso gives each class weight 1, so its lambda2 is λ / n_k; lambda1 must be positive."""
    S, lam = watch.problem.covariances.copy(), watch.lam / watch.problem.counts[0]
    norm, start = watch.problem.penalty.norm, np.stack([np.eye(S.shape[1])] * len(S))
    if isinstance(norm, FusedNorm):
        return S, lam, max(norm.fusion, 1e-12) * lam, "FGL", start
    return S, 1e-12 * lam, lam, "GGL", start


@contextmanager
def _watched(
    module: Any, name: str, answer: Callable[[Any], tuple[Floats, ...]], watch: Stopwatch
) -> Iterator[None]:
    """Start the clock, and grade the `answer` among the arguments of each call to a function."""
    function = getattr(module, name)

    def probe(*state: Any) -> Any:
        watch.count()
        watch.grade(*answer(state))
        return function(*state)

    with patch.object(module, name, probe):
        watch.restart()
        yield


def _huge(workload: Workload, watch: Stopwatch) -> None:
    """huge's C++ core, which has no tolerance to set.

    It penalises the diagonal too, so it gets S − alpha I. Its Python wrapper would refuse that.
    """
    from pyhuge import _native_core

    S, alpha = _graphical_lasso_problem(watch)
    S -= alpha * np.eye(len(S))
    watch.restart()
    watch.grade(np.asarray(_native_core.hugeglasso(S, np.array([alpha]), False, False)["icov"]))


def _skglm(workload: Workload, watch: Stopwatch) -> None:
    """skglm's graphical lasso."""
    from skglm.covariance import GraphicalLasso

    def fit(S: Floats, alpha: float, tol: float) -> Any:
        model = GraphicalLasso(alpha, max_iter=1000, tol=1000 * tol, inner_tol=tol)
        return model.fit(S, mode="precomputed").precision_

    _tightening(fit, watch)


def _scikit_learn(workload: Workload, watch: Stopwatch) -> None:
    """scikit-learn's graphical lasso."""
    from sklearn.covariance import graphical_lasso

    def fit(S: Floats, alpha: float, tol: float) -> Any:
        return graphical_lasso(S, alpha, tol=100 * tol, enet_tol=tol, max_iter=1000)[1]

    _tightening(fit, watch)


def _graphical_lasso_problem(watch: Stopwatch) -> tuple[Floats, float]:
    return watch.problem.covariances[0].copy(), watch.lam / watch.problem.counts[0]


def _tightening(fit: Callable[[Floats, float, float], Any], watch: Stopwatch) -> None:
    """With no way to watch it, time whole calls at tighter tolerances until one is accurate."""
    for tol in 10.0 ** -np.arange(2, 11):
        S, alpha = _graphical_lasso_problem(watch)
        watch.restart()
        with suppress(FloatingPointError):  # a loose tolerance can lose positive definiteness
            watch.grade(fit(S, alpha, tol)[None])


@dataclass(frozen=True)
class Contender:
    """How to run a solver, and what it needs of a workload.

    A `tracer` shows the iterates that the `runner` does not. `seen_in` says how they are had. If it
    `takes` the fused norm, that is for up to `most_fused` classes.
    """

    runner: Callable[[Workload, Stopwatch], None]
    package: str | None = None
    takes: Supports = field(default_factory=Supports)
    most_fused: float = np.inf
    equal_classes: bool = False
    one_class: bool | None = None
    takes_rows: bool = False
    most_features: int | None = None
    tracer: Callable[[Workload, Stopwatch], None] | None = None
    seen_in: str = "one run"

    def obstacle(self, workload: Workload) -> str | None:
        """Say why it cannot run this workload, if it cannot."""
        sizes = [len(rows) for rows in workload.classes()]
        if isinstance(workload, Posed):
            sizes, penalty = workload.given.counts.tolist(), workload.given.penalty
            if self.takes_rows:
                return "not applicable: takes rows, and a Problem has none"
            if (self.package or self.one_class) and (penalty.l1 or penalty.weights is not None):
                return "not applicable: no l1 or edge weights"
        is_fused = type(workload.norm) is FusedNorm and len(sizes) <= self.most_fused
        is_group = not workload.norm or type(workload.norm) is GroupNorm
        if not (self.takes.any_penalty or is_group or (is_fused and self.takes.fused)):
            if not self.takes.fused:
                return "not applicable: group norm only"
            fused = "two fused classes" if self.most_fused == 2 else "the fused norm"
            return f"not applicable: group norm only, or {fused}"
        if isinstance(workload.norm, MatrixPenalty) and not self.takes.matrix_penalty:
            return "not applicable: penalties on edges only"
        if workload.latent and not self.takes.latent:
            return "not applicable: no latent variables"
        if self.equal_classes and len(set(sizes)) > 1:
            return "not applicable: unequal classes"
        if self.one_class not in (None, len(sizes) == 1):
            return f"not applicable: {'several classes' if self.one_class else 'one class'}"
        if self.takes_rows and workload.ridge:
            return "not applicable: takes rows, so no ridge"
        if self.package and not find_spec(self.package):
            return 'not installed: pip install ".[peers]"'
        if self.most_features and workload.X.shape[1] > self.most_features:
            return f"not run: p > {self.most_features}"
        return None

    def run(self, workload: Workload, watch: Stopwatch, traced: bool = False) -> None:
        """Run until the stopwatch ends it, or it gives up."""
        with suppress(FinishedError), redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its own view of convergence is not the judge
            if traced and self.tracer:
                self.tracer(workload, watch)
            else:
                self.runner(workload, watch)


def _calls(solver: Solver | str, workload: Workload, watch: Stopwatch) -> None:
    for tol in (1e-2, *TARGETS):
        problem = workload.problem()
        watch.restart()
        result = solve(problem, watch.lam, solver, tol, n_jobs=1)
        watch.grade_call(result, tol)
        if not result.converged:
            return


def _entered(solver: Solver | str, most_features: int | None = None) -> Contender:
    """Return the contender that calls `solve`, on whatever this solver supports."""
    made = make_solver(solver)
    return Contender(
        partial(_calls, made),
        takes=supports(made),
        most_features=most_features,
        tracer=partial(trace, made),
        seen_in="reruns" if is_rerun(made) else "one run",
    )


CONTENDERS = {
    "auto": _entered("auto"),
    "cd": _entered("cd"),
    "gradient": _entered("gradient"),
    "newton": _entered("newton", most_features=32),
    "untuned cd": _entered(Untuned()),
    "admm": _entered("admm"),
    "cvxpy": _entered("cvxpy", most_features=64),
    "nilearn": Contender(_nilearn, "nilearn", takes_rows=True),
    # GGLasso fuses each class with the next alone, which is our norm only for two.
    "gglasso": Contender(
        _gglasso,
        "gglasso",
        Supports(latent=True, fused=True),
        most_fused=2,
        equal_classes=True,
        one_class=False,
    ),
    "gglasso newton": Contender(_gglasso_newton, "gglasso", equal_classes=True, one_class=False),
    "huge": Contender(_huge, "pyhuge", one_class=True, seen_in="separate calls"),
    "skglm": Contender(_skglm, "skglm", one_class=True, seen_in="separate calls"),
    "scikit-learn": Contender(_scikit_learn, one_class=True, seen_in="separate calls"),
}


def line_up(solvers: Sequence[Solver | str]) -> dict[str, Contender]:
    """Return these contenders, by default all, under distinct names."""
    entered: dict[str, Contender] = {}
    for solver in solvers or CONTENDERS:
        if not isinstance(solver, str):
            name = solver_name(solver)
            if name in entered:
                name += f" #{len(entered) + 1}"
            entered[name] = _entered(solver)
        else:
            check_names([solver], CONTENDERS, "solver")
            entered[solver] = CONTENDERS[solver]
    return entered
