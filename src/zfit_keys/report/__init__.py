"""Plots of results. Nothing here loads TensorFlow."""

from .shapes import plot_contours, plot_cumulative, plot_difference, plot_shape
from .studies import plot_band, plot_pulls

__all__ = ["plot_band", "plot_contours", "plot_cumulative", "plot_difference", "plot_pulls", "plot_shape"]
