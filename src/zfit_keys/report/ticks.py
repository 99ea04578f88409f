"""Ticks on the x axis whose numbers stay apart."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axis import XAxis
from matplotlib.ticker import MaxNLocator

# Steps of 2.5 would need a further digit.
_STEPS = [1, 2, 5, 10]
# In units of the font size: the width of a digit, and the gap between two numbers.
_DIGIT = 0.64
_GAP = 1.0
POINTS_PER_INCH = 72
# The style writes longer numbers with a power of ten.
_MOST_DIGITS = 7


class SpacedLocator(MaxNLocator):
    """Matplotlib's ticks, or fewer where the numbers are long, as they are around a narrow mass peak."""

    def __init__(self) -> None:
        super().__init__(nbins="auto", steps=_STEPS)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        ticks = super().tick_values(vmin, vmax)
        if not isinstance(self.axis, XAxis) or vmin == vmax or self.axis.axes.bbox.width == 0:
            return ticks
        step = ticks[1] - ticks[0]
        room = _length(self.axis) * step / abs(vmax - vmin)
        every = math.ceil((_DIGIT * _digits(ticks) + _GAP) / room)
        # Two numbers must remain, or the axis has no scale.
        shown = sum(min(vmin, vmax) <= tick <= max(vmin, vmax) for tick in ticks)
        every = max(1, min(every, shown // 2))
        return [tick for tick in ticks if round(tick / step) % every == 0]


def _length(axis: XAxis) -> float:
    """In units of its numbers' font size. Matplotlib's own guess takes the size of the style now in force."""
    points = POINTS_PER_INCH * axis.axes.bbox.width / axis.axes.figure.dpi
    return float(points / axis.get_major_ticks(1)[0].label1.get_fontproperties().get_size_in_points())


def _digits(ticks: Sequence[float]) -> int:
    """The length of the longest number."""
    # The margin keeps a step of 0.00999… at two decimals.
    decimals = max(0, -math.floor(math.log10(1.001 * (ticks[1] - ticks[0]))))
    return min(max(len(f"{tick:.{decimals}f}") for tick in ticks), _MOST_DIGITS)
