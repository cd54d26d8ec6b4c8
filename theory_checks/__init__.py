"""Runnable checks of the paper's theorems: `theorem1` and `theorem2` are also scripts."""

from sqda.theory_checks.own_design import plot_recovery, simulate_recovery
from sqda.theory_checks.prediction import recovery_probability, rows_needed
from sqda.theory_checks.verdicts import Verdict

__all__ = ["Verdict", "plot_recovery", "recovery_probability", "rows_needed", "simulate_recovery"]
