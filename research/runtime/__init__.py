"""What every layer may use: workers, progress, memory limits, warnings and array types."""
