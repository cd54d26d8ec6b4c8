"""The proximal step of a penalty that is known only by its CVXPY expression.

CVXPY turns a convex function f into a cone program, in θ and some variables of its own:

    f(θ) = min ½ xᵀ Q x + cᵀ x + c₀      over the x that begin with θ and have b − A x in a cone.

The step adds a distance from v to that objective, and hands it to a conic solver. The solver's
multiplier y lies in the dual cone, however roughly it was found. So for the slope u of the step,

    f*(u) ≤ bᵀ y + ½ xᵀ Q x − c₀ + Σ_j |r_j| |x_j|,      r = Q x + c + Aᵀ y − u.

After an exact step r is 0. The sum allows for an inexact one, and the duality gap includes it. It
should be taken at the optimum's x, for which we put this x, enlarged by one unit in every entry.

`EdgePenalty.level` bisects for exact zeros. A conic step has none, and each costs a solve, so
`least_level` finds a level by few steps, which need not be exact.
"""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import combinations
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif, scs_conif
from scipy import sparse

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.penalties.expressions import LOCK, split_constraints

# A conic solver gives no exact zeros. An entry, or a difference between two classes' entries, that
# is below this share of its unit counts as zero. Constraints are held to the same share.
RESOLUTION = 1e-6

# A step on so many entries takes seconds, and a solve takes dozens of steps.
_MOST_ENTRIES = 20_000

_ACCURACY = 1e-12
_GOOD_ENOUGH = 1e-7
# If Clarabel breaks down, it is run again and stopped sooner.
_MOST_CLARABEL_STEPS = (60, 25, 10)
# Clarabel takes m⁶ operations for a semidefinite cone of m rows. Above this m it gives way to SCS,
# which is quicker, but fails where the entries' sizes differ greatly.
_LARGEST_CLARABEL_CONE = 32
_SCS_OPTIONS = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 1500, "scale": 1.0, "verbose": False}
_SCALING_ROUNDS = 4

_MOST_LEVEL_STEPS = 40
_LEVEL_STEP = 1e-3
# f starts flat if its slope falls to this share on a thousandth of the way.
_FLAT = 0.9
_TINY_MOVE = 1e-4


class Step(NamedTuple):
    """For each column: the step z, its entries' units, a slope u there, and a bound on f*(u).

    `errors` are θ's part of |r|. A caller who has a better guess at the optimum than z allows for
    them there too.
    """

    z: Floats
    units: Floats
    u: Floats
    conjugate: Floats
    errors: Floats


def check_size(name: str, n_entries: int, method: str = "prox") -> None:
    """Refuse a problem with too many entries for a conic solver to take each step."""
    if n_entries > _MOST_ENTRIES:
        raise ValueError(
            f"{name} has no {method}, so a conic solver must stand in for it. That takes up to "
            f"{_MOST_ENTRIES:,} entries, and this problem has {n_entries:,}. Add a {method} "
            "method, or use fewer features."
        )


class ConeProgram:
    """f as a cone program. `state` takes a vector of `size` entries to f and its constraints."""

    def __init__(
        self, state: Callable[[Any], tuple[Any, list[Any]]], size: int, with_l1: bool = False
    ) -> None:
        with LOCK:
            theta, magnitudes = cp.Variable(size), cp.Variable(size)
            f, constraints = state(theta)
            if with_l1:
                constraints = [*constraints, theta <= magnitudes, -theta <= magnitudes]
            model = cp.Problem(cp.Minimize(cp.sum(f) + 0 * cp.sum(theta)), constraints)
            data, _, inverse = model.get_problem_data(cp.CLARABEL, ignore_dpp=True)
            self.largest_cone: int = max(data["dims"].psd, default=0)
            self.by_scs = self.largest_cone > _LARGEST_CLARABEL_CONE
            if self.by_scs:
                data, _, inverse = model.get_problem_data(cp.SCS, ignore_dpp=True)
        self.A, self.b = sparse.csr_array(data["A"]), data["b"][:, None]
        self.c, self.c0, self.cones = data["c"][:, None], inverse[-1]["offset"], data["dims"]
        self.Q = sparse.csr_array(data.get("P", (len(self.c),) * 2))
        columns = data["param_prob"].var_id_to_col
        self.theta = columns[theta.id] + np.arange(size)
        self._sizes, self._pooling = abs(self.A), _same_cone(self.cones, len(self.b))
        self._sizes.eliminate_zeros()
        self.is_magnitude = np.zeros(self.c.shape)
        if with_l1:
            self.is_magnitude[columns[magnitudes.id] + np.arange(size)] = 1

    def step(self, v: Floats, t: Floats, l1: Floats, weights: Floats) -> Step:
        """Minimise t f(z) + l1 ‖z‖₁ + ½ Σ_j weights_j (z_j − v_j)² for each column of v.

        The columns are solved as one program, each in units that make its numbers about 1.
        """
        size = np.abs(v * np.sqrt(weights)).max(axis=0)
        size = np.where(size > 0, size, 1)
        t, l1, weights = t / size**2, l1 / size**2, weights / size**2
        units, c = weights**-0.5, t * self.c + l1 * self.is_magnitude
        z, conjugate, errors, error = self._attempt(v, t, c, weights, units)
        # Where the penalty is far stronger than the pull, z is far smaller than its unit.
        smaller = 1 / np.maximum(1 / units, self._slopes(c))
        again = np.flatnonzero(~(error < _GOOD_ENOUGH) & (smaller < units / 10).any(axis=0))
        if len(again):
            given = (part[..., again] for part in (v, t, c, weights, smaller))
            *second, new_error = self._attempt(*given)
            is_better = new_error < np.nan_to_num(error[again], nan=np.inf)
            for kept, new in zip((z, conjugate, errors), second, strict=True):
                kept[..., again[is_better]] = new[..., is_better]
        return Step(z, units, weights * (v - z) * size**2, conjugate * size**2, errors * size**2)

    def least(self, theta: Floats, units: Floats) -> float:
        """Return f at one θ, or more if it is found only roughly in these units of θ."""
        x = np.zeros(self.c.shape)
        x[self.theta, 0] = theta
        x_units, row_units = self._units(units[:, None])
        x_units[self.theta] = 0
        costs, Q = (self.c + self.Q @ x) * x_units, _repeated(self.Q, x_units, x_units)
        size = np.abs(costs).sum() + Q.trace() or 1.0
        A, b = _repeated(self.A, 1 / row_units, x_units), (self.b - self.A @ x) / row_units
        moves, y, misfits = self._solve(Q / size, costs / size, A, b)
        x += moves * x_units
        allowance = size * np.vdot(np.abs(y), misfits)
        value = float(np.vdot(self.c + self.Q @ x / 2, x) + self.c0 + allowance)
        return value if np.all(misfits < _GOOD_ENOUGH) else np.inf

    def _attempt(
        self, v: Floats, t: Floats, c: Floats, weights: Floats, units: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Solve in these units of θ. Return z, the bound on f*, θ's |r|, and the whole error."""
        x_units, row_units = self._units(units)
        costs, curvatures = c.copy(), np.zeros(c.shape)
        costs[self.theta] -= weights * v
        curvatures[self.theta] = weights
        Q = _repeated(self.Q, x_units * t, x_units) + _diagonal(curvatures * x_units**2)
        A, b = _repeated(self.A, 1 / row_units, x_units), self.b / row_units
        x, y, misfits = self._solve(Q, costs * x_units, A, b)
        x, y = x * x_units, y / row_units

        bend = t * (self.Q @ x)
        residuals = np.abs(bend + curvatures * x + costs + self.A.T @ y)
        allowance = (residuals * (np.abs(x) + x_units)).sum(axis=0)
        conjugate = (self.b * y).sum(axis=0) + (x * bend).sum(axis=0) / 2 - t * self.c0
        slack = np.abs((y * (self.b - self.A @ x)).sum(axis=0))
        error = slack + allowance + misfits.sum(axis=0)
        return x[self.theta], conjugate + allowance, residuals[self.theta], error

    def _slopes(self, c: Floats) -> Floats:
        """Return about how steeply the costs c rise with each entry of θ."""
        sizes, pooling = self._sizes, self._pooling
        shares = sizes.power(-1.0) / sizes.sign().sum(axis=0).clip(min=1)
        slopes = np.abs(c)
        for _ in range(_SCALING_ROUNDS):
            own = slopes.copy()
            own[self.theta] = 0
            prices = pooling.T @ (pooling @ (shares @ own))
            slopes = np.where(own > 0, own, sizes.T @ prices)
        return np.asarray(slopes[self.theta])

    def _units(self, known: Floats) -> tuple[Floats, Floats]:
        """Return the likely size of each variable and each row, by spreading θ's through A."""
        sizes, pooling = self._sizes, self._pooling
        shares, n_rows = sizes.power(-1.0).T, sizes.sign().T
        x_units = np.zeros((len(self.c), known.shape[1]))
        x_units[self.theta] = known
        for _ in range(_SCALING_ROUNDS):
            row_units = pooling.T @ (pooling @ (sizes @ x_units + np.abs(self.b)))
            implied = (shares @ row_units) / (n_rows @ (row_units > 0)).clip(min=1)
            x_units = np.where(x_units > 0, x_units, implied)
        return np.where(x_units > 0, x_units, 1), np.where(row_units > 0, row_units, 1)

    def _solve(self, Q: Any, c: Floats, A: Any, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each column's x and y, and by how much b − A x misses the cone."""
        n_columns, c, b = c.shape[1], c.T.ravel(), b.T.ravel()
        Q, A = sparse.csc_matrix(sparse.triu(Q)), sparse.csc_matrix(A)
        if self.by_scs:
            cones = scs_conif.dims_to_solver_dict(self.cones)
            with LOCK, redirect_stdout(sys.stderr):  # SCS prints its doubts
                found = scs.solve({"P": Q, "c": c, "A": A, "b": b}, cones, **_SCS_OPTIONS)
            x, y, s = found["x"], found["y"], found["s"]
        else:
            cones = clarabel_conif.dims_to_solver_cones(self.cones) * n_columns
            x, y, s = _by_clarabel(Q, c, A, b, cones)
        x, y, misfits = (np.reshape(part, (n_columns, -1)).T for part in (x, y, b - A @ x - s))
        return x, y, np.abs(misfits)


def _by_clarabel(Q: Any, c: Floats, A: Any, b: Floats, cones: list[Any]) -> tuple[Any, Any, Any]:
    """Return x, y and the slack. Its status promises nothing, so the caller measures the error."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.chordal_decomposition_enable = False, False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.tol_infeas_abs = settings.tol_infeas_rel = 0.0
    for most in _MOST_CLARABEL_STEPS:
        settings.max_iter = most
        try:
            found = clarabel.DefaultSolver(Q, c, A, b, cones, settings).solve()
            return found.x, found.z, found.s
        except BaseException as error:  # a breakdown in Rust is no `Exception`, and has no import
            if type(error).__name__ != "PanicException":
                raise
    return np.zeros(len(c)), np.zeros(len(b)), np.full(len(b), np.inf)


def edge_step(norm: Any, v: Floats, t: Any, l1: Any, weights: Any = 1.0) -> Step:
    """Take the `weighted_prox` of an `EdgePenalty`, from each vector along v's first axis."""
    K, shape = len(v), v.shape[1:]
    radii = [np.broadcast_to(radius, (1, *shape)) for radius in (t, l1)]
    given = np.concatenate([v, np.broadcast_to(weights, v.shape), *radii]).reshape(2 * K + 2, -1)
    if not v.size:
        return Step(v.copy(), v, v, np.zeros(shape), v)
    # The two halves of a symmetric matrix are solved once, and so stay equal.
    distinct, copies = np.unique(given, axis=1, return_inverse=True)

    def state(x: Any) -> tuple[Any, list[Any]]:
        return split_constraints(norm.expression(cp.reshape(x, (K, 1), order="F")))

    program = ConeProgram(state, K, with_l1=bool(np.any(l1)))
    found = program.step(distinct[:K], distinct[-2], distinct[-1], distinct[K:-2])
    found = found._replace(z=rounded(found.z, found.units))
    return Step(*(part[..., copies.reshape(shape)] for part in found))


def edge_levels(norm: Any, u: Floats, l1: float) -> Floats:
    """Return the level of an `EdgePenalty` for each column of u."""
    sizes = np.abs(u).max(axis=0)
    steps = _LEVEL_STEP / np.where(sizes > 0, sizes, 1)

    def move(levels: Floats, at: Indices) -> Floats:
        step = steps[at]
        return edge_step(norm, step * u[:, at], step * levels, step * l1).z

    return least_level(u, l1, steps[None], move, norm.value)


def least_level(
    u: Floats,
    l1: float,
    steps: Floats,
    move: Callable[[Floats, Indices], Floats],
    cost: Callable[[Floats], Floats],
) -> Floats:
    """Return the least λ at which each column of pulls u cannot move a point, or else infinity.

    `move(levels, columns)` is the proximal step along u at those λ, with these `steps`. `cost` is
    what a move adds to f. Any move's ratio of gain to cost is at most the level, and Dinkelbach's
    method takes that ratio for the next λ. No λ stops a move along which f starts flat.
    """
    levels, rising, first = np.zeros(u.shape[1]), np.arange(u.shape[1]), np.zeros(u.shape[1])
    for _ in range(_MOST_LEVEL_STEPS):
        z = move(levels[rising], rising)
        rising, z = rising[z.any(axis=0)], z[:, z.any(axis=0)]
        if not len(rising):
            break
        gains, costs = (u[:, rising] * z - l1 * np.abs(z)).sum(axis=0), cost(z)
        near, nearer = cost(1e-3 * z) / 1e-3, cost(1e-6 * z) / 1e-6
        is_flat = (costs <= 0) | (nearer <= _FLAT * near) | np.isinf(costs)
        # A proximal step gains at least this, and a tiny one's length is surer than its direction.
        squares = (z**2 / steps[:, rising]).sum(axis=0)
        gains = np.maximum(gains, levels[rising] * np.where(is_flat, 0, costs) + squares)
        ratios = np.divide(gains, costs, out=np.full(len(rising), np.inf), where=~is_flat)
        # The last, tiny moves are partly noise, and may raise the level only a little.
        first[rising] = np.maximum(first[rising], squares)
        is_last = squares < _TINY_MOVE**2 * first[rising]
        is_noise = is_last & (ratios > (1 + 100 * _TINY_MOVE) * levels[rising])
        levels[rising] = np.where(is_noise, levels[rising], ratios)
        rising = rising[~is_flat & ~is_last]
        if not len(rising):
            break
    levels[rising] = np.inf
    return levels


def _repeated(matrix: Any, left: Floats, right: Floats) -> Any:
    """Return a copy of a matrix for each column, along a diagonal, with rows and columns scaled."""
    copies = sparse.kron(sparse.eye_array(left.shape[1]), matrix, "csr")
    return _diagonal(left) @ copies @ _diagonal(right)


def _diagonal(columns: Floats) -> Any:
    return sparse.diags_array(columns.T.ravel())


def _same_cone(cones: Any, n_rows: int) -> Any:
    """Return the M for which Mᵀ M averages the rows of each cone, since they must share a unit."""
    lengths = [1] * (cones.zero + cones.nonneg) + list(cones.soc)
    lengths += [m * (m + 1) // 2 for m in cones.psd] + [3] * (cones.exp + len(cones.p3d))
    lengths.append(n_rows - sum(lengths))
    owners = np.repeat(range(len(lengths)), lengths)
    entries = np.take(lengths, owners) ** -0.5
    return sparse.csr_array((entries, (owners, range(n_rows))), shape=(len(lengths), n_rows))


def rounded(z: Floats, units: Floats) -> Floats:
    """Return the classes' entries with zeros and ties made exact, by `RESOLUTION`."""
    z = np.where(np.abs(z) > RESOLUTION * units, z, 0.0)
    for k, m in combinations(range(len(z)), 2):
        is_tied = np.abs(z[k] - z[m]) <= RESOLUTION * np.minimum(units[k], units[m])
        z[m] = np.where(is_tied, z[k], z[m])
    return z
