"""Theorem 1: the fitted graph has the components of the graph with an edge where S̃_ij > λ."""

import sys
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform

from sqda.data.simulate import nonparanormal
from sqda.figures.lines import line_panels
from sqda.runtime.tasks import run_tasks
from sqda.solvers import (
    DifferenceNorm,
    EdgeNorm,
    EdgePenalty,
    FusedNorm,
    GroupNorm,
    MatrixPenalty,
    Problem,
    Solver,
    solve_path,
)
from sqda.solvers.inputs.checks import check_samples, column_names
from sqda.solvers.inputs.covariances import class_moments
from sqda.solvers.methods import make_solver, solver_name
from sqda.solvers.penalties.checks import takes_l1
from sqda.solvers.penalties.edge_penalty import is_conic
from sqda.theory_checks.agreement import (
    ElasticNet,
    check_agreement,
    check_gap,
    check_wide_screening,
)
from sqda.theory_checks.graphs import check_levels, edge_bounds
from sqda.theory_checks.verdicts import Verdict, guarded, run_script

__all__ = ["check_table", "check_theorem1"]

_CLAIMS = {
    "components": "The fitted and thresholded graphs have the same components",
    "nested": "Components only merge as λ falls",
    "linkage": "They are the single-linkage cuts of S̃",
    "blocks": "Solving by blocks gives the optimum of the whole",
    "screening": "The solver splits a problem into exactly these components, and only when asked",
}
# A solver that decides less than this share of its cases has checked nothing.
_LEAST_DECIDED = 1 / 3
# The most features for each solver: in a simulated problem, and in a user's table.
_SIMULATED_SIZE = {"cd": 30, "gradient": 20, "admm": 15, "cvxpy": 6}
_TABLE_SIZE = {"cd": sys.maxsize, "admm": 64, "cvxpy": 10}
_COMPILED = ("cd", "gradient")  # checked on the group norm, which their kernels know
_NO_NORM_SIZE = 6
_TABLE_LEVELS = 60
_MOST_SEARCHES = 200
# What is added to the paper's penalty, in turn. The fused norm replaces only the paper's.
_VARIANTS = ("", "l1, weights", "fused", "", "l1", "weights", "", "fused, l1, weights")


def check_theorem1(
    quick: bool = False,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    norm: EdgePenalty | None = None,
    solver: Solver | str | None = None,
) -> list[Verdict]:
    """Check Theorem 1 and its consequences on seeded problems, with λ₁, weights and any penalty.

    Parameters
    ----------
    quick : bool
        Three problems for each solver, and not 24.
    seed : int
        Seeds the problems.
    n_jobs : int, optional
        joblib workers over them.
    norm : EdgePenalty, optional
        It needs its own `prox`. By default the group norm, the fused one, and an elastic net.
    solver : Solver or str, optional
        By default each of ours that takes the norm.

    Returns
    -------
    list of Verdict
        One for each claim.

    Raises
    ------
    ValueError
        If the norm has no `prox` or its methods disagree, or the solver is unknown.

    Examples
    --------
    >>> from sqda.theory_checks.theorem1 import check_theorem1
    >>> all(verdict.passed for verdict in check_theorem1(quick=True, solver="cd"))
    True
    """
    cases, n_cases = [], 3 if quick else 24
    for each, size in _solvers(_SIMULATED_SIZE, norm, solver):
        for case in range(n_cases):
            parts = set(_VARIANTS[case % len(_VARIANTS)].split(", ")) - {""}
            if norm is not None or solver is not None or each in _COMPILED:
                parts.discard("fused")
            own = FusedNorm(0.5) if "fused" in parts else norm
            problem = _varied(random_problem(seed, case, size, own), parts, [seed, case])
            cases.append((problem, case, each))
    if norm is not None or solver is not None:
        return _judge(cases, n_jobs)
    # These concern the paper's penalty and our own code, whoever solves the cases.
    others = _edges_need_not_nest, check_wide_screening, check_gap, check_agreement

    def check_all() -> list[Verdict]:
        for case in range(n_cases, n_cases + n_cases // 3):
            cases.append((random_problem(seed, case, _NO_NORM_SIZE, ElasticNet()), case, "admm"))
        return [*_judge(cases, n_jobs), *(check(seed) for check in others)]

    return guarded("theorem1", check_all)


def _varied(problem: Problem, parts: set[str], seed: list[int]) -> Problem:
    """Add "weights" from a third to three, and an "l1" that alone removes half of the pairs."""
    p, penalty = problem.n_features, problem.penalty
    weights = squareform(3 ** np.random.default_rng(seed).uniform(-1, 1, p * (p - 1) // 2))
    weights = weights + np.eye(p) if "weights" in parts else np.ones((p, p))
    pulls = np.abs(problem.counts[:, None, None] * problem.covariances).max(axis=0) / weights
    # Midway between two pairs, so that no level is 0 by a hair.
    l1 = np.sort(pulls[np.triu_indices(p, 1)])[p * (p - 1) // 4 - 1 :][:2].mean()
    if "l1" in parts and takes_l1(penalty.norm, problem.n_classes):
        penalty = replace(penalty, l1=float(l1))
    if "weights" in parts:
        penalty = replace(penalty, weights=weights)
    return problem.replaced(penalty=penalty)


def check_table(
    X: ArrayLike,
    y: ArrayLike,
    quick: bool = False,
    n_jobs: int | None = None,
    *,
    norm: EdgePenalty | None = None,
    solver: Solver | str | None = None,
) -> list[Verdict]:
    """Check Theorem 1 on a table, at merge levels spread over its path.

    Parameters
    ----------
    X, y : arrays of shape (N, p) and (N,)
        The rows and their classes.
    quick : bool
        Up to 5 levels, and not 60.
    n_jobs, norm, solver
        As for `check_theorem1`.

    Returns
    -------
    list of Verdict
        One for each claim.

    Raises
    ------
    ValueError
        If no two features covary, or a value is not finite.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda.theory_checks.theorem1 import check_table
    >>> X, y = load_iris(return_X_y=True)
    >>> all(verdict.passed for verdict in check_table(X, y, solver="cd"))
    True
    """
    problem = table_problem(X, y, norm)
    n_levels = 5 if quick else _TABLE_LEVELS
    solvers = _solvers(_TABLE_SIZE, norm, solver)
    # The first solver runs at any size, and must converge. The others are second opinions, which
    # raw units can keep from it.
    chosen = [s for at, (s, size) in enumerate(solvers) if not at or problem.n_features <= size]
    return _judge([(problem, 0, each, n_levels, each == chosen[0]) for each in chosen], n_jobs)


def _solvers(
    sizes: dict[str, int], norm: EdgePenalty | None, solver: Solver | str | None
) -> list[tuple[Solver | str, int]]:
    """Return the solvers to check, each with the most features that it is given."""
    name = type(norm).__name__
    if isinstance(norm, MatrixPenalty):
        raise ValueError(
            f"Theorem 1 is about a sum over pairs, and {name} may tie pairs together. Give an "
            "EdgePenalty."
        )
    if isinstance(norm, EdgePenalty) and is_conic(norm):
        raise ValueError(
            f"This check needs gaps of 1e-12, which a conic step cannot give. Add a prox to {name}."
        )
    if solver is not None:
        make_solver(solver)
        return [(solver, sizes.get(solver_name(solver), sizes["admm"]))]
    grouped = norm is None or type(norm) is GroupNorm
    return [(name, size) for name, size in sizes.items() if grouped or name not in _COMPILED]


def table_problem(X: ArrayLike, y: ArrayLike, norm: EdgePenalty | None = None) -> Problem:
    """Return a table's problem, with each variance of 0 replaced by the feature's pooled one, or 1.

    Such a feature makes F unbounded. The diagonal is no part of S̃, so no merge level moves.
    """
    names = column_names(X)
    rows, classes, codes, _ = check_samples(X, y, None, names)
    moments = class_moments(rows, codes, len(classes))
    covariances, variances = moments.covariances.dense().copy(), moments.covariances.diagonal()
    pooled = np.average(variances, axis=0, weights=moments.counts)
    k, j = np.nonzero(variances == 0)
    covariances[k, j, j] = np.where(pooled > 0, pooled, 1)[j]
    return Problem(
        covariances, moments.counts, norm=norm, feature_names=names, class_names=classes.tolist()
    )


def random_problem(
    seed: int, case: int, most_features: int, norm: EdgePenalty | None = None
) -> Problem:
    """Draw 1 to 4 unequal classes in mixed units. In an even case, one has n_k < p.

    That needs a penalty that is sure to bound F, as a norm is.
    """
    rng = np.random.default_rng([seed, case])
    K, p = int(rng.integers(1, 5)), int(rng.integers(4, most_features + 1))
    counts = rng.integers(p + 1, 8 * p, K)
    is_norm = isinstance(norm, EdgeNorm | None) and not isinstance(norm, DifferenceNorm)
    if case % 2 == 0 and is_norm:
        counts[0] = rng.integers(3, p)
    loadings = rng.normal(size=(K, p, p))
    mixing = np.eye(p) + np.where(rng.random((K, p, p)) < 2 / p, loadings, 0.0)
    covariances = mixing @ mixing.swapaxes(1, 2) + 0.1 * np.eye(p)
    X, y = nonparanormal(np.zeros((K, p)), covariances, counts.tolist(), seed=rng)
    return Problem.from_samples(X * rng.uniform(0.5, 2, p), y, norm=norm)


def _walk_case(
    problem: Problem,
    case: int,
    solver: Solver | str,
    most_levels: int | None = None,
    strict: bool = True,
) -> pd.DataFrame:
    counts = " ".join(f"{n:g}" for n in problem.counts)
    rows = check_levels(problem, solver, most_levels, strict)
    penalty = problem.penalty
    parts = [type(penalty.norm).__name__]
    if penalty.l1 > 0:
        parts.append("l1")
    if penalty.weights is not None:
        parts.append("weights")
    return rows.assign(case=case, p=problem.n_features, counts=counts, penalty=", ".join(parts))


def _judge(tasks: list[tuple[Any, ...]], n_jobs: int | None) -> list[Verdict]:
    done = run_tasks(_walk_case, tasks, "Theorem 1", n_jobs, prefer="processes")
    walks = pd.concat(done, ignore_index=True)
    verdicts = []
    for name, claim in _CLAIMS.items():
        cases = walks.drop(columns=[other for other in _CLAIMS if other != name])
        counts = pd.crosstab(cases["solver"], cases[name])
        counts = counts.reindex(columns=["pass", "fail", "inconclusive"], fill_value=0)
        undecided = counts[counts["inconclusive"] > (1 - _LEAST_DECIDED) * counts.sum(axis=1)]
        broken = cases[cases[name] == "fail"]
        failures = broken if len(broken) else undecided.reset_index()
        evidence = ", ".join(f"{total:,} {outcome}" for outcome, total in counts.sum().items())
        if name == "components":
            table, figure = cases, _first_case(cases)
        else:
            table, figure = counts.reset_index(), None
        verdicts.append(Verdict(f"theorem1-{name}", claim, evidence, table, failures, figure))
    return verdicts


def _first_case(cases: pd.DataFrame) -> Figure:
    first = cases.loc[cases["case"] == 0, ["solver", "alpha", "expected", "fitted"]]
    fitted = first.rename(columns={"fitted": "components"})
    theorem = first.rename(columns={"expected": "components"}).sort_values("alpha")
    figure = line_panels(
        fitted, "alpha", "components", color="solver", panel="solver", predicted=theorem
    )
    for ax in figure.axes:
        ax.locator_params(axis="y", integer=True)
    return figure


def _edges_need_not_nest(seed: int) -> Verdict:
    """Search for an edge that is certainly present at one λ and certainly absent at a smaller."""
    name, claim = "theorem1-edges", "The edges themselves need not be nested"
    alphas = np.geomspace(0.9, 0.01, 25)
    for case in range(1, 2 * _MOST_SEARCHES, 2):
        problem = random_problem(seed, case, 8)
        path = solve_path(problem, alphas * problem.lam_max, tol=1e-12, screen=False)
        bounds = [edge_bounds(problem, result) for result in path]
        for at, ((certain, _), (_, possible)) in enumerate(pairwise(bounds)):
            lost = certain & ~possible
            if lost.any():
                i, j = np.argwhere(lost)[0]
                norms = [np.linalg.norm(result.precisions[:, i, j]) for result in path]
                evidence = (
                    f"case {case}: edge ({i}, {j}) is present at {alphas[at]:.3g} λ_max and "
                    f"absent at {alphas[at + 1]:.3g}"
                )
                table = pd.DataFrame({"alpha": alphas, "edge norm": norms})
                table["edge"] = f"edge ({i}, {j})"
                figure = _edge_figure(table, at)
                return Verdict(name, claim, evidence, table, pd.DataFrame(), figure)
    searched = pd.DataFrame({"problems searched": [_MOST_SEARCHES]})
    return Verdict(name, claim, "no such edge was found", searched, searched)


def _edge_figure(table: pd.DataFrame, present: int) -> Figure:
    """Draw an edge's size on a scale that tells faint from absent, and mark where it leaves."""
    figure = line_panels(table, "alpha", "edge norm", color="edge", guides={"no edge": 0})
    (ax,), sizes = figure.axes, table["edge norm"]
    faintest = 10 ** np.floor(np.log10(sizes[sizes > 0].min()))
    ax.set_yscale("symlog", linthresh=faintest)
    ax.set_ylim(-0.7 * faintest, 3 * sizes.max())
    for at, text, shift in ((present, "present", (-5, 0)), (present + 1, "absent", (0, -11))):
        point = table["alpha"][at], sizes[at]
        ax.annotate(text, point, shift, textcoords="offset points", ha="right", va="center")
    return figure


if __name__ == "__main__":
    run_script(check_theorem1, __doc__)
