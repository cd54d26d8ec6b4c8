"""The duality gap, which proves how close an answer is to the optimum."""
