"""Bins, or rounded values, as finer points whose content follows a smooth curve."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .cubic import Cubic
from .points import Points

# Each bin is cut into so many parts, unless that would make more points than are wanted.
_MOST_PARTS = 16
_POINTS_WANTED = 2**15
# Bins that are closer than this share of their width touch.
_TOUCHING = 1e-3
# A spline that differs from the monotonic curve by more than this share of a part's content is ringing.
_RINGING = 0.3
# Every part gets at least this share of the whole, so that an empty bin can be divided too.
_LEAST_SHARE = 1e-12


def spread_bins(lower: Array, upper: Array, weight: Array, variance: Array, count: Array) -> Points:
    """Sorted, disjoint bins as finer points.

    Each bin keeps its content. Inside it the content follows a smooth, monotonic cumulative curve, so
    that the binning neither shows as steps nor widens a peak.
    """
    parts = int(np.clip(_POINTS_WANTED // len(weight), 1, _MOST_PARTS))
    width = upper - lower
    edges = lower[:, None] + width[:, None] * np.linspace(0, 1, parts + 1)
    shares = _shares(lower, upper, np.abs(weight), edges)
    weights, variances, counts = ((shares * column[:, None]).ravel() for column in (weight, variance, count))
    centres = (edges[:, 1:] + edges[:, :-1]).ravel() / 2
    return Points(centres, weights, variances, counts, np.repeat(width / parts, parts))


def coarse_bins(points: Points) -> Array | None:
    """The edges of the bins that `spread_bins` divided; None for events, or for bins too fine to matter."""
    if not points.extent.all() or len(points) > _POINTS_WANTED // 2:
        return None
    lower, upper = points.x - points.extent / 2, points.x + points.extent / 2
    ends = np.unique([*lower[::_MOST_PARTS], *upper[_MOST_PARTS - 1 :: _MOST_PARTS], upper[-1]])
    return ends[np.diff(ends, prepend=-np.inf) > _TOUCHING * points.extent.min()]


def _shares(lower: Array, upper: Array, content: Array, edges: Array) -> Array:
    """How each bin's content is shared among its parts, which lie between a row of `edges`."""
    width = upper - lower
    gathered = np.cumsum(content)
    after_gap = np.append(True, lower[1:] - upper[:-1] > _TOUCHING * width[1:])
    is_knot = np.column_stack([after_gap, width > 0])
    knots = np.column_stack([lower, upper])[is_knot]
    below = np.column_stack([gathered - content, gathered])[is_knot]
    shares = np.maximum(np.diff(Cubic.through(knots, below)(edges), axis=1), 0)
    if shares.shape[1] > 1:
        from scipy.interpolate import CubicSpline

        # A spline is the more accurate, but it rings beside a step; the monotonic curve serves there.
        smoother = np.diff(CubicSpline(knots, below)(edges), axis=1)
        calm = np.all(np.abs(smoother - shares) < _RINGING * shares, axis=1)
        shares = np.where(calm[:, None], smoother, shares)
    shares += _LEAST_SHARE * gathered[-1]
    return shares / shares.sum(axis=1, keepdims=True)
