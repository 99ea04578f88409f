"""The modes of which a surface is made: products of one wave along each axis."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .surface import Surface, along_axes, cell_centres, spline_matrix


class Resolution(NamedTuple):
    """Along each axis: the cells in which events are counted, the spline's intervals, and the waves."""

    cells: int
    intervals: int
    waves: int


# By dimension. The shortest wave spans over two intervals and four cells.
RESOLUTIONS = {1: Resolution(2048, 512, 256), 2: Resolution(256, 128, 96), 3: Resolution(64, 40, 30)}
# The waves are ordered by their derivative of this order, so the first are a constant, a line and a parabola.
_ORDER = 3


class Modes:
    """Some products of waves.

    Args:
        periodic: For each axis.
        indices: Shape (modes, d): each mode's wave along each axis.
    """

    def __init__(self, periodic: Sequence[bool], indices: Array) -> None:
        self.indices = indices
        self._resolution = RESOLUTIONS[len(periodic)]
        self._waves = [
            _waves(self._resolution, is_periodic)[:, : top + 1]
            for is_periodic, top in zip(periodic, indices.max(axis=0), strict=True)
        ]
        self._in_cells = self._waves_at(cell_centres(self._resolution.cells))

    def surface(self, amplitudes: Array) -> Surface:
        return Surface(self._combined(amplitudes, self._waves))

    def in_cells(self, amplitudes: Array) -> Array:
        return self._combined(amplitudes, self._in_cells)

    def sums(self, values: Array) -> Array:
        """Of each mode times the values, over the cells."""
        return along_axes(values, self._in_cells)[tuple(self.indices.T)]

    def on_grid(self, positions: Array) -> Array:
        """Shape (points, modes), at every combination of the positions."""
        values = np.ones((1, len(self.indices)))
        for waves, chosen in zip(self._waves_at(positions), self.indices.T, strict=True):
            values = (values[:, None] * waves[:, chosen]).reshape(-1, len(chosen))
        return values

    def products(self, weights: Array) -> Array:
        """The matrix of each pair of modes times the weights, summed over the cells."""
        # Modes along a single axis have far shorter waves than the others. Apart, each group has few pairs.
        axes = np.where(np.count_nonzero(self.indices, axis=1) == 1, self.indices.argmax(axis=1), -1)
        groups = [np.flatnonzero(axes == axis) for axis in np.unique(axes)]
        matrix = np.empty((len(axes), len(axes)))
        for first, second in itertools.combinations_with_replacement(groups, 2):
            block = self._block(weights, self.indices[first], self.indices[second])
            matrix[np.ix_(first, second)] = block
            matrix[np.ix_(second, first)] = block.T
        return matrix

    def _block(self, weights: Array, first: Array, second: Array) -> Array:
        if weights.ndim == 1:
            (waves,) = self._in_cells
            return waves[:, first[:, 0]].T * weights @ waves[:, second[:, 0]]
        pairs, places = [], []
        for waves, left, right in zip(self._in_cells, first.T, second.T, strict=True):
            i, j = np.indices((left.max() + 1, right.max() + 1))
            count = waves.shape[1]
            codes, place = np.unique(np.minimum(i, j) * count + np.maximum(i, j), return_inverse=True)
            pairs.append(waves[:, codes // count] * waves[:, codes % count])
            places.append(place.reshape(i.shape)[left][:, right])
        # The axis with the fewest pairs comes first, which shrinks the array soonest.
        order = np.argsort([matrix.shape[1] for matrix in pairs])
        summed = along_axes(weights.transpose(order), [pairs[axis] for axis in order])
        return summed[tuple(places[axis] for axis in order)]

    def _waves_at(self, positions: Array) -> list[Array]:
        splines = spline_matrix(positions, self._resolution.intervals)
        return [splines @ waves for waves in self._waves]

    def _combined(self, amplitudes: Array, waves: Sequence[Array]) -> Array:
        box = np.zeros(self.indices.max(axis=0) + 1)
        box[tuple(self.indices.T)] = amplitudes
        return along_axes(box, [matrix.T for matrix in waves])


def frequencies(periodic: Sequence[bool], indices: Array) -> Array:
    """In half periods along each axis. A sine and a cosine share theirs."""
    return np.where(periodic, indices + indices % 2, indices)


@functools.cache
def _waves(resolution: Resolution, periodic: bool) -> Array:
    """Spline coefficients, a column for each wave, with a mean square of one.

    Between bounds they resemble cosines, but may have any slope and curvature at the ends.
    """
    positions = (np.arange(resolution.intervals + 3) - 1) / resolution.intervals
    index = np.arange(resolution.waves)
    if periodic:
        phases = np.pi * positions[:, None] * (index + index % 2)
        waves = np.where(index % 2, np.sin(phases), np.cos(phases))
    else:
        differences = np.diff(np.eye(len(positions)), _ORDER, axis=0)
        waves = np.linalg.svd(differences)[2][::-1][index].T
        # The polynomials come out mixed.
        waves[:, :_ORDER] = np.polynomial.legendre.legvander(2 * positions - 1, _ORDER - 1)
    return waves / np.sqrt((waves**2).mean(axis=0))
