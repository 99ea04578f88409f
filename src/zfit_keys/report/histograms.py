"""Counts as points with error bars."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from ..density.arrays import Array
from .binning import usual_width

_ONE_SIGMA_TAIL = 0.5 * math.erfc(1 / math.sqrt(2))


def error_bars(counts: Array, variances: Array) -> Array:
    """Down and up: the central Poisson interval (Garwood's) of plain counts, and else √Σw²."""
    if not (np.array_equal(counts, variances) and np.array_equal(counts, np.rint(counts))):
        return np.tile(np.sqrt(np.maximum(variances, 0)), (2, 1))
    from scipy.special import gammaincinv

    lower = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), _ONE_SIGMA_TAIL), 0)
    return np.array([counts - lower, gammaincinv(counts + 1, 1 - _ONE_SIGMA_TAIL) - counts])


def draw_counts(
    ax: Axes,
    counts: Array,
    variances: Array,
    edges: Array,
    label: str | None,
    colour: str = "black",
    marker: str = "o",
    centres: Array | None = None,
    widths: Array | None = None,
) -> Array:
    """Draw the bins that hold events, each scaled to the usual width. Returns the heights of all.

    `centres` and `widths` are those of the parts of the bins in which events can lie.
    """
    filled, halves = variances > 0, np.diff(edges) / 2
    centres = edges[:-1] + halves if centres is None else centres
    scale = usual_width(edges) / (2 * halves if widths is None else np.where(widths > 0, widths, 2 * halves))
    ax.errorbar(
        centres[filled],
        (scale * counts)[filled],
        (scale * error_bars(counts, variances))[:, filled],
        None if np.allclose(scale, 1) or np.allclose(halves, halves[0], atol=0) else halves[filled],
        fmt=marker,
        color=colour,
        markersize=4 if len(counts) < 80 else 3,
        elinewidth=1,
        label=label,
        zorder=3,
    )
    ax.set_xlim(edges[0], edges[-1])
    return scale * counts


def lowest_shown(heights: Array) -> float | None:
    """Where a logarithmic axis should start, to show every filled bin but not one that nearly cancels."""
    filled = heights[heights > 0]
    return max(filled.min(), np.quantile(filled, 0.1) / 10) / 2.5 if len(filled) else None
