"""What all estimators share: inputs, parameters, the rows' summary, folds, and the fitted model."""
