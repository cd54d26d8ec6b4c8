"""The convex problem behind SQDA, its certificate and its solvers."""
