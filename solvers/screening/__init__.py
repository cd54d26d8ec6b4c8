"""Theorem 1: the blocks into which a problem splits, found before it is solved."""
