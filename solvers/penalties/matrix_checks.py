"""Refuse a `MatrixPenalty` that states no convex problem, or whose methods disagree.

A wrong `prox` or `value` could certify a wrong answer, so each is held to the expression on seeded
matrices. These are as small as the expression allows, since a conic step is slow.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back
from sqda.solvers.linalg import diagonal_matrices, is_positive_definite, outers, symmetric
from sqda.solvers.penalties.conic import RESOLUTION, check_size
from sqda.solvers.penalties.expressions import LOCK, check_convex, is_only_of
from sqda.solvers.penalties.matrix_penalty import WholePenalty
from sqda.solvers.penalties.stated_matrices import StatedMatrices

_PROBE_FEATURES = 5
# The sizes of the probes' entries, and the steps' lengths in proportion to those.
_PROBES = ((1.0, 0.0), (1.0, 0.03), (1.0, 0.3), (1.0, 3.0), (1e-2, 0.2), (1e2, 0.2))
# A conic step is right to about the square root of its accuracy.
_STEP_ERROR = 1e-4


def check_matrix_penalty(penalty: WholePenalty, variances: Floats) -> None:
    """Raise an error that says what is wrong with the penalty, for classes of these variances."""
    name, stated = type(penalty.norm).__name__, penalty.stated
    if penalty.is_conic:
        check_size(name, stated.size)
    value_takes_a_solve = _check_statement(name, stated) and not penalty.has_own_value
    if value_takes_a_solve:
        check_size(name, stated.size, "value")
    if penalty.has_own_value or not penalty.is_conic:
        _check_methods(name, _smallest(penalty))
    allowed = diagonal_matrices(1 / variances)
    if stated.is_constrained and penalty.value(allowed, 1.0) == np.inf:
        if not penalty.is_conic:  # a cheap try, on a problem that may be large
            allowed = penalty.prox(allowed, 0.0, 0.0)
        if not (is_positive_definite(allowed) and penalty.value(allowed, 1.0) < np.inf):
            allowed = _allowed_point(name, stated, variances)
    if value_takes_a_solve:
        _check_bounded(name, stated, allowed)


def _check_statement(name: str, stated: StatedMatrices) -> bool:
    """Check the expression and the constraints. Tell whether they have variables of their own."""
    with LOCK:
        x = cp.Variable(stated.size)
        try:
            f, constraints = stated.state_packed(x)
        except Exception as error:
            K, p, _ = stated.shape
            raise ValueError(
                f"{name} fails on a list of {K} CVXPY matrices, each {p} × {p} "
                f"({type(error).__name__}: {error}). Correct its expression or its constraints."
            ) from error
        if not f.is_scalar():
            raise ValueError(
                f"{name}.expression is not a scalar: it has shape {f.shape}. Add it up with cp.sum."
            )
        check_convex(name, f, constraints)
        return not is_only_of(x, f, *constraints)


def _allowed_point(name: str, stated: StatedMatrices, variances: Floats) -> Floats:
    """Return positive definite matrices at which f is finite."""
    K, p, _ = stated.shape
    units = outers(variances**-0.5)
    with LOCK, held_back():
        margin, scaled = cp.Variable(), [cp.Variable((p, p), symmetric=True) for _ in range(K)]
        f, constraints = stated.state(list(map(cp.multiply, units, scaled)))
        definite = [matrix >> margin * np.eye(p) for matrix in scaled]
        model = cp.Problem(
            cp.Maximize(margin), [*constraints, *definite, margin <= 1, f <= cp.Variable()]
        )
        model.solve(cp.SCS, eps=RESOLUTION / 100)
    if margin.value is None or margin.value < RESOLUTION:
        which = "matrices" if margin.value is None else "positive definite matrices"
        raise ValueError(f"{name} is infeasible: no {which} meet its constraints. Loosen them.")
    return np.asarray(units * np.stack([matrix.value for matrix in scaled]))


def _check_bounded(name: str, stated: StatedMatrices, allowed: Floats) -> None:
    with LOCK, held_back():
        thetas = [cp.Variable(matrix.shape, symmetric=True) for matrix in allowed]
        f, constraints = stated.state(thetas)
        box = [cp.abs(theta) <= 2 * np.abs(allowed).max() for theta in thetas]
        model = cp.Problem(cp.Minimize(f), [*constraints, *box])
        model.solve(cp.SCS, max_iters=500)
    if model.status == cp.UNBOUNDED:
        raise ValueError(
            f"{name} is unbounded: its own variables can lower it without end. Penalise or "
            "constrain them."
        )


def _smallest(penalty: WholePenalty) -> WholePenalty:
    """Return the penalty on a few features, unless it is written for its own number of them."""
    K, p, _ = penalty.shape
    few = min(p, _PROBE_FEATURES)
    small = WholePenalty(norm=penalty.norm, shape=(K, few, few))
    try:
        _check_statement("", small.stated)
    except ValueError:
        return penalty
    return small


def _check_methods(name: str, penalty: WholePenalty) -> None:
    rng, exact = np.random.default_rng(0), StatedMatrices(penalty.norm, penalty.shape, True)
    for size, length in _PROBES:
        v = size * (symmetric(rng.normal(size=penalty.shape)) + 2 * np.eye(penalty.shape[1]))
        t = size * length
        z = exact.step(v, t, 1.0).z
        if not penalty.is_conic:
            own = _call(name, "prox", penalty.prox, v, t, 1.0)
            error = np.abs(own - z).max() / size if own.shape == z.shape else np.inf
            if not error <= _STEP_ERROR:
                raise ValueError(
                    f"{name}.prox is not the proximal step of its expression: at t = {t:g} it is "
                    f"off by {error:.2g} of the entries' size. It must return the symmetric Z that "
                    "minimise t f(Z) + ½ Σ_k ‖Z_k − thetas_k‖². Correct it, or leave it out."
                )
            z = own
        for point in (v, z):
            own, expected = _call(name, "value", penalty.value, point, 1.0), exact.value(point)
            if not np.isclose(own, expected, rtol=RESOLUTION, atol=RESOLUTION * size):
                raise ValueError(
                    f"{name}.value gives {own:.9g} where its expression and constraints give "
                    f"{expected:.9g}. Correct it, or leave it out."
                )


def _call(name: str, method: str, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        raise ValueError(
            f"{name}.{method} fails on an array of shape {arguments[0].shape} ({error}). "
            "Correct it."
        ) from error
