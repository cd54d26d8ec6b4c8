"""
Your own solver
===============

Write proximal gradient descent, which takes any norm, and race it against the default.
"""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

from sqda.compare import compare_solvers, load_workload
from sqda.solvers import Iterate, Problem, Solver, Start, check_solver

# %%
# A solver only offers iterates. The problem grades each offer, and stops asking once one is
# certified. Screening, warm starts and workers come with ``solve``.


class ProximalGradient(Solver):
    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        n, theta = problem.counts[:, None, None], start.precisions
        step = np.linalg.eigvalsh(theta).min() ** 2 / n.max()
        for n_iter in range(1, 5001):
            gradient = n * (problem.covariances - np.linalg.inv(theta))
            objective, step = problem.objective(theta, lam), 1.5 * step
            while True:  # F is infinite unless Θ is positive definite, so this keeps it so
                trial = problem.penalty.prox(theta - step * gradient, lam, step)
                if problem.objective(trial, lam) <= objective + 1e-15 * abs(objective):
                    break
                step /= 2
            theta = trial
            if n_iter % 10 == 0:
                yield Iterate(theta, None, n_iter)


# %%
# ``check_solver`` is the test that ours pass: singular classes, odd units, weights and more. It
# raises an error that lists each duty that a solver fails.

check_solver(ProximalGradient())

# %%
# The race times each solver to the same accuracy, in a process of its own.

race = compare_solvers([load_workload("iris")], "sqda-race", ["auto", ProximalGradient()])
print(race.table[["solver", "status", "s to 1e-06", "gap"]])

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for (name, run), color in zip(race.iterates.groupby("solver"), ("#D55E00", "#0072B2"), strict=True):
    ax.loglog(run["seconds"], run["suboptimality"], "o-", color=color, label=name)
ax.set(xlabel="seconds", ylabel="distance from the optimum")
legend = ax.legend(frameon=False)
