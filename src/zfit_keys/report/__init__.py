"""Plots of results. Nothing here loads TensorFlow."""

from .studies import plot_band, plot_pulls

__all__ = ["plot_band", "plot_pulls"]
