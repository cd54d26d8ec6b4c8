"""Sparse quadratic discriminant analysis and community Bayes."""
