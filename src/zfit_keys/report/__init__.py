"""Plots of results. Every one takes the keywords of `PlotOptions`. Importing this loads no TensorFlow."""

from .efficiencies import plot_efficiency
from .fits import plot_asymmetry, plot_fit
from .impacts import plot_impacts
from .inference import plot_contour, plot_correlation, plot_scan
from .limits import plot_limit, plot_statistic
from .options import PlotOptions
from .posteriors import plot_posterior
from .responses import plot_response
from .search_plot import plot_search
from .selections import plot_cut, plot_roc, plot_scores
from .shapes import plot_band, plot_contours, plot_cumulative, plot_difference, plot_shape
from .templates import plot_templates
from .toys import plot_pulls

__all__ = [
    "PlotOptions",
    "plot_asymmetry",
    "plot_band",
    "plot_contour",
    "plot_contours",
    "plot_correlation",
    "plot_cumulative",
    "plot_cut",
    "plot_difference",
    "plot_efficiency",
    "plot_fit",
    "plot_impacts",
    "plot_limit",
    "plot_posterior",
    "plot_pulls",
    "plot_response",
    "plot_roc",
    "plot_scan",
    "plot_scores",
    "plot_search",
    "plot_shape",
    "plot_statistic",
    "plot_templates",
]
