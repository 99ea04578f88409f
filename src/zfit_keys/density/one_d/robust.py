"""The scale and the gaps of a sample with a narrow core and long tails, for `bandwidth="robust"`."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from ..arrays import Array
from .points import Points

# Small enough to lie inside a core that holds only a part of the sample.
_CORE_SHARE = 0.1
# Fewer effective events than this cluster by chance.
_CORE_EVENTS = 40


def core_scale(points: Points) -> float:
    """The standard deviation of a normal density that is as high as the sample's densest stretch.

    It is never above the sample's own standard deviation. The points must be distinct.
    """
    sigma = points.moments()[1]
    share = float(np.clip(_CORE_EVENTS / points.effective_size, _CORE_SHARE, 0.5))
    below = (np.cumsum(points.weight) - points.weight / 2) / points.weight.sum()
    below = np.maximum.accumulate(below)  # negative weights would make it fall
    starts = below + share <= below[-1]
    lengths = np.interp(below[starts] + share, below, points.x) - points.x[starts]
    shortest = lengths[lengths > 0].min(initial=np.inf)
    return min(sigma, float(shortest / (2 * NormalDist().inv_cdf(0.5 + share / 2))))


def bridging_widths(points: Points) -> Array:
    """Widths with which lone events reach their neighbours, so that a thin tail has no holes."""
    gaps = np.diff(points.x, prepend=points.x[0], append=points.x[-1])
    wider_gap = np.maximum(gaps[:-1], gaps[1:])
    # The middle of a gap is then two widths from either side. A crowded point is no lone event.
    return wider_gap / 4 / np.maximum(points.count, 1)
