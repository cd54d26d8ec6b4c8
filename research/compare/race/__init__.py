"""The solver race: workloads, contenders, and one stopwatch for them all."""
