"""Runnable checks of the paper's theorems: `theorem1` and `theorem2` are also scripts."""

from sqda.theory_checks.prediction import recovery_probability, rows_needed

__all__ = ["recovery_probability", "rows_needed"]
