"""The convex problem behind SQDA, its penalties, its certificate and its solvers."""

import sys

from sqda.solvers.contract import check_solver
from sqda.solvers.inputs.checks import SingularCovarianceError
from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.auto import Auto
from sqda.solvers.methods.cd import CoordinateDescent
from sqda.solvers.methods.gradient import DualGradient
from sqda.solvers.methods.newton import Newton
from sqda.solvers.methods.reference import Reference
from sqda.solvers.paths import solve, solve_path
from sqda.solvers.penalties import norms
from sqda.solvers.penalties.edge_penalty import EdgeNorm, EdgePenalty
from sqda.solvers.penalties.matrix_penalty import MatrixPenalty
from sqda.solvers.penalties.norms import DifferenceNorm, FusedNorm, GroupNorm
from sqda.solvers.problem import Certificate, Problem
from sqda.solvers.result import Result
from sqda.solvers.screening.splitting import BlockTooLargeError
from sqda.solvers.solver import Iterate, Solver, Start

# The `joblib.dump`s of earlier releases look for this module here.
sys.modules["sqda.solvers.norms"] = norms

__all__ = [
    "ADMM",
    "Auto",
    "BlockTooLargeError",
    "Certificate",
    "CoordinateDescent",
    "DifferenceNorm",
    "DualGradient",
    "EdgeNorm",
    "EdgePenalty",
    "FusedNorm",
    "GroupNorm",
    "Iterate",
    "MatrixPenalty",
    "Newton",
    "Problem",
    "Reference",
    "Result",
    "SingularCovarianceError",
    "Solver",
    "Start",
    "check_solver",
    "solve",
    "solve_path",
]
