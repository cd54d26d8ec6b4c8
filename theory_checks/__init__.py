"""Runnable checks of the paper's theorems: `theorem1` and `theorem2` are also scripts."""
