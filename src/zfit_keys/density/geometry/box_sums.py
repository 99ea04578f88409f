"""Integrals over boxes of the unit cube, from the contents of its cells."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array


class BoxSums:
    """Each cell's content is taken as spread evenly over it, so that adjacent boxes add up exactly."""

    def __init__(self, contents: Array) -> None:
        self._cells = len(contents)
        self._below = np.pad(contents, (1, 0))
        for axis in range(contents.ndim):
            np.cumsum(self._below, axis=axis, out=self._below)

    def __call__(self, lower: Array, upper: Array) -> Array:
        """For rows of corners."""
        from scipy.ndimage import map_coordinates

        start = np.clip(lower, 0, 1)
        ends = np.array([start, np.clip(upper, start, 1)]) * self._cells
        total = np.zeros(len(lower))
        for sides in itertools.product((0, 1), repeat=lower.shape[1]):
            corner = [ends[side, :, axis] for axis, side in enumerate(sides)]
            total += (-1) ** sides.count(0) * map_coordinates(self._below, corner, order=1, mode="nearest")
        # The differences leave rounding errors where there is nothing.
        return np.where(total > 8 * np.finfo(float).eps * self._below.flat[-1], total, 0)

    def slices(self, axis: int, at: Array, lower: Array, upper: Array) -> Array:
        """The derivative along one axis: that of a slab one cell thick. The corners are on the others."""
        half = 0.5 / self._cells

        def slab(centre: Array) -> Array:
            corners = (
                np.insert(lower, axis, centre - half, axis=1),
                np.insert(upper, axis, centre + half, axis=1),
            )
            return self(*corners) * self._cells

        centre = np.clip(at, half, 1 - half)
        values = slab(centre)
        if (centre != at).any():
            # In the outermost half cells, the slope is continued.
            values += values - slab(2 * centre - at)
        return np.maximum(values, 0)
