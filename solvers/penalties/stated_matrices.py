"""What CVXPY makes of a `MatrixPenalty`: its value, and its conic step."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import symmetric_wrap

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import ROUNDING, diagonals, outers
from sqda.solvers.penalties.conic import RESOLUTION, ConeProgram, Step, rounded
from sqda.solvers.penalties.edge_penalty import Radii
from sqda.solvers.penalties.expressions import LOCK, is_only_of, split_constraints, violations


class StatedMatrices:
    """A `MatrixPenalty` on matrices of one shape. Its variable lists their upper triangles."""

    def __init__(self, norm: Any, shape: tuple[int, int, int], is_conic: bool) -> None:
        self.norm, self.shape = norm, shape
        self.tolerance = RESOLUTION if is_conic else ROUNDING
        K, p, _ = shape
        self.i, self.j = np.triu_indices(p)
        self.size = K * len(self.i)
        self.places = np.empty(shape, np.intp)
        numbers = np.arange(self.size).reshape(K, -1)
        self.places[:, self.i, self.j] = self.places[:, self.j, self.i] = numbers

    def state(self, thetas: list[Any]) -> tuple[Any, list[Any]]:
        """Return f of these matrices, and all of its constraints."""
        thetas = [symmetric_wrap(theta) for theta in thetas]
        f, held = split_constraints(self.norm.expression(thetas))
        return f, [*self.norm.constraints(thetas), *held]

    def state_packed(self, x: Any) -> tuple[Any, list[Any]]:
        """Do as `state`, for the matrices whose upper triangles are x."""
        return self.state([cp.reshape(x[at.ravel()], at.shape, order="F") for at in self.places])

    @cached_property
    def program(self) -> ConeProgram:
        """f as a cone program."""
        return ConeProgram(self.state_packed, self.size)

    @cached_property
    def is_constrained(self) -> bool:
        """Whether f may be infinite."""
        with LOCK:
            f, constraints = self.state_packed(cp.Variable(self.size))
            return bool(constraints or f.domain)

    def value(self, thetas: Floats) -> float:
        """Return f, or infinity if a constraint fails by more than a conic step's error."""
        if not np.isfinite(thetas).all():
            return np.inf
        units = self._packed(_units(thetas))
        with LOCK, np.errstate(all="ignore"):
            x = cp.Variable(self.size, value=self._packed(thetas))
            f, constraints = self.state_packed(x)
            direct = [each for each in [*constraints, *f.domain] if is_only_of(x, each)]
            if any(map(np.any, violations(direct, x, self.tolerance * units))):
                return np.inf
            if is_only_of(x, f, *constraints):
                return float(np.sum(f.value))
        # Its own variables may be as large as the largest edge, or as small as each entry.
        shares = np.abs(x.value) / units
        largest = shares[shares < 1 - ROUNDING].max(initial=0)
        choices = np.maximum(shares, largest + ROUNDING), shares + ROUNDING
        return min(self._inner_program.least(x.value, units * choice) for choice in choices)

    def step(self, matrices: Floats, lam: float, step: Radii) -> Step:
        """Return the conic step of λ f, with one length or one for each entry."""
        if not (lam and np.any(step)) and not self.is_constrained:
            zeros = np.zeros(self.shape)
            return Step(matrices.copy(), matrices, zeros, np.zeros(1), zeros)
        if not np.any(step):
            lam, step = 0.0, _units(matrices) ** 2
        copies = np.tile(np.where(self.i == self.j, 1.0, 2.0), self.shape[0])
        weights = copies / self._packed(np.broadcast_to(step, self.shape))
        v = self._packed(matrices)
        found = self.program.step(v[:, None], np.array([lam]), np.zeros(1), weights[:, None])
        z = found.z[self.places, 0]
        u, errors = ((part[:, 0] / copies)[self.places] for part in (found.u, found.errors))
        return Step(rounded(z, _units(z)), _units(z), u, found.conjugate, errors)

    @cached_property
    def _inner_program(self) -> ConeProgram:
        """f without the constraints on Θ alone, which a fixed Θ may miss by a hair."""

        def state(x: Any) -> tuple[Any, list[Any]]:
            f, constraints = self.state_packed(x)
            return f, [each for each in constraints if not is_only_of(x, each)]

        return ConeProgram(state, self.size)

    def _packed(self, matrices: Floats) -> Floats:
        return matrices[:, self.i, self.j].ravel()


def _units(thetas: Floats) -> Floats:
    """Return √(θ_ii θ_jj), against which an entry is a partial correlation."""
    return outers(np.sqrt(np.abs(diagonals(thetas)).clip(min=1e-75)))
