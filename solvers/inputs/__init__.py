"""What a problem is made from: rows, their covariances, and the checks of both."""
