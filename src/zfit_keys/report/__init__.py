"""Plots of results. Nothing here loads TensorFlow."""

from .analyses import plot_cut, plot_limit, plot_posterior, plot_roc, plot_scores, plot_statistic
from .shapes import plot_contours, plot_cumulative, plot_difference, plot_shape
from .studies import plot_band, plot_pulls

__all__ = [
    "plot_band",
    "plot_contours",
    "plot_cumulative",
    "plot_cut",
    "plot_difference",
    "plot_limit",
    "plot_posterior",
    "plot_pulls",
    "plot_roc",
    "plot_scores",
    "plot_shape",
    "plot_statistic",
]
