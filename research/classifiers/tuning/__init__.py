"""Cross-validation: folds and their paths, scores, two searches, and the choice of a candidate."""
