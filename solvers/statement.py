"""The problem in CVXPY. This is the reference, to which every other solver is held.

`state_objective` is F itself. `state_model` hands it to users, in the data's units, and
`methods.reference` to a conic solver, in units that suit one.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.matrix_penalty import WholePenalty


def state_objective(
    S: Floats, n: Floats, thetas: list[Any], edges: Any, h: Any, w: Floats, lam: Any, l1: float
) -> Any:
    """Return F = Σ_k n_k (tr(S_k Θ_k) − log det Θ_k) + Σ_{i≠j} w_ij (λ h(θ_ij) + λ₁ ‖θ_ij‖₁).

    `edges` has a column θ_ij for each pair i < j. The paper's h is cp.norm(edges, 2, axis=0).
    """
    misfit = 0
    for n_k, S_k, theta_k in zip(n, S, thetas, strict=True):
        misfit += n_k * (cp.trace(S_k @ theta_k) - cp.log_det(theta_k))
    if not edges.size:
        return misfit
    penalty = lam * h(edges)
    if l1:
        penalty += l1 * cp.sum(cp.abs(edges), axis=0)
    return misfit + 2 * cp.sum(cp.multiply(w, penalty))  # a pair counts as (i, j) and as (j, i)


def state_model(problem: Objective, lam: float) -> tuple[Any, list[Any]]:
    """Return the CVXPY problem that minimises F, and its variables Θ_k."""
    S, n, penalty = problem.covariances, problem.counts, problem.penalty
    thetas, sparse, price = state_variables(problem, n, np.ones(problem.variances.shape))
    i, j, w = penalty.weighted_pairs(problem.n_classes, problem.n_features)
    edges = entries(sparse, i, j)
    F = state_objective(S, n, thetas, edges, penalty.norm.expression, w, lam, penalty.l1)
    f, constraints = state_rest(problem, sparse)
    return cp.Problem(cp.Minimize(F + price + lam * f), constraints), thetas


def state_variables(
    problem: Objective, n: Floats, variances: Floats
) -> tuple[list[Any], list[Any], Any]:
    """Return the Θ_k, the matrices A_k = Θ_k + L_k that are penalised, and the price of the L_k.

    Without latent variables L is 0. Each feature of a class is in units of its `variances`.
    """
    K, p = variances.shape
    thetas = [cp.Variable((p, p), symmetric=True, name=f"theta_{k}") for k in range(K)]
    if not problem.latent:
        return thetas, thetas, 0
    L = [cp.Variable((p, p), PSD=True, name=f"low_rank_{k}") for k in range(K)]
    price = problem.latent * sum(n[k] * cp.diag(L[k]) @ (1 / variances[k]) for k in range(K))
    return thetas, [thetas[k] + L[k] for k in range(K)], price


def state_rest(problem: Objective, sparse: list[Any]) -> tuple[Any, list[Any]]:
    """Return what is no sum over edges: any `MatrixPenalty`, and the constraints."""
    penalty = problem.penalty
    if isinstance(penalty, WholePenalty):
        return penalty.stated.state(sparse)
    if penalty.forbidden is None:
        return 0, []
    return 0, [entries(sparse, *np.triu(penalty.forbidden).nonzero()) == 0]


def entries(matrices: list[Any], i: Indices, j: Indices) -> Any:
    """Return the classes' entries of some pairs, (K, E)."""
    if not len(i):
        return np.empty((len(matrices), 0))
    return cp.vstack([matrix[i, j] for matrix in matrices])
