"""What every solver owes, as a test that a user can run on theirs."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from sqda.solvers.methods import make_solver
from sqda.solvers.paths import iter_path
from sqda.solvers.penalties.checks import is_differential, takes_l1
from sqda.solvers.penalties.edge_penalty import EdgeNorm, EdgePenalty
from sqda.solvers.penalties.matrix_penalty import AnyPenalty
from sqda.solvers.problem import Problem
from sqda.solvers.result import Result
from sqda.solvers.solver import Solver

Duties: TypeAlias = Iterator[tuple[str, Callable[[], Any]]]

_P = 5


def check_solver(solver: Solver | str, norm: AnyPenalty | None = None, tol: float = 1e-6) -> None:
    """Test a solver as ours are tested.

    It must find a closed-form answer; be certified on small problems with unequal or singular
    classes, other units, weights, λ₁, free and forbidden edges, and warm starts; and keep nothing
    from one solve to the next.

    Parameters
    ----------
    solver : Solver or str
        Yours, or one of ours by name.
    norm : EdgePenalty or MatrixPenalty, optional
        By default `GroupNorm()`. A `MatrixPenalty` must take three classes of five features, and
        is tried only on the problems that every one can solve.
    tol : float
        The gap that it must reach.

    Raises
    ------
    AssertionError
        With every duty that it fails.

    Examples
    --------
    >>> from sqda.solvers import ADMM, FusedNorm, check_solver
    >>> check_solver(ADMM(), FusedNorm())
    """
    failures = []
    checked = _problem(norm).penalty.norm
    for duty, check in _duties(make_solver(solver), checked, tol):
        try:
            check()
        except Exception as error:
            failures.append((duty, error))
    if failures:
        lines = "".join(f"\n- {duty}: {type(e).__name__}: {e}" for duty, e in failures)
        raise AssertionError(f"{solver!r} fails the solver contract:{lines}") from failures[0][1]


def _duties(solver: Solver, norm: AnyPenalty, tol: float) -> Duties:
    yield "unequal classes", partial(_certified, solver, _problem(norm), [0.2], tol)
    if isinstance(norm, EdgePenalty):
        yield from _edge_duties(solver, norm, tol)
    yield "warm starts", partial(_certified, solver, _problem(norm), [1.5, 0.6, 0.3, 0.1], tol)
    yield "no memory between solves", partial(_repeatable, solver, norm, tol)


def _edge_duties(solver: Solver, norm: EdgePenalty, tol: float) -> Duties:
    weights = np.add.outer(*[np.linspace(0.25, 1, _P)] * 2)
    known = weights.copy()
    known[[0, 1], [1, 0]], known[[2, 3], [3, 2]] = 0, np.inf
    problems = {
        "one class": _problem(norm, sizes=(30,)),
        "fewer rows than features": _problem(norm, sizes=(4, 4)),
        "small units": _problem(norm, units=1e-6),
        "large units": _problem(norm, units=1e6),
        "weights": _problem(norm, weights=weights),
        "free and forbidden edges": _problem(norm, weights=known),
    }
    if takes_l1(norm, 3):
        problems["λ₁"] = _problem(norm, l1=2.0)
    if is_differential(norm, 3):  # which has nothing to say of one class, nor of too few rows
        del problems["one class"], problems["fewer rows than features"]
    elif isinstance(norm, EdgeNorm):
        yield "a closed form", partial(_closed_form, solver, norm, tol)
    for name, problem in problems.items():
        yield name, partial(_certified, solver, problem, [0.2], tol)


def _problem(
    norm: AnyPenalty | None,
    sizes: tuple[int, ...] = (30, 12, 50),
    units: float = 1.0,
    **penalty: Any,
) -> Problem:
    rng = np.random.default_rng(0)
    rows = [
        rng.normal(size=(n, _P)) @ (np.eye(_P) + 0.3 * rng.normal(size=(_P, _P))) for n in sizes
    ]
    X = np.vstack(rows) * units * np.linspace(0.7, 1.5, _P)
    return Problem.from_samples(X, np.repeat(range(len(sizes)), sizes), norm=norm, **penalty)


def _certified(solver: Solver, problem: Problem, shares: list[float], tol: float) -> Result:
    for result in iter_path(problem, np.multiply(shares, problem.lam_scale), solver, tol, False, 1):
        if not result.converged:
            raise AssertionError(
                f"at {result.lam / problem.lam_scale:.2g} λ_max the gap is {result.gap:.2g} after "
                f"{result.n_iter} iterations, above {tol:g}"
            )
    return result


def _closed_form(solver: Solver, norm: EdgePenalty, tol: float) -> None:
    """With one class and two features, W_12 moves from S_12 to 0 in proportion to λ."""
    result = _certified(solver, Problem([[[1, 0.6], [0.6, 2]]], [10], norm=norm), [0.25], tol)
    expected = np.linalg.inv([[1, 0.45], [0.45, 2]])
    np.testing.assert_allclose(result.precisions[0], expected, atol=10 * np.sqrt(tol))


def _repeatable(solver: Solver, norm: AnyPenalty, tol: float) -> None:
    """Workers share a solver, and scikit-learn copies it."""
    first, *others = (
        _certified(each, _problem(norm), [0.3], tol).precisions
        for each in (copy.deepcopy(solver), solver, solver)
    )
    if not all(np.array_equal(first, other) for other in others):
        raise AssertionError("the same problem got different answers")
