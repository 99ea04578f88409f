"""A template that only shifts and stretches, as the resolution of a fit."""

from __future__ import annotations

import functools

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from ...pdf.numerics.plain_numbers import plain_numbers
from ...pdf.numerics.tensors import double
from .line_shape import Stretched
from .panels import Grid


class StretchedTable(Stretched):
    """Its part depends on no parameter, so NumPy can compute the moments and their slopes.

    That spares a fit a third of its graph.
    """

    def normalised_moments(self, grid: Grid, parts: int) -> tf.Tensor:
        """`cell_moments` over the whole mass, with first derivatives only.

        The derivatives leave out what flows from one cell into the next. That cancels once the moments
        are shared out with the weights of a spline, since those are continuous.
        """
        move = tf.stack([double(1), double(self._offset), double(self._factor)])
        now = tf.stop_gradient(move)
        terms = tf.numpy_function(functools.partial(self._expansion, grid, parts), [now], tf.float64, False)
        terms.set_shape([3, 4 * grid.cells])
        return tf.reshape(tf.matmul((move - now + [1, 0, 0])[None], terms), [1, grid.cells, 4])

    def _expansion(self, grid: Grid, parts: int, move: Array) -> Array:
        """In three rows: the moments, and their slopes by the offset and by the factor."""
        _, offset, factor = move
        ends = grid.edges[[0, -1]]
        with plain_numbers():
            shape = Stretched(self.parts[0], offset, factor, factor)
            moments, at_ends = shape.cell_moments(grid, parts)[0], shape.density(ends)
            powers, by_offset = np.arange(4), np.zeros_like(moments)
            by_offset[:, 1:] = moments[:, :-1] * (powers[1:] / grid.step)
            by_factor = (by_offset * (grid.edges[:-1, None] - offset) + moments * powers) / factor
            terms = np.array([moments, by_offset, by_factor])
            # A resolution that has outgrown the grid gains and loses mass at its ends.
            flows = at_ends * np.array([np.ones(2), (ends - offset) / factor])
            terms[1:, 0, 0] += flows[:, 0]
            terms[1:, -1] -= flows[:, 1:]
            terms /= terms[0, :, 0].sum()
            terms[1:] -= terms[1:, :, 0].sum(axis=1)[:, None, None] * terms[0]
        return terms.reshape(3, -1)
