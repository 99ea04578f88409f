"""A fixed curve in TensorFlow variables, so that loading another one needs no new trace."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from ..density.cubic import Cubic
from .spline import Tensor, area, clipped, double, inverse_integral, polynomial

Cut = tuple[Tensor, float, float]
_MOST_EQUAL_CELLS = 2**16
# XLA compiles anew for each number of events, so it pays only for a large data set of fixed size.
_EVENTS_WORTH_COMPILING = 100_000


def _expansion(columns: list[Tensor], index: Tensor, t: Tensor, cut: Cut | None) -> list[Tensor]:
    """The value, the slope and the curvature."""
    a, b, c, d = (tf.gather(column, index) for column in columns)
    # Deep in the floor, rounding can take the cubic below zero.
    terms = [tf.abs(polynomial([a, b, c, d], t)), polynomial([b, 2 * c, 3 * d], t), 2 * c + 6 * d * t]
    if cut is None:
        return terms
    kept = tf.cast((cut[0] >= cut[1]) & (cut[0] <= cut[2]), tf.float64)
    return [term * kept for term in terms]


def _on_equal_cells(x: Tensor, layout: Tensor, columns: list[Tensor], cut: Cut | None) -> list[Tensor]:
    first, last, step, last_cell = tf.unstack(layout)
    distance = clipped(x, first, last) - first
    cell = tf.minimum(tf.floor(distance * (1 / step)), last_cell)
    return _expansion(columns, tf.cast(cell, tf.int32), distance - cell * step, cut)


_compiled = tf.function(_on_equal_cells, jit_compile=True, autograph=False, reduce_retracing=True)


@tf.function(jit_compile=True, autograph=False, reduce_retracing=True)
def _compiled_shifted(shift: Tensor, layout: Tensor, columns: list[Tensor], cut: Cut) -> Tensor:
    return tf.stack(_on_equal_cells(cut[0] - shift, layout, columns, cut))


def is_large(x: Tensor) -> bool:
    return not tf.executing_eagerly() and (x.shape[0] or 0) >= _EVENTS_WORTH_COMPILING


class StoredSpline:
    """A positive `Cubic`. It is constant beyond its knots, and should end level."""

    def __init__(self, curve: Cubic) -> None:
        def vector() -> tf.Variable:
            return tf.Variable(np.zeros(2), trainable=False, shape=[None])

        self._knots, self._cumulative = vector(), vector()
        self._columns = [vector() for _ in range(4)]
        self._layout = tf.Variable(np.zeros(4), trainable=False)
        self.load(curve)

    def __reduce__(self) -> tuple:
        # A pickled variable comes back with a fixed shape, and could not take another curve.
        return type(self), (self._curve,)

    def load(self, curve: Cubic) -> None:
        self._curve = curve
        first, last = curve.knots[[0, -1]]
        cells = round((last - first) / np.diff(curve.knots).min())
        position = (curve.knots - first) / (last - first) * cells
        even = cells <= _MOST_EQUAL_CELLS and np.abs(position - np.round(position)).max() < 1e-6
        if even:
            curve = curve.on(np.linspace(first, last, cells + 1))
        self._knots.assign(curve.knots)
        self._cumulative.assign(curve.cumulative)
        for variable, column in zip(self._columns, curve.coefficients, strict=True):
            variable.assign(column)
        self._layout.assign([first, last, (last - first) / cells if even else 0, cells - 1])

    def value(self, x: Tensor, cut: Cut | None = None) -> Tensor:
        """The curve; zero where the first entry of `cut` is not between its other two.

        The look-up stays off the tape, which is faster and lets forward mode pass the branch.
        """
        knots, layout, columns = double(self._knots), double(self._layout), list(map(double, self._columns))
        on_equal_cells, frozen = _compiled if is_large(x) else _on_equal_cells, tf.stop_gradient(x)
        cut = None if cut is None else (tf.stop_gradient(cut[0]), double(cut[1]), double(cut[2]))
        terms = tf.cond(
            layout[2] > 0,
            lambda: on_equal_cells(frozen, layout, columns, cut),
            lambda: _expansion(columns, *_located(knots, frozen), cut),
        )
        return _linked(x, x - frozen, [tf.stop_gradient(term) for term in terms])

    def shifted(self, x: Tensor, shift: Tensor, factor: Tensor, limits: tuple[float, float]) -> Tensor:
        """factor · value(x − shift) between the limits, for a large data set: see `is_large`.

        All events share the shift, so its second-order expansion is one matrix product, and so is the
        gradient. That halves the passes over the events.
        """
        knots, layout, columns = double(self._knots), double(self._layout), list(map(double, self._columns))
        events, moved = tf.stop_gradient(x), tf.stop_gradient(shift)
        cut = (events, double(limits[0]), double(limits[1]))
        terms = tf.cond(
            layout[2] > 0,
            lambda: _compiled_shifted(moved, layout, columns, cut),
            lambda: tf.stack(_expansion(columns, *_located(knots, events - moved), cut)),
        )
        terms, zero = tf.stop_gradient(terms), moved - shift
        value = tf.matmul(factor * tf.stack([double(1), zero, zero * zero / 2])[None], terms)[0]

        @tf.custom_gradient
        def tied(value: Tensor, x: Tensor) -> tuple[Tensor, Callable]:
            return tf.identity(value), lambda slope: (slope, slope * terms[1] * tf.stop_gradient(factor))

        return tied(value, x)

    def integral(self, x: Tensor) -> Tensor:
        """The area from the first knot to x."""
        knots = double(self._knots)
        index, t = _located(knots, x)
        rows = [tf.gather(column, index) for column in self._columns]
        beyond = x - tf.gather(knots, index) - t
        return tf.gather(self._cumulative, index) + area(rows, t) + beyond * polynomial(rows, t)

    def inverse_integral(self, wanted: Tensor) -> Tensor:
        within = clipped(wanted, 0, self._cumulative[-1])
        end = inverse_integral(double(self._knots), double(self._cumulative), self._columns, within)
        return end + tf.math.divide_no_nan(wanted - within, self.value(end))


def _linked(x: Tensor, zero: Tensor, derivatives: list[Tensor]) -> Tensor:
    """The first of `derivatives`, tied to x so that differentiating it gives the next."""
    if len(derivatives) == 1:
        return derivatives[0]

    @tf.custom_gradient
    def link(x: Tensor) -> tuple[Tensor, Callable]:
        # Forward mode, which zfit uses for weighted fits, sees the operations, not the gradient given.
        return derivatives[0] + zero * derivatives[1], lambda slope: slope * _linked(x, zero, derivatives[1:])

    return link(x)


def _located(knots: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    x = clipped(x, knots[0], knots[-1])
    index = tf.searchsorted(knots[1:-1], tf.stop_gradient(x), side="right")
    return index, x - tf.gather(knots, index)
