"""Runnable checks of Theorems 1 and 2."""
