"""Your own solver: proximal gradient, which takes any norm, in the race against ours."""

from collections.abc import Iterator

import numpy as np

from sqda.compare import compare_solvers, load_workload
from sqda.solvers import Iterate, Problem, Solver, Start, check_solver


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
            if (
                n_iter % 10 == 0
            ):  # the problem grades each offer, and stops us once one is certified
                yield Iterate(theta, None, n_iter)


check_solver(ProximalGradient())
race = compare_solvers([load_workload("iris")], "sqda-race", ["auto", ProximalGradient()])
print(race.table[["solver", "status", "s to 1e-06", "gap"]])
