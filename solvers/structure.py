"""The top of the path when some edges are free: their maximum-likelihood fit, and λ_max.

That fit is optimal for as long as its u = n (W − S) stays in the dual ball.
"""

from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.solvers.block_solving import solve_block
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.methods.auto import Auto
from sqda.solvers.penalty import Penalty
from sqda.solvers.problem import Problem
from sqda.solvers.screening import split
from sqda.solvers.starts import Solved

# λ_max is only as accurate as W, whose error is the square root of the gap.
_GAP = 1e-14


@dataclass(frozen=True)
class Solution:
    """Θ and its feasible W at one λ, by blocks."""

    lam: float
    precisions: BlockDiagonal
    covariances: BlockDiagonal

    def take(self, features: Indices) -> Solved:
        """Return the part on these sorted features, which split no block."""
        return Solved(self.lam, self.precisions.take(features), self.covariances.take(features))


def fit_free_edges(problem: Problem) -> Solution:
    """Return the solution at λ_max."""
    levels = problem.forest.levels
    # Between the components of the free edges W is 0, so there the forest has the levels.
    lam_max = float(levels[levels < np.inf].max(initial=0.0))
    thetas, duals = [], []
    for features in split(problem, lam_max, screen=True):
        part = problem.take(features)
        pattern = np.where(part.penalty.weights == 0, 0, np.inf)
        np.fill_diagonal(pattern, 1)
        answer, _ = solve_block(
            part.replaced(penalty=Penalty(0.0, pattern)), None, 0.0, Auto(), _GAP
        )
        u = part.counts[:, None, None] * (answer.covariances - part.covariances)
        lam_max = max(lam_max, float(part.penalty.levels(u, slice(None), slice(None)).max()))
        thetas.append(Block(features, answer.precisions))
        duals.append(Block(features, answer.covariances))
    return Solution(
        lam_max,
        BlockDiagonal.assemble(1 / problem.variances, thetas),
        BlockDiagonal(problem.variances, tuple(duals)),
    )
