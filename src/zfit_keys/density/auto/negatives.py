"""Stretches in which negative weights truly prevail, as in destructive interference."""

from __future__ import annotations

import numpy as np

from ..points import Points

_SIGNIFICANT = 3.5


def without_negative_stretches(points: Points) -> tuple[Points, list[str]]:
    """The floor is applied to their events at once, so that smoothing does not eat into the neighbours."""
    if points.weight.min() >= 0:
        return points, []
    running, variance = (np.append(0, np.cumsum(own)) for own in (points.weight, points.variance))
    kept, stretches = np.ones(len(points), dtype=bool), [(0, len(points), -1)]
    while stretches:
        lo, hi, sign = stretches.pop()
        own = sign * running[lo : hi + 1]
        end = int((own - np.minimum.accumulate(own)).argmax())
        start = int(own[: end + 1].argmin())
        if (own[end] - own[start]) ** 2 > _SIGNIFICANT**2 * (variance[lo + end] - variance[lo + start]) > 0:
            kept[lo + start : lo + end] = sign > 0
            # A significant peak inside a negative stretch stays.
            stretches += [(lo, lo + start, sign), (lo + end, hi, sign), (lo + start, lo + end, -sign)]
    if kept.all() or kept.sum() < 2:
        return points, []
    lost = -points.weight[~kept].sum() / running[-1]
    first, last = points.x[~kept][[0, -1]]
    return points[kept], [
        f"the weights sum clearly below zero between {first:.4g} and {last:.4g} ({lost:.2g} of the area); "
        "the density is floored there"
    ]
