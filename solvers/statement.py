"""The objective F as a CVXPY model, for the reference solver and for `Problem.to_cvxpy`."""

from typing import Any, NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.penalties.edge_penalty import EdgeNorm
from sqda.solvers.penalties.penalty import Penalty


class Statement(NamedTuple):
    """A CVXPY problem, and the expressions of its K matrices Θ_k and of any L_k.

    Any `multipliers` are the penalised pairs, their factors, and the constraint whose dual value
    those turn into u.
    """

    model: Any
    precisions: list[Any]
    low_rank: list[Any]
    multipliers: tuple[tuple[Any, ...], Floats, Any] | None


def state_model(
    S: Floats,
    n: Floats,
    penalty: Penalty,
    lam: Any,
    latent: float | None,
    units: Floats | None = None,
) -> Statement:
    """Return the model. `lam` is a number or a CVXPY parameter.

    With `units`, (K, p, p), it is the form for a conic solver. Each variable is Θ_k times those,
    which changes F by a constant; and the penalty is on a copy of the entries, to yield their u.
    """
    import cvxpy

    cp: Any = cvxpy
    K, p, _ = S.shape

    def in_data_units(variables: list[Any]) -> list[Any]:
        return [
            T if units is None else cp.multiply(1 / units[k], T) for k, T in enumerate(variables)
        ]

    variables = [cp.Variable((p, p), symmetric=True, name=f"theta_{k}") for k in range(K)]
    sparse = thetas = in_data_units(variables)
    objective = sum(
        n_k * (cp.sum(cp.multiply(S_k, theta)) - cp.log_det(T))
        for n_k, S_k, theta, T in zip(n, S, thetas, variables, strict=True)
    )
    low_rank = []
    if latent:
        low_rank = in_data_units(
            [cp.Variable((p, p), PSD=True, name=f"low_rank_{k}") for k in range(K)]
        )
        sparse = [theta + L for theta, L in zip(thetas, low_rank, strict=True)]
        objective += latent * sum(n_k * cp.trace(L) for n_k, L in zip(n, low_rank, strict=True))

    def entries(pairs: tuple[Any, ...]) -> Any:
        return cp.vstack([A[pairs] for A in sparse])

    constraints, multipliers = [], None
    weights = np.triu(np.broadcast_to(penalty.finite_weights, (p, p)), 1)
    if weights.any():
        pairs = weights.nonzero()
        edges, twice = entries(pairs), 2 * weights[pairs]  # a pair counts as (i, j) and as (j, i)
        if units is not None:
            # A norm is homogeneous, so it can see entries of about 1.
            sizes = units[:, pairs[0], pairs[1]].max(axis=0) ** isinstance(penalty.norm, EdgeNorm)
            copy = cp.Variable(edges.shape)
            constraints.append(cp.multiply(sizes[None], edges) == copy)
            edges, twice, multipliers = copy, twice / sizes, (pairs, sizes / 2, constraints[-1])
        objective += lam * cp.sum(cp.multiply(twice, penalty.norm.expression(edges)))
        if penalty.l1:
            objective += penalty.l1 * cp.sum(cp.abs(edges) @ twice)
    if penalty.forbidden is not None:
        pairs = np.triu(penalty.forbidden).nonzero()
        constraints.append(
            cp.multiply(1 if units is None else units[:, pairs[0], pairs[1]], entries(pairs)) == 0
        )
    return Statement(cp.Problem(cp.Minimize(objective), constraints), thetas, low_rank, multipliers)
