"""
Your own penalty
================

The paper charges an edge for the length of its classes' entries. The ℓ∞ norm charges for the
largest, so that once one class has paid for an edge, the others have it free.
"""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_iris

from sqda import SQDA
from sqda.solvers import EdgeNorm, Problem, solve
from sqda.theory_checks.theorem1 import check_theorem1

# %%
# A norm has three methods: its value, its proximal step, and the same norm in CVXPY. The classes
# lie along the first axis. The certificate and the screening follow from these.


class MaxNorm(EdgeNorm):
    def value(self, v: np.ndarray) -> np.ndarray:
        return np.abs(v).max(axis=0)

    def prox(self, v: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        # Clip at the height that cuts a total of t off the largest entries.
        sums = np.sort(np.abs(v), axis=0)[::-1].cumsum(axis=0)
        height = ((sums - t) / np.ones_like(v).cumsum(axis=0)).max(axis=0, initial=0)
        return np.clip(v, -height, height)

    def expression(self, v: Any) -> Any:
        return cp.max(cp.abs(v), axis=0)


# %%
# ``Problem`` first tries the three against each other. CVXPY then uses only ``expression``, and
# ADMM only ``prox``, so their agreement is a real check.

X, y = load_iris(return_X_y=True)
problem = Problem.from_samples(X, y, norm=MaxNorm())
reference, admm = (solve(problem, 0.2 * problem.lam_max, name) for name in ("cvxpy", "admm"))
print(f"F = {reference.objective:.3f} by CVXPY, and {admm.objective:.3f} by ADMM")

# %%
# The norm pulls the classes' entries of an edge to one size, where the paper's keeps them apart.

paper = solve(Problem.from_samples(X, y), 0.2 * problem.lam_max)
figure, axes = plt.subplots(1, 2, figsize=(7, 3), sharey=True, layout="constrained")
for ax, result, title in zip(axes, (paper, admm), ("group norm", "max norm"), strict=True):
    i, j = result.edges.T
    for k, (marker, color) in enumerate(zip("o+x", ("#0072B2", "#D55E00", "#009E73"), strict=True)):
        pairs = [f"{a}–{b}" for a, b in result.edges]
        sizes = np.abs(result.precisions[k, i, j])
        ax.plot(pairs, sizes, marker, color=color, fillstyle="none", label=f"class {k}")
    ax.set(title=title, xlabel="edge")
axes[0].set(ylabel="size of the entry", ylim=(0, None))
legend = axes[1].legend(frameon=False)

# %%
# The classifiers take the norm, and so does the check of Theorem 1.

model = SQDA(0.2, norm=MaxNorm()).fit(X, y)
print(model.graph(), f"and a training accuracy of {model.score(X, y):.2f}")

verdicts = check_theorem1(quick=True, norm=MaxNorm())
for verdict in verdicts:
    print(f"{verdict.claim}: {verdict.evidence}")
