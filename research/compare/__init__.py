"""The solver benchmark."""

from sqda.compare.comparison import compare_scaling, compare_solvers
from sqda.compare.workloads import Workload, load_workload

__all__ = ["Workload", "compare_scaling", "compare_solvers", "load_workload"]
