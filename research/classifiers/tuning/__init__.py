"""Cross-validation: folds, the search along paths, and the choice among candidates."""
