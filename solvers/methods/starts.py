"""Find a solver's starting point, or prove that the problem has no solution.

A start needs a W that is dual feasible and positive definite, and F is bounded below only if one
exists. Usually there is a closed form. Indefinite covariances and unpenalised edges take a search,
for which the caller lends a `searcher`.
"""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Message
from sqda.solvers.certificates.gap import Judge, dual_point
from sqda.solvers.inputs.checks import ADD_A_RIDGE, SingularCovarianceError
from sqda.solvers.linalg import ROUNDING, diagonal_matrices, diagonals, outers, unit_diagonal
from sqda.solvers.objective import Objective
from sqda.solvers.solver import Solver, Start

_MOST_STAGES = 200
_STAGE_GAP = 1e-3
# A correlation matrix whose eigenvalues cannot all be raised this far counts as singular.
_MARGIN = 1e-7
_MOST_NAMES = 8
_MOST_ROUNDS = 20


def starting_point(
    problem: Objective,
    lam: float,
    searcher: Solver,
    earlier: Start | None = None,
    earlier_lam: float = np.inf,
) -> Start:
    """Return a start at λ: the solution at `earlier_lam` if there is one, moved to be feasible."""
    if not problem.penalty.separable:
        return _whole_start(problem, lam, searcher, earlier)
    if earlier and problem.semidefinite and lam > 0:
        S, step = problem.covariances, lam / max(earlier_lam, lam)
        return Start(earlier.precisions, S + (earlier.covariances - S) * step, earlier.low_rank)
    return diagonal_start(problem, lam) or _searched_start(problem, lam, searcher)


def _whole_start(problem: Objective, lam: float, searcher: Solver, earlier: Start | None) -> Start:
    """Find a start for a `MatrixPenalty`, whose feasible W have no closed form."""
    theta = earlier.precisions if earlier else _rough_diagonal(problem, lam)
    S, diagonal = problem.covariances, diagonal_matrices(1 / diagonals(theta))
    guesses = [S + share * (diagonal - S) for share in (1, 1e-1, 1e-2, 1e-4, 1e-6, 0)]
    for guess in [earlier.covariances, *guesses] if earlier else guesses:
        W = dual_point(problem, guess, lam, theta)[0]
        if _lowest_eigenvalues(problem, W).min() > _MARGIN:
            return Start(theta, W)
    return _searched_start(problem, lam, searcher)


def _rough_diagonal(problem: Objective, lam: float) -> Floats:
    """Return a diagonal Θ of about the right size, which a penalty on it can change greatly.

    Each round goes half of a proximal Newton step, on a logarithmic scale.
    """
    n, penalty, sizes = problem.counts[:, None, None], problem.penalty, 1 / problem.variances
    for _ in range(_MOST_ROUNDS):
        steps = penalty.usable_steps(outers(sizes) / n)
        pulls = n * diagonal_matrices(1 / sizes - problem.variances)
        stepped = penalty.prox(diagonal_matrices(sizes) + steps * pulls, lam, steps)
        ratios = np.nan_to_num(diagonals(stepped) / sizes).clip(1e-4, 4)
        if np.abs(np.log(ratios)).max() < 0.5:
            break
        sizes = sizes * np.sqrt(ratios)
    return diagonal_matrices(sizes)


def _searched_start(problem: Objective, lam: float, searcher: Solver) -> Start:
    """Find a start although S is indefinite or some edges are free, or say that there is none.

    Any feasible W is positive definite with a large enough ridge. Solve the problem with that
    ridge, which moves W away from singularity; take off most of the room gained; and repeat. Where
    F is unbounded, the room vanishes, or the iterates grow along a ray that proves it.
    """
    S, diagonal = problem.covariances, diagonal_matrices(problem.variances)
    theta, W = diagonal_matrices(1 / problem.variances), dual_point(problem, diagonal, lam)[0]
    # W = S is feasible for a penalty on edges, which is least at 0.
    room_at_s = _lowest_eigenvalues(problem, S).min() if problem.penalty.separable else 0.0
    if not problem.has_kernels and room_at_s > _MARGIN:
        return Start(theta, S.copy())
    ridges = np.full(len(S), np.inf)
    for _ in range(_MOST_STAGES):
        lowest = _lowest_eigenvalues(problem, W)
        if lowest.min() > _MARGIN:
            return Start(theta, W)
        room = np.where(lowest > _MARGIN, np.inf, np.minimum(ridges + lowest, 1))
        if room.min() < _MARGIN or problem.slope(theta, lam) <= 0:
            break
        ridges = np.where(lowest > _MARGIN, 0, np.maximum(room / 4 - lowest, 0))
        ridge = ridges[:, None, None] * diagonal
        ridged = problem.replaced(covariances=S + ridge)
        iterates = searcher.iterates(ridged, lam, _STAGE_GAP, Start(theta.copy(), W + ridge))
        judge = Judge(ridged, lam, _STAGE_GAP)
        grade = judge.watch(iterates) or judge.salvage(starting_point(ridged, lam, searcher))
        theta, W = grade.precisions, dual_point(problem, grade.covariances, lam)[0]
    if room_at_s > ROUNDING:
        return Start(theta, S.copy())
    raise _unbounded(problem, lam, W)


def _lowest_eigenvalues(problem: Objective, covariances: Floats) -> Floats:
    deviations = np.sqrt(np.fmax(diagonals(covariances), problem.variances))
    standardized = np.nan_to_num(covariances / outers(deviations))
    return np.asarray(np.linalg.eigvalsh(standardized)[:, 0], dtype=float)


def _unbounded(problem: Objective, lam: float, W: Floats) -> ValueError:
    k = int(_lowest_eigenvalues(problem, W).argmin())
    label, lowest = problem.names.label(k), _lowest_eigenvalues(problem, problem.covariances)[k]
    if lowest > ROUNDING:
        return ValueError(
            f"At λ = {lam:.4g} the objective is unbounded: {type(problem.penalty.norm).__name__} "
            f"falls faster than the misfit rises as the precision of {label} grows. Lower λ, or "
            "bound the penalty below."
        )
    if lowest < -ROUNDING:
        free = "" if problem.penalty.free is None else "free fewer edges, "
        return ValueError(
            f"The covariance of {label} is indefinite, and at λ = {lam:.4g} the objective is "
            f"unbounded, or too nearly so to solve. Raise λ, {free}add a ridge, or clip the "
            "matrix's negative eigenvalues."
        )
    if problem.penalty.free is None and not problem.penalty.grouped:
        return SingularCovarianceError(
            Message(
                f"The covariance of {label} is singular (too few rows, or collinear features), and "
                f"{type(problem.penalty.norm).__name__} leaves too much free to repair that, so "
                "the objective is unbounded.",
                ADD_A_RIDGE,
            )
        )
    direction = np.abs(np.linalg.eigh(unit_diagonal(W[k]))[1][:, 0])
    involved = np.flatnonzero(direction > 0.01 * direction.max())
    listed = ", ".join(problem.names.feature(j) for j in involved[:_MOST_NAMES])
    if len(involved) > _MOST_NAMES:
        listed += ", …"
    return SingularCovarianceError(
        f"The unpenalised edges have no maximum-likelihood answer: {label} has too few rows for "
        f"them, or collinear features ({listed}). Penalise some of those edges (a positive weight, "
        "and λ > 0), or add a ridge."
    )


def diagonal_start(problem: Objective, lam: float) -> Start | None:
    """Return the cold start: a diagonal Θ, and W as near to the diagonal of S as is feasible.

    That W lies between a positive definite matrix and S. So it is positive definite if S is
    positive semidefinite and the penalty leaves any room; otherwise there is no such start.
    """
    if not problem.semidefinite or not problem.penalty.separable:
        return None
    S, penalty = problem.covariances, problem.penalty
    level = problem.screening.top_level
    step = min(lam / level, 1.0) if level else 1.0
    if penalty.l1 and penalty.free is None:  # λ₁ leaves room of its own
        pulls = np.abs(np.triu(problem.counts[:, None, None] * S, 1))
        pulls /= 1 if penalty.weights is None else penalty.weights
        step = max(step, penalty.l1 / max(pulls.max(), penalty.l1))
    if not step:
        return None
    covariances = S * (1 - step)
    diagonals(covariances)[...] = problem.variances
    feasible = dual_point(problem, covariances, lam)[0] if problem.latent else covariances
    return Start(diagonal_matrices(1 / problem.variances), feasible)
