r"""
A hub penalty, from its equation to a picture
=============================================

A hub is a feature that is joined to many others. Tan, London, Mohan, Lee, Fazel and Witten (2014)
look for hubs by splitting the precision into single edges Z and hubs' columns V:

.. math::

    f(\Theta) = \min_{Z + V + V^T = \Theta} \lVert Z \rVert_1 + a \lVert V \rVert_1
        + b \sum_j \lVert V_j \rVert_2 .

The diagonals are free. A column's norm ties many pairs together, so this is a ``MatrixPenalty``.
"""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from sqda.solvers import MatrixPenalty, Problem, solve

# %%
# The expression is all that it takes. It is minimised over any variables that it makes, here V.


class Hubs(MatrixPenalty):
    def expression(self, thetas: list[Any]) -> Any:
        (theta,) = thetas
        pairs = 1 - np.eye(theta.shape[0])
        V = cp.multiply(pairs, cp.Variable(theta.shape))
        Z = cp.multiply(pairs, theta) - V - V.T
        return cp.sum(cp.abs(Z)) + 0.2 * cp.sum(cp.abs(V)) + 3 * cp.sum(cp.norm(V, 2, axis=0))


# %%
# Draw 150 rows of 20 features. Features 4 and 13 are hubs, and no other two are joined.

rng, p = np.random.default_rng(0), 20
spokes = np.zeros((p, p))
spokes[:, [4, 13]] = 0.16 * rng.choice([-1, 1], (p, 2))
np.fill_diagonal(spokes, 0)
truth = np.eye(p) + spokes + spokes.T
X = rng.multivariate_normal(np.zeros(p), np.linalg.inv(truth), 150)
S, counts = [np.corrcoef(X.T)], [len(X)]

# %%
# CVXPY solves the whole model at once. ADMM alternates between the likelihood and the penalty.
# Each answer has its own duality gap.

problem = Problem(S, counts, norm=Hubs())
lam = 0.5 * problem.lam_max
reference, admm = (solve(problem, lam, solver, tol=1e-8) for solver in ("cvxpy", "admm"))
print(f"CVXPY: F = {reference.objective:.4f}, gap {reference.gap:.0e}")
print(f"ADMM:  F = {admm.objective:.4f}, gap {admm.gap:.0e}")

# %%
# Beside it goes the graphical lasso, at the same share of its own λ_max. The hub penalty takes in
# most of a column or none of it, and so a feature that it mistakes for a hub brings many edges.

plain = Problem(S, counts)
graphs = {
    "truth": truth != 0,
    "graphical lasso": solve(plain, 0.5 * plain.lam_max).precisions[0] != 0,
    "hub penalty": admm.precisions[0] != 0,
}

figure, axes = plt.subplots(1, 3, figsize=(8, 3.2), sharey=True, layout="constrained")
for ax, (name, graph) in zip(axes, graphs.items(), strict=True):
    edges = np.triu(graph, 1)
    n_true = np.count_nonzero(edges & graphs["truth"])
    ax.imshow(edges | edges.T, cmap="Greys")
    ax.set_title(f"{name}\n{n_true} true edges, {edges.sum() - n_true} false", fontsize=10)
    ax.set(xticks=[0, 4, 13, 19], yticks=[0, 4, 13, 19], xlabel="feature")
label = axes[0].set_ylabel("feature")
