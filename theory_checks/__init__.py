"""Runnable checks of the paper's theorems: `theorem1` and `theorem2` are also scripts."""

from sqda.theory_checks.prediction import recovery_probability, rows_needed
from sqda.theory_checks.verdicts import Verdict

__all__ = ["Verdict", "recovery_probability", "rows_needed"]
