"""Matplotlib figures from arrays and tables."""

from sqda.figures.trees import dendrogram

__all__ = ["dendrogram"]
