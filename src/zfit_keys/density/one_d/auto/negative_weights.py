"""Stretches in which negative weights truly prevail, as in destructive interference."""

from __future__ import annotations

import numpy as np

from ...arrays import running_sum
from ..points import Points

# In standard deviations. The search picks the worst of many stretches, so chance often reaches three.
_SIGNIFICANT = 3.5


def without_negative_stretches(points: Points) -> tuple[Points, list[str]]:
    """The floor is applied to their events at once, so that smoothing does not eat into the neighbours."""
    if points.weight.min() >= 0:
        return points, []
    weights = running_sum(points.weight)
    variances = running_sum(points.variance)
    kept = np.ones(len(points), dtype=bool)
    # Each search looks between two ranks for the stretch whose sum has the most of one sign.
    searches = [(0, len(points), -1)]
    while searches:
        lo, hi, sign = searches.pop()
        signed = sign * weights[lo : hi + 1]
        end = lo + int((signed - np.minimum.accumulate(signed)).argmax())
        start = lo + int(signed[: end - lo + 1].argmin())
        variance = variances[end] - variances[start]
        if (weights[end] - weights[start]) ** 2 > _SIGNIFICANT**2 * variance > 0:
            kept[start:end] = sign > 0
            # A significant peak inside a negative stretch stays.
            searches += [(lo, start, sign), (end, hi, sign), (start, end, -sign)]
    if kept.all() or kept.sum() < 2:
        return points, []
    lost = -points.weight[~kept].sum() / weights[-1]
    first, last = points.x[~kept][[0, -1]]
    return points[kept], [
        f"the weights sum clearly below zero between {first:.4g} and {last:.4g} ({lost:.2g} of the area); "
        "the density is floored there"
    ]
