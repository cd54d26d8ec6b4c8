"""What the reports, their pictures and the benchmarks all count as significant, and as stable."""

SIGNIFICANT = 0.05
STABLE = 0.8
