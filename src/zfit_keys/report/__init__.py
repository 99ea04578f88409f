"""Plots of results. Nothing here loads TensorFlow."""

__all__: list[str] = []
