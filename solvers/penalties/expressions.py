"""Read a user's CVXPY expression: find its constraints, check it, and evaluate it."""

import threading
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats

# One thread at a time may use CVXPY, which numbers its objects from one counter, or move the doubts
# that SCS prints off standard output.
LOCK = threading.RLock()
_N_NUDGES = 4


def split_constraints(expression: Any) -> tuple[Any, list[Any]]:
    """Return an expression with 0 for each `indicator` in it, and the constraints of those."""
    if isinstance(expression, int | float | np.ndarray):
        return cp.Constant(expression), []
    if not isinstance(expression, cp.Expression):
        raise TypeError(f"expression returns {type(expression).__name__}, not a CVXPY expression")
    if isinstance(expression, cp.transforms.indicator):
        return cp.Constant(0.0), list(expression.args)
    if not isinstance(expression, Atom):
        return expression, []
    parts = [split_constraints(part) for part in expression.args]
    constraints = [constraint for _, held in parts for constraint in held]
    if not constraints:
        return expression, []
    return expression.copy([part for part, _ in parts]), constraints


def is_only_of(x: Any, *parts: Any) -> bool:
    """Tell whether these expressions and constraints have no variable but x."""
    return all(variable is x for part in parts for variable in part.variables())


def check_convex(name: str, f: Any, constraints: list[Any]) -> None:
    """Raise an error unless CVXPY's rules show f and its constraints to be convex."""
    if not f.is_convex():
        raise ValueError(
            f"{name}.expression is not convex by CVXPY's rules: its curvature is "
            f"{f.curvature.lower()}. Build it from convex atoms. For a concave penalty such as "
            "SCAD, reweight a convex one."
        )
    for number, constraint in enumerate(constraints, start=1):
        if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
            raise ValueError(
                f"Constraint {number} of {name} is not convex by CVXPY's rules. Write it as "
                "affine == affine, convex <= concave, or matrix >> 0."
            )
    if cp.Problem(cp.Minimize(cp.sum(f)), constraints).is_mixed_integer():
        raise ValueError(f"{name} is not convex, since it has integer variables. Relax them.")


def violations(constraints: Iterable[Any], x: Any, slack: Floats) -> list[NDArray[np.bool_]]:
    """Return where each constraint fails at the value of x, by more than x's `slack` explains.

    What the slack explains is how far random moves of that size move the constraint's two sides.
    """
    at, rng, found = x.value, np.random.default_rng(0), []
    for constraint in constraints:
        residual = np.asarray(constraint.residual)
        if not residual.any():
            continue
        sides, allowed = [side.value for side in constraint.args], np.zeros(residual.shape)
        for _ in range(_N_NUDGES):
            x.value = at + slack * rng.uniform(-1, 1, at.shape)
            for side, before in zip(constraint.args, sides, strict=True):
                move = np.abs(side.value - before)
                allowed = np.fmax(allowed, move if move.shape == residual.shape else move.max())
        x.value = at
        found.append(~(residual <= allowed))
    return found


def edge_values(expression: Any, v: Floats, tolerance: float) -> Floats:
    """Return h for each column of v, (K, E). It is infinite where a constraint fails."""
    if not v.size:
        return np.zeros(0)
    if not np.isfinite(v).all():
        return np.full(v.shape[1], np.inf)
    with LOCK, np.errstate(all="ignore"):
        x = cp.Variable(v.shape, value=v)
        h, constraints = split_constraints(expression(x))
        values = np.array(np.broadcast_to(h.value, v.shape[1:]), dtype=float)
        for broken in violations([*constraints, *h.domain], x, tolerance * np.abs(v)):
            if broken.shape[-1:] != values.shape and len(values) > 1:  # so it names no column
                columns = np.hsplit(v, len(values))
                return np.hstack([edge_values(expression, one, tolerance) for one in columns])
            values[broken.reshape(-1, len(values)).any(axis=0)] = np.inf
    return np.where(np.isnan(values), np.inf, values)
