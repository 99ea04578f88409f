"""Nodes, data, constraints and the likelihood, on arrays. Nothing here imports zfit or TensorFlow."""
