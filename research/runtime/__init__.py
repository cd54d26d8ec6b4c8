"""What every layer may use: workers, progress, memory limits, messages and array types."""
