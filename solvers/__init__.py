"""The convex problem behind SQDA, its certificate and its solvers."""

from sqda.solvers.problem import Certificate, Problem
from sqda.solvers.result import Result
from sqda.solvers.screening import BlockTooLargeError
from sqda.solvers.solving import solve, solve_path

__all__ = ["BlockTooLargeError", "Certificate", "Problem", "Result", "solve", "solve_path"]
