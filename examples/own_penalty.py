"""
Penalties that are not norms
============================

Any convex function of a pair's entries can be the penalty. Here are two: ridge fusion, which pulls
the classes' entries together, and the constraint that no partial correlation be negative.
"""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from sqda import SQDA
from sqda.solvers import EdgePenalty, Problem, solve, solve_path
from sqda.theory_checks.theorem1 import check_theorem1

# %%
# A penalty needs only its expression in CVXPY. With its value and its proximal step too, it is much
# faster. The classes lie along the first axis. Ridge fusion is the squared distance of the entries
# from their mean, and its step shrinks that distance.


class RidgeFusion(EdgePenalty):
    def value(self, v: np.ndarray) -> np.ndarray:
        return ((v - v.mean(axis=0)) ** 2).sum(axis=0)

    def prox(self, v: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        mean = v.mean(axis=0)
        return mean + (v - mean) / (1 + 2 * t)

    def expression(self, v: Any) -> Any:
        centring = np.eye(v.shape[0]) - 1 / v.shape[0]
        return cp.sum(cp.square(centring @ v), axis=0)


# %%
# A constraint is a value of infinity, and its step is the nearest point that meets it. A partial
# correlation has the opposite sign of its entry, so here no entry may be positive.


class NoNegativeEdges(EdgePenalty):
    def value(self, v: np.ndarray) -> np.ndarray:
        return np.where((v <= 0).all(axis=0), 0, np.inf)

    def prox(self, v: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        return np.minimum(v, 0)

    def expression(self, v: Any) -> Any:
        return cp.transforms.indicator([v <= 0])


# %%
# ``Problem`` first tries the three against each other. CVXPY's model is built from ``expression``,
# and ADMM uses only ``prox``, so their agreement is a real check. The classes are unequal in size.

X, y = load_wine(return_X_y=True)
X = scale(X[:, :7])
problems = {
    type(penalty).__name__: Problem.from_samples(X, y, norm=penalty)
    for penalty in (RidgeFusion(), NoNegativeEdges())
}
answers = {}
for name, problem in problems.items():
    answers[name] = [solve(problem, 10.0, solver, tol=1e-8) for solver in ("cvxpy", "admm")]
    reference, admm = answers[name]
    print(f"{name}: F = {reference.objective:.3f} by CVXPY, and {admm.objective:.3f} by ADMM")

# %%
# Ridge fusion never makes two entries equal, so no λ removes an edge, and ``lam_max`` is infinite.
# ``lam_scale``, which is then the group norm's λ_max, gives a scale for λ. The constraint makes its
# own zeros, whatever λ is.

fusion = problems["RidgeFusion"]
lams = fusion.lam_scale * np.geomspace(0.01, 100, 15)
entries = np.array([result.precisions[:, 5, 6] for result in solve_path(fusion, lams)])
constrained = answers["NoNegativeEdges"][1]
print(f"The constraint keeps {len(constrained.edges)} of 21 edges")

figure, ax = plt.subplots(figsize=(5, 3.2), layout="constrained")
for k, color in enumerate(("#0072B2", "#D55E00", "#009E73")):
    ax.semilogx(lams, entries[:, k], color=color, label=f"class {k}")
ax.set(xlabel="λ", ylabel="entry for phenols and flavanoids")
legend = ax.legend(frameon=False)

# %%
# The classifiers take either penalty, and so does the check of Theorem 1.

model = SQDA(0.5, norm=NoNegativeEdges()).fit(X, y)
print(model.graph(), f"and a training accuracy of {model.score(X, y):.2f}")

verdicts = check_theorem1(quick=True, norm=NoNegativeEdges())
for verdict in verdicts:
    print(f"{verdict.claim}: {verdict.evidence}")
