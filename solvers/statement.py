"""The objective F as a CVXPY model, for the reference solver and for `Problem.to_cvxpy`."""

from typing import Any

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.penalty import Penalty


def state_model(S: Floats, n: Floats, penalty: Penalty, lam: Any) -> tuple[Any, list[Any]]:
    """Return the model, and its K symmetric variables. `lam` is a number or a CVXPY parameter."""
    import cvxpy

    cp: Any = cvxpy
    p = S.shape[1]
    thetas = [cp.Variable((p, p), symmetric=True, name=f"theta_{k}") for k in range(len(n))]
    objective = sum(
        n_k * (cp.sum(cp.multiply(S_k, theta)) - cp.log_det(theta))
        for n_k, S_k, theta in zip(n, S, thetas, strict=True)
    )

    def entries(pairs: tuple[Any, ...]) -> Any:
        return cp.vstack([theta[pairs] for theta in thetas])

    weights = np.triu(np.broadcast_to(penalty.finite_weights, (p, p)), 1)
    if weights.any():
        # A norm is homogeneous, so the weights may go inside it. Each pair counts twice.
        edges = cp.multiply(2 * weights[weights > 0][None], entries(weights.nonzero()))
        objective += lam * cp.sum(penalty.norm.expression(edges))
        if penalty.l1:
            objective += penalty.l1 * cp.sum(cp.abs(edges))
    constraints = []
    if penalty.forbidden is not None:
        constraints.append(entries(np.triu(penalty.forbidden).nonzero()) == 0)
    return cp.Problem(cp.Minimize(objective), constraints), thetas
