"""
CVXPY against ADMM
==================

Solve one problem in two ways, and let the duality gap, not either solver, say who is right.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from sqda.solvers import Problem, solve

X, y = load_wine(return_X_y=True)
problem = Problem.from_samples(scale(X), y)
lam = 0.3 * problem.lam_max

# %%
# A problem holds each class's covariance and size. At ``lam_max`` no edge is left, so λ is best
# given as a share of it. CVXPY states the objective as it is written, and serves as the reference.

results = {name: solve(problem, lam, name, tol=1e-8) for name in ("cvxpy", "admm")}
for name, result in results.items():
    print(f"{name}: objective {result.objective:.5f}, gap {result.gap:.0e}")

# %%
# The problem can grade anybody's answer. For a rough one, the gap lies above the true distance from
# the optimum, and is computed without knowing that optimum.

rough = solve(problem, lam, "admm", tol=1e-2)
certificate = problem.certify(rough.precisions, lam, rough.covariances)
distance = (certificate.objective - results["cvxpy"].objective) / problem.size
print(f"true distance {distance:.1e}, gap {certificate.gap:.1e}")

# %%
# The two agree on the edges, and on the pairs that are none. A conic solver leaves small numbers
# there, which one short proximal step turns into exact zeros.

i, j = np.triu_indices(problem.n_features, 1)
sizes = {name: np.linalg.norm(r.precisions[:, i, j], axis=0) for name, r in results.items()}
order = np.argsort(-sizes["cvxpy"])
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(sizes["cvxpy"][order], "o", color="#0072B2", fillstyle="none", label="CVXPY")
ax.plot(sizes["admm"][order], ".", color="#D55E00", label="ADMM")
ax.set_yscale("symlog", linthresh=1e-3)
ax.set(xlabel="pairs of features, the strongest first", ylabel=r"$\Vert\theta_{ij}\Vert_2$")
ax.set(ylim=(-3e-4, 30))
legend = ax.legend(frameon=False)
