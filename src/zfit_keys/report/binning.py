"""Bins of a round width."""

from __future__ import annotations

import math

import numpy as np

from ..density.arrays import Array
from ..density.typing import Interval

# The leading digits of widths, the roundest first.
_ROUND = (1, 2, 5, 2.5)
_NEARLY_ROUND = (4, 3, 1.5, 6, 8)
# The number of bins may differ from the wanted one by this factor, for the sake of a round width.
_SLACK = 1.7
_FEWEST, _MOST = 12, 60
# A narrow peak may get this many, if the curve would else miss its points by this share of its height.
_MOST_FOR_A_PEAK = 200
_VISIBLE = 0.04
_FINER = 1.5


def usual_count(events: float) -> int:
    """About √n bins, but never so many that the points run together."""
    return int(np.clip(math.sqrt(max(events, 0)), _FEWEST, _MOST))


def resolving_count(events: float, x: Array, cumulative: Array) -> int:
    """The usual count, or more if a peak is so narrow that its curve would seem to miss the points.

    `cumulative` is that of the curve, at the increasing places `x` that span the axis.
    """
    count, total = usual_count(events), cumulative[-1] - cumulative[0]

    def share(width: float) -> Array:
        return (np.interp(x + width / 2, x, cumulative) - np.interp(x - width / 2, x, cumulative)) / total

    while total > 0 and _FINER * count <= _MOST_FOR_A_PEAK:
        width = (x[-1] - x[0]) / count
        point, curve = share(width), 4 * share(width / 4)
        is_inside = (x - x[0] > width / 2) & (x[-1] - x > width / 2)
        errors = np.sqrt(np.abs(point) / max(events, 1))
        if not (is_inside & (np.abs(curve - point) > np.maximum(errors, _VISIBLE * curve.max()))).any():
            break
        count = int(_FINER * count)
    return count


def choose_edges(
    bins: int | Array | None, limits: Interval, count: int, fixed: tuple[bool, bool] = (True, True)
) -> Array:
    """The user's bins, or about `count` of a round width. A side that is not `fixed` may move outwards."""
    lo, hi = limits
    if bins is not None:
        return np.linspace(lo, hi, bins + 1) if isinstance(bins, int) else bins
    wanted = (hi - lo) / count
    if all(fixed):
        for width in (*_near(wanted, _ROUND), *_near(wanted, _NEARLY_ROUND)):
            fitting = round((hi - lo) / width)
            if math.isclose(fitting * width, hi - lo, rel_tol=1e-6):
                return np.linspace(lo, hi, fitting + 1)
    width = _near(wanted, _ROUND)[0]
    if not fixed[0]:
        origin = hi if fixed[1] else 0
        lo = origin + width * math.floor((lo - origin) / width)
    if not fixed[1]:
        hi = lo + width * math.ceil((hi - lo) / width)
    # What is left over goes to the last bin, whose content is drawn in proportion.
    return np.append(lo + width * np.arange(round((hi - lo) / width)), hi)


def _near(width: float, digits: tuple[float, ...]) -> list[float]:
    """The widths with these digits that are near enough, the nearest first."""
    power = math.floor(math.log10(width))
    widths = [digit * 10.0**exponent for digit in digits for exponent in (power - 1, power, power + 1)]
    near = [candidate for candidate in widths if width / _SLACK <= candidate <= width * _SLACK]
    return sorted(near, key=lambda candidate: abs(math.log(candidate / width)))


def usual_width(edges: Array) -> float:
    """The width to which the contents of all bins are scaled: the commonest, or else the narrowest."""
    widths = np.diff(edges)
    _, first, counts = np.unique(np.round(widths / widths.min(), 5), return_index=True, return_counts=True)
    return float(widths[first[counts.argmax()]])
