"""The maximum-likelihood precisions that have a given graph."""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers import Auto, Problem
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.driver import solve_block
from sqda.solvers.linalg import diagonals

# The correlations are shrunk by this share, so that the fit exists however few the rows.
_SHRINKAGE = 1e-3
_TOL = 1e-5


def refit(problem: Problem, precisions: BlockDiagonal) -> BlockDiagonal:
    """Return each class's unpenalised fit, with zeros wherever its `precisions` have them."""
    blocks = []
    for features, matrices in precisions.blocks:
        pairs = zip(problem.block(features), matrices, strict=True)
        blocks.append(Block(features, np.stack([_fit(S, theta) for S, theta in pairs])))
    return BlockDiagonal.assemble(1 / problem.variances, blocks)


def _fit(covariance: Floats, pattern: Floats) -> Floats:
    shrunk = (1 - _SHRINKAGE) * covariance
    diagonals(shrunk)[...] = diagonals(covariance)
    problem = Problem(shrunk[None], [1], weights=np.where(pattern, 1, np.inf))
    fit: Floats = solve_block(problem, 0.0, Auto(), _TOL).precisions[0]
    return fit
