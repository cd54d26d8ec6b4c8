"""Matplotlib figures from arrays and tables."""

from sqda.figures.models import dendrogram

__all__ = ["dendrogram"]
