"""A fixed curve inside TensorFlow graphs, which can be exchanged without tracing them again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import tensorflow as tf
from tensorflow.python.ops.resource_variable_ops import ResourceVariable

from ...bridge.gradients import with_gradient
from ...density.arrays import Array
from ...density.one_d.cubic import Cubic
from ...model.lattices.piecewise_cubic import area, inverse_area
from . import ops
from .plain_numbers import is_plain
from .tensors import Range, Scalar, Values, cell_index, clipped, double, is_inside, polynomial

# Knots that lie on an even grid of at most so many cells are found without a search.
_MOST_EVEN_CELLS = 2**16
# XLA compiles anew for each number of events, so it pays only for a large data set of fixed size.
_EVENTS_WORTH_COMPILING = 100_000


def is_large(x: tf.Tensor) -> bool:
    return not tf.executing_eagerly() and (x.shape[0] or 0) >= _EVENTS_WORTH_COMPILING


def _knots(curve: Cubic) -> Array:
    return curve.knots


def _cumulative(curve: Cubic) -> Array:
    return curve.cumulative


def _rows(curve: Cubic) -> Array:
    """For each cell, its first knot and its four coefficients."""
    return np.column_stack([curve.knots[:-1], *curve.coefficients])


def _even_rows(curve: Cubic) -> Array:
    """The coefficients on an even grid that holds all the knots; no rows if there is no such grid."""
    first, last = curve.knots[[0, -1]]
    cells = round((last - first) / np.diff(curve.knots).min())
    position = (curve.knots - first) / (last - first) * cells
    if cells > _MOST_EVEN_CELLS or np.abs(position - np.round(position)).max() > 1e-6:
        return np.empty((0, 4))
    return curve.on(np.linspace(first, last, cells + 1)).coefficients.T


class StoredCurve:
    """A positive `Cubic`. It is constant beyond its knots, and should end level."""

    def __init__(self, curve: Cubic) -> None:
        self.curve = curve
        self._variables: dict[Callable[[Cubic], Array], tf.Variable] = {}

    def load(self, curve: Cubic) -> None:
        self.curve = curve
        for table, variable in self._variables.items():
            variable.assign(table(curve))

    def value(self, x: Values) -> Values:
        _, t, cubic = _located(x, *self._cells())
        # Deep in the floor, rounding can take the cubic below zero.
        return abs(polynomial(cubic, t))

    def integral(self, x: Values) -> Values:
        """The area from the first knot to x."""
        knots, rows, cumulative = self._cells_and_areas()
        cell, t, cubic = _located(x, knots, rows)
        beyond = x - ops.gather(knots, cell) - t
        return ops.gather(cumulative, cell) + area(cubic, t) + beyond * polynomial(cubic, t)

    def inverse_integral(self, wanted: tf.Tensor) -> tf.Tensor:
        knots, rows, cumulative = self._cells_and_areas()
        inside = clipped(wanted, 0.0, cumulative[-1])
        cell = tf.searchsorted(cumulative[1:-1], inside, side="right")
        start, *cubic = tf.unstack(tf.gather(rows, cell), axis=1)
        size = tf.gather(knots, cell + 1) - start
        x = start + inverse_area(cubic, inside - tf.gather(cumulative, cell), size)
        return x + tf.math.divide_no_nan(wanted - inside, self.value(x))

    def at_many(self, x: tf.Tensor, events: tf.Tensor, limits: Range) -> tf.Tensor:
        """`value(x)` for a large data set, and zero where `events` is outside the limits.

        The look-up stays off the tape, and yields the derivatives in the same pass.
        """
        return _linked(x, tf.unstack(self._expansion(x, double(0), events, limits)))

    def shifted_at_many(self, x: tf.Tensor, shift: Scalar, factor: Scalar, limits: Range) -> tf.Tensor:
        """`factor` times `at_many(x − shift, x, limits)`.

        All events share the shift, so its second-order expansion is one matrix product, and so is the
        gradient. That halves the passes over the events.
        """
        shift = double(shift)
        terms = self._expansion(x, shift, x, limits)
        zero = tf.stop_gradient(shift) - shift
        value = tf.matmul(factor * tf.stack([double(1), zero, zero * zero / 2])[None], terms)[0]
        return with_gradient(value, [value, x], lambda upstream: [upstream, upstream * terms[1] * factor])

    def _expansion(self, x: tf.Tensor, shift: tf.Tensor, events: tf.Tensor, limits: Range) -> tf.Tensor:
        """The value, the slope and the curvature at x − shift, as rows without a gradient."""
        x, shift, events = map(tf.stop_gradient, (x, shift, events))
        knots, rows, even_rows = map(self._stored, (_knots, _rows, _even_rows))
        cut = double(limits)
        terms = tf.cond(
            tf.size(even_rows) > 0,
            lambda: _on_even_cells(x, shift, knots[0], knots[-1], even_rows, events, cut),
            lambda: _derivatives(*_located(x - shift, knots, rows)[1:], events, cut),
        )
        return tf.stop_gradient(terms)

    def _cells(self) -> tuple[Values, Values]:
        """The knots, and for each cell its first knot and its four coefficients."""
        return self._stored(_knots), self._stored(_rows)

    def _cells_and_areas(self) -> tuple[Values, Values, Values]:
        """Those, and the area up to each knot."""
        return *self._cells(), self._stored(_cumulative)

    def _stored(self, table: Callable[[Cubic], Array]) -> Values:
        """One of the curve's tables. Its variable is made on first use, which keeps construction quick."""
        if is_plain():
            return table(self.curve)
        if table not in self._variables:
            values = table(self.curve)
            shape = [None, *values.shape[1:]]
            # `tf.function` notices a `tf.Variable` that is made while it traces, and traces all over again.
            with tf.init_scope():
                self._variables[table] = ResourceVariable(values, trainable=False, shape=shape)
        return self._variables[table].value()


def _located(x: Values, knots: Values, rows: Values) -> tuple[Values, Values, list[Values]]:
    """The cell of each point, the distance into it, and its coefficients."""
    x = clipped(x, knots[0], knots[-1])
    cell = ops.cell_of(knots, x)
    start, *cubic = ops.columns(ops.gather(rows, cell))
    return cell, x - start, cubic


def _derivatives(t: tf.Tensor, cubic: list[tf.Tensor], events: tf.Tensor, cut: tf.Tensor) -> tf.Tensor:
    _, b, c, d = cubic
    terms = [tf.abs(polynomial(cubic, t)), polynomial([b, 2 * c, 3 * d], t), 2 * c + 6 * d * t]
    inside = is_inside(events, cut[0], cut[1])
    return tf.stack([tf.where(inside, term, double(0)) for term in terms])


@tf.function(jit_compile=True, autograph=False, reduce_retracing=True)
def _on_even_cells(
    x: tf.Tensor,
    shift: tf.Tensor,
    first: tf.Tensor,
    last: tf.Tensor,
    rows: tf.Tensor,
    events: tf.Tensor,
    cut: tf.Tensor,
) -> tf.Tensor:
    cells = tf.shape(rows)[0]
    step = (last - first) / tf.cast(cells, tf.float64)
    distance = clipped(x - shift, first, last) - first
    cell = cell_index(distance * (1 / step), cells)
    cubic = [tf.gather(column, cell) for column in tf.unstack(rows, axis=1)]
    return _derivatives(distance - tf.cast(cell, tf.float64) * step, cubic, events, cut)


def _linked(x: tf.Tensor, derivatives: list[tf.Tensor]) -> tf.Tensor:
    """The first of `derivatives`, tied to x so that differentiating it gives the next."""
    if len(derivatives) == 1:
        return derivatives[0]
    return with_gradient(derivatives[0], [x], lambda upstream: [upstream * _linked(x, derivatives[1:])])
