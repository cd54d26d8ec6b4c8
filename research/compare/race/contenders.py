"""Who runs in the race, and on which workloads.

A `Solver`, ours or a user's, is timed over whole calls to `solve`, with screening and the
certificate. A peer is stopped at its first accurate iterate and pays for no certificate, which
favours it.
"""

import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

from sqda.compare.race import peers
from sqda.compare.race.stopwatch import TARGETS, FinishedError, Stopwatch
from sqda.compare.race.untuned import Untuned
from sqda.compare.race.workloads import Posed, Workload
from sqda.solvers import FusedNorm, GroupNorm, Solver, solve
from sqda.solvers.methods import make_solver, solver_name


@dataclass(frozen=True)
class Contender:
    """How to run a solver, and what it needs of a workload."""

    runner: Callable[[Workload, Stopwatch], None]
    package: str | None = None
    any_norm: bool = False
    fuses_pairs: bool = False
    latent: bool = False
    equal_classes: bool = False
    one_class: bool | None = None
    takes_rows: bool = False
    most_features: int | None = None

    def obstacle(self, workload: Workload) -> str | None:
        """Say why it cannot run this workload, if it cannot."""
        sizes = [len(rows) for rows in workload.classes()]
        if isinstance(workload, Posed):
            sizes, penalty = workload.given.counts.tolist(), workload.given.penalty
            if self.takes_rows:
                return "not applicable: takes rows, and a Problem has none"
            if (self.package or self.one_class) and (penalty.l1 or penalty.weights is not None):
                return "not applicable: no l1 or edge weights"
        # GGLasso fuses each class with the next alone, which is our norm only for two.
        is_fused_pair = self.fuses_pairs and type(workload.norm) is FusedNorm and len(sizes) == 2
        is_group = not workload.norm or type(workload.norm) is GroupNorm
        if not (self.any_norm or is_group or is_fused_pair):
            return "not applicable: group norm only" + ", or two fused classes" * self.fuses_pairs
        if workload.latent and not self.latent:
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

    def run(self, workload: Workload, watch: Stopwatch) -> None:
        """Run until the stopwatch ends it, or it gives up."""
        with suppress(FinishedError), redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its own view of convergence is not the judge
            self.runner(workload, watch)


def _calls(solver: Solver | str, workload: Workload, watch: Stopwatch) -> None:
    for tol in (1e-2, *TARGETS):
        problem = workload.problem()
        watch.restart()
        result = solve(problem, watch.lam, solver, tol, n_jobs=1)
        watch.grade_call(result, tol)
        if not result.converged:
            return


CONTENDERS = {
    "auto": Contender(partial(_calls, "auto"), any_norm=True, latent=True),
    "cd": Contender(partial(_calls, "cd")),
    "gradient": Contender(partial(_calls, "gradient"), any_norm=True),
    "newton": Contender(partial(_calls, "newton"), most_features=32),
    "untuned cd": Contender(partial(_calls, Untuned())),
    "admm": Contender(partial(_calls, "admm"), any_norm=True, latent=True),
    "cvxpy": Contender(partial(_calls, "cvxpy"), any_norm=True, latent=True, most_features=64),
    "nilearn": Contender(peers.nilearn, "nilearn", takes_rows=True),
    "gglasso": Contender(
        peers.gglasso, "gglasso", fuses_pairs=True, latent=True, equal_classes=True, one_class=False
    ),
    "gglasso newton": Contender(
        peers.gglasso_newton, "gglasso", equal_classes=True, one_class=False
    ),
    "huge": Contender(peers.huge, "pyhuge", one_class=True),
    "skglm": Contender(peers.skglm, "skglm", one_class=True),
    "scikit-learn": Contender(peers.scikit_learn, one_class=True),
}


def line_up(solvers: Sequence[Solver | str]) -> dict[str, Contender]:
    """Return these contenders, by default all, under distinct names."""
    entered: dict[str, Contender] = {}
    for solver in solvers or CONTENDERS:
        if not isinstance(solver, str):
            name = solver_name(solver)
            name += f" #{len(entered) + 1}" if name in entered else ""
            entered[name] = Contender(
                partial(_calls, make_solver(solver)), any_norm=True, latent=True
            )
        elif solver in CONTENDERS:
            entered[solver] = CONTENDERS[solver]
        else:
            raise ValueError(f"There is no solver {solver!r}; choose from {', '.join(CONTENDERS)}.")
    return entered
