"""A function of the model inside TensorFlow, with the two derivatives that zfit's minimisers may ask for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf

from ..density.arrays import Array
from ..model.jets import Jet, SecondDerivatives
from .gradients import may_be_differentiated, unrecorded, with_gradient

JetAt: TypeAlias = Callable[[Array, Array, bool], Jet]
"""From values, a table of cells and whether derivatives are wanted, to an entry for each cell."""
Steps: TypeAlias = Sequence[tuple[float, float, float]]
"""For the leading columns of a table: a short step, and the limits that it must not cross."""


def numpy_call(
    function: Callable[..., Array],
    inputs: Sequence[tf.Tensor],
    shape: Sequence[int | None],
    name: str | None = None,
    stateful: bool = True,
) -> tf.Tensor:
    """A result that is not `stateful` may be left uncomputed if nothing uses it."""
    with unrecorded():
        if tf.executing_eagerly():
            return tf.constant(function(*map(np.asarray, inputs)), tf.float64)
        arguments = list(map(tf.stop_gradient, inputs))
        found = tf.numpy_function(
            lambda *arrays: np.array(function(*arrays), float), arguments, tf.float64, stateful, name
        )
    found.set_shape(shape)
    return found


class Wrapped:
    """Derivatives in the cells themselves are differences, for a PDF that is called at moving points."""

    def __init__(self, jet_at: JetAt, steps: Steps = ()) -> None:
        self._jet_at, self._steps = jet_at, steps

    def __call__(self, row: tf.Tensor, table: tf.Tensor, stateful: bool = True) -> tf.Tensor:
        value = numpy_call(
            lambda row, table: self._jet_at(row, table, False).value[0],
            [row, table],
            table.shape[:1],
            stateful=stateful,
        )
        return self._linked(
            value,
            table,
            [row],
            lambda upstream: [self._pulled_back(row, table, upstream)],
            lambda upstream: upstream[:, None] * self._in_cells(lambda moved: self(row, moved, False), table),
        )

    def _linked(
        self,
        value: tf.Tensor,
        table: tf.Tensor,
        inputs: list[tf.Tensor],
        by_inputs: Callable[[tf.Tensor], list[tf.Tensor]],
        by_table: Callable[[tf.Tensor], tf.Tensor],
    ) -> tf.Tensor:
        if not (self._steps and may_be_differentiated(table)):
            return with_gradient(value, inputs, by_inputs)
        return with_gradient(
            value, [*inputs, table], lambda upstream: [*by_inputs(upstream), by_table(upstream)]
        )

    def _pulled_back(self, row: tf.Tensor, table: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
        """The gradient of the entries' weighted sum."""
        weights = tf.convert_to_tensor(weights)
        value = numpy_call(
            lambda row, table, weights: self._slopes(row, table) @ weights,
            [row, table, weights],
            row.shape,
            stateful=False,
        )

        def by_inputs(direction: tf.Tensor) -> list[tf.Tensor]:
            curvature = numpy_call(
                self._curvature, [row, table, weights, direction], row.shape, stateful=False
            )
            return [curvature, self._pushed_forward(row, table, direction)]

        def by_table(direction: tf.Tensor) -> tf.Tensor:
            return weights[:, None] * self._in_cells(
                lambda moved: self._pushed_forward(row, moved, direction), table
            )

        return self._linked(value, table, [row, weights], by_inputs, by_table)

    def _pushed_forward(self, row: tf.Tensor, table: tf.Tensor, direction: tf.Tensor) -> tf.Tensor:
        """The entries' derivatives along a direction."""
        direction = tf.convert_to_tensor(direction)
        value = numpy_call(
            lambda row, table, direction: direction @ self._slopes(row, table),
            [row, table, direction],
            table.shape[:1],
            stateful=False,
        )

        def by_inputs(weights: tf.Tensor) -> list[tf.Tensor]:
            curvature = numpy_call(
                self._curvature, [row, table, weights, direction], row.shape, stateful=False
            )
            return [curvature, self._pulled_back(row, table, weights)]

        return with_gradient(value, [row, direction], by_inputs)

    def _slopes(self, row: Array, table: Array) -> Array:
        found = np.zeros((len(row), len(table)))
        if len(row):
            jet = self._jet_at(row, table, True)
            with np.errstate(all="ignore"):
                found[list(jet.places)] = jet.slopes[0]
        return found

    def _curvature(self, row: Array, table: Array, weights: Array, direction: Array) -> Array:
        sums = SecondDerivatives(tuple(range(len(row))), np.zeros((1, len(row), len(row))))
        with np.errstate(all="ignore"):
            self._jet_at(row, table, True).bend(weights[None], sums)
        return sums.matrix[0] @ direction

    def _in_cells(self, function: Callable[[tf.Tensor], tf.Tensor], table: tf.Tensor) -> tf.Tensor:
        """Shape (cells, columns): the slopes along each column."""
        width = table.shape[1]
        slopes = [tf.zeros_like(table[:, 0])] * width
        for column, (step, lo, hi) in enumerate(self._steps):
            x, along = tf.stop_gradient(table[:, column]), np.eye(width)[column]
            # The density jumps at its limits.
            up = tf.where((x <= hi) & (x + step > hi), hi - x, tf.constant(step, tf.float64))
            down = tf.where((x >= lo) & (x - step < lo), x - lo, tf.constant(step, tf.float64))
            rise = function(table + up[:, None] * along) - function(table - down[:, None] * along)
            slopes[column] = rise / (up + down)
        return tf.stack(slopes, axis=1)
