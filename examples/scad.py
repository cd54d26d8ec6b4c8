"""
SCAD, by reweighting
====================

The group lasso shrinks strong edges as much as weak ones. SCAD does not: its slope is λ for a small
edge, and falls to 0 for a large one. It is concave, so no convex solver takes it. But its tangent
is a group lasso with a weight for each edge. So solve, set the weights to SCAD's slopes at that
answer, and repeat (Fan, Feng and Wu, 2009).
"""

import matplotlib.pyplot as plt
import numpy as np

from sqda.solvers import Problem, solve

# %%
# SCAD is written in an edge's size, ‖θ_ij‖₂. It bends at ``knee``, and is flat from 3.7 times that.

KNEE, FLAT = 0.12, 3.7


def slopes(sizes: np.ndarray) -> np.ndarray:
    return np.clip((FLAT * KNEE - sizes) / ((FLAT - 1) * KNEE), 0, 1)


def scad(sizes: np.ndarray) -> np.ndarray:
    capped = np.minimum(sizes, FLAT * KNEE)
    return capped - np.maximum(capped - KNEE, 0) ** 2 / (2 * (FLAT - 1) * KNEE)


# %%
# Two classes of 300 rows share a chain of 12 features.

rng, p = np.random.default_rng(0), 12
neighbours = np.eye(p, k=1) + np.eye(p, k=-1)
truth = np.array([np.eye(p) - size * neighbours for size in (0.45, 0.3)])
X = np.vstack([rng.multivariate_normal(np.zeros(p), np.linalg.inv(T), 300) for T in truth])
y = np.repeat([0, 1], 300)

# %%
# The first round has weights of 1, so it is the group lasso. Each round lowers the SCAD objective.
# A round's gap certifies its own convex problem; of SCAD's, the result is a local minimum.

plain = Problem.from_samples(X, y)
lam = 0.2 * plain.lam_max
weights, objectives, rounds = np.ones((p, p)), [], []
for _ in range(6):
    theta = solve(Problem.from_samples(X, y, weights=weights), lam, tol=1e-10).precisions
    sizes = np.linalg.norm(theta, axis=0) * (1 - np.eye(p))
    weights = slopes(sizes)
    rounds.append(theta)
    objectives.append(plain.objective(theta, 0) + lam * scad(sizes).sum())
    print(f"SCAD objective {objectives[-1]:.2f}, with {np.count_nonzero(sizes) // 2} edges")

# %%
# The strong edges come back to their true size.

i, j = np.triu_indices(p, 1)
figure, ax = plt.subplots(figsize=(6.5, 3.2), layout="constrained")
order = np.argsort(j - i, kind="stable")
ax.plot(np.linalg.norm(truth, axis=0)[i, j][order], "k_", markersize=8, label="truth")
for name, theta, look in (("group lasso", rounds[0], "C1x"), ("SCAD", rounds[-1], "C0.")):
    ax.plot(np.linalg.norm(theta, axis=0)[i, j][order], look, label=name)
ax.set(xlabel="pair of features, the chain's first", ylabel="size of the edge")
legend = ax.legend(frameon=False)
