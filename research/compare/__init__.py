"""The solver race. The other modules are benchmarks to run as scripts."""

from sqda.compare.race.comparison import Comparison, compare_solvers
from sqda.compare.race.scaling import compare_scaling
from sqda.compare.race.workloads import Workload, load_workload

__all__ = ["Comparison", "Workload", "compare_scaling", "compare_solvers", "load_workload"]
