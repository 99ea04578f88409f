"""A legend that covers no curve: it takes the freest place at the top, and the y axis grows to make room."""

from __future__ import annotations

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.patches import StepPatch

from ..density.arrays import Array

Place = Literal["upper right", "upper left", "upper center", "lower left"]

# The place's name, and how far along the free width it lies.
_PLACES: dict[Place, float] = {"upper right": 1.0, "upper left": 0.0, "upper center": 0.5}
# Shares of the frame: the gap around the legend, and the least that is left to the curves.
_GAP = 0.04
_LEAST_HEIGHT = 0.4
# The axes may still shrink by so much when the figure is laid out.
_SHRINKAGE = 1.08
_MOST_ROWS = 6


def add_legend(ax: Axes, note: str | None = None) -> None:
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    if not entries:
        return
    # The data come first.
    handles, labels = zip(
        *sorted(entries, key=lambda entry: not isinstance(entry[0], ErrorbarContainer)), strict=True
    )
    columns = 1 if len(labels) <= _MOST_ROWS else 2
    legend = ax.legend(handles, labels, loc="upper right", ncols=columns, title=note, alignment="left")
    legend.get_title().set_fontsize(legend.get_texts()[0].get_fontsize())
    width, height = _SHRINKAGE * np.divide(legend.get_window_extent().size, ax.bbox.size) + _GAP
    x, y = _drawn_points(ax).T
    highest = {}
    for place, share in _PLACES.items():
        left = share * (1 - width)
        highest[place] = y[(x >= left) & (x <= left + width)].max(initial=0)
    free = max(1 - height, _LEAST_HEIGHT)
    # A corner is worth a little room.
    highest["upper center"] += _GAP
    place = min(highest, key=lambda place: max(highest[place], free))
    legend.set_loc(place)
    if highest[place] > free:
        ax.set_ylim(top=height_at(ax, highest[place] / free))


def height_at(ax: Axes, share: float) -> float:
    """The y value at a share of the frame's height, on any scale."""
    return float((ax.transAxes + ax.transData.inverted()).transform((0, share))[1])


def _drawn_points(ax: Axes) -> Array:
    """Points on everything that shows data, as shares of the frame."""
    ax.autoscale_view()
    pieces = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    pieces += [patch.get_path().vertices for patch in ax.patches if isinstance(patch, StepPatch)]
    for collection in ax.collections:
        if collection.get_transform() == ax.transData:
            pieces += [path.vertices for path in collection.get_paths()]
    points = np.concatenate([np.empty((0, 2)), *pieces])
    shares = (ax.transData + ax.transAxes.inverted()).transform(points)
    # What leaves the frame needs no room above it.
    return np.minimum(shares[np.isfinite(shares).all(axis=1)], (np.inf, 1))
