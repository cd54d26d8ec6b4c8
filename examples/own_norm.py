"""Your own penalty: the ℓ∞ norm charges an edge for its largest entry among the classes."""

from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.datasets import load_iris

from sqda import SQDA
from sqda.solvers import EdgeNorm, Problem, solve
from sqda.theory_checks.theorem1 import check_theorem1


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


X, y = load_iris(return_X_y=True)
problem = Problem.from_samples(X, y, norm=MaxNorm())
reference, admm = (solve(problem, 0.2 * problem.lam_max, name) for name in ("cvxpy", "admm"))
print(f"F = {reference.objective:.3f} by CVXPY, and {admm.objective:.3f} by ADMM")

model = SQDA(0.2, norm=MaxNorm()).fit(X, y)
print(model.graph(), f"and a training accuracy of {model.score(X, y):.2f}")

verdicts = check_theorem1(quick=True, norm=MaxNorm())
for verdict in verdicts:
    print(f"{verdict.claim}: {verdict.evidence}")
