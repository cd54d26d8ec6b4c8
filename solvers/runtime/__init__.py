"""What a long computation needs around it: workers, progress reports and memory limits."""
