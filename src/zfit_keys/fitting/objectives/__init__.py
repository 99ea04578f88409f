"""The ways to evaluate a loss: in NumPy, as a traced graph, or by calling it."""
