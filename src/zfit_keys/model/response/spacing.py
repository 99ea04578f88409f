"""Where a folding has its nodes: close enough along both axes for cubics to follow the response."""

from __future__ import annotations

import math

import numpy as np

from ..._errors import warn
from ...density.arrays import Array
from ...density.models.response import ResponseModel
from ..ranges import Range

# The error of an interpolation, as a share of the peak that a narrow line becomes.
_TOLERANCE = 1e-4
# That error is step⁴ times the fourth derivative over this: for a spline, and for a cubic through four nodes.
_SPLINE, _LOCAL_CUBIC = 384, 43
# In widths of the ridge: the step of that derivative, and the least that its fourth root is taken to be.
_PROBE, _LEAST_SHARPNESS = 0.25, 1.0
_FEWEST_CELLS, _MOST_CELLS = 48, 2**14
_SURVEY_POINTS = 2049
# Away from the ridge, the tails' features are wider by this share of the distance.
_WIDENING = 0.15


def sharpness(response: ResponseModel) -> float:
    """The fourth root of the residual density's largest fourth derivative, over its peak."""
    shape = response.shape
    true = np.quantile(response.pairs.true, np.linspace(0.02, 0.98, 9))
    first, splines = shape.axis.splines_at(shape.axis.places(np.arange(-6, 6, _PROBE)))
    density = np.exp((shape.coefficients(true)[:, first[:, None] + np.arange(4)] * splines).sum(axis=2))
    largest = (np.abs(np.diff(density, 4)).max(axis=1) / density.max(axis=1)).max()
    return max(float(largest) ** 0.25 / _PROBE, _LEAST_SHARPNESS)


def true_nodes(response: ResponseModel, scale: float) -> Array:
    ridge, (lo, hi) = response.shape.ridge, response.bounds
    even = np.linspace(0, 1, _SURVEY_POINTS)
    true = np.union1d(np.clip(ridge.axis.unstretched(even), lo, hi), np.linspace(lo, hi, _SURVEY_POINTS))
    position, width = ridge(true)
    # A change of the width moves the flanks, a few widths from the centre.
    widths_moved = (
        (np.abs(np.diff(position)) / scale + 3 * np.abs(np.diff(width))) * 2 / (width[1:] + width[:-1])
    )
    counts = widths_moved * sharpness(response) / (_SPLINE * _TOLERANCE) ** 0.25
    smooth = _FEWEST_CELLS / 2 * (np.diff(ridge.axis.stretched(true)) + np.diff(true) / (hi - lo))
    return _spread(true, np.hypot(counts, smooth))


def reconstructed_nodes(
    position: Array, width: Array, steepness: float, limits: Range, is_even: bool
) -> Array:
    """For a ridge with these positions and widths, and that `sharpness`."""
    ends = [position.argmin(), position.argmax()]
    beyond = position[ends, None] + width[ends, None] * np.outer([-1, 1], np.geomspace(1, 1e3, 30))
    x = np.concatenate([position, beyond.ravel(), np.linspace(*limits, _SURVEY_POINTS)])
    order = np.argsort(x)
    x, sizes = x[order], np.pad(width, (0, len(x) - len(width)), constant_values=np.inf)[order]
    rise = _WIDENING * (x - limits[0])
    sizes = np.minimum(
        np.minimum.accumulate(sizes - rise) + rise, np.minimum.accumulate((sizes + rise)[::-1])[::-1] - rise
    )
    inside = (x >= limits[0]) & (x <= limits[1])
    steps = sizes[inside] * (_LOCAL_CUBIC * _TOLERANCE) ** 0.25 / steepness
    steps = np.minimum(steps.min() if is_even else steps[1:], (limits[1] - limits[0]) / _FEWEST_CELLS)
    return _spread(x[inside], np.diff(x[inside]) / steps)


def _spread(points: Array, counts: Array) -> Array:
    """Nodes from the first point to the last, with so many cells between each two."""
    below = np.append(0, np.cumsum(counts))
    if below[-1] > _MOST_CELLS:
        warn(
            "the response is too narrow for its range, so a narrow line is folded inaccurately: "
            "use narrower limits for the true and the reconstructed value"
        )
    nodes = np.interp(np.linspace(0, below[-1], min(math.ceil(below[-1]), _MOST_CELLS) + 1), below, points)
    nodes[[0, -1]] = points[[0, -1]]
    return nodes
