"""Piecewise cubics in TensorFlow: what every PDF here reads at the events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from ..density.cubic import Cubic

Tensor = Any
_MOST_EQUAL_CELLS = 2**16


def double(value: Any) -> Tensor:
    return tf.convert_to_tensor(value, tf.float64)


def clipped(x: Tensor, lo: Any, hi: Any) -> Tensor:
    return tf.minimum(tf.maximum(x, lo), hi)


def polynomial(coefficients: list[Tensor], t: Tensor) -> Tensor:
    a, b, c, d = coefficients
    return a + t * (b + t * (c + t * d))


def _area(coefficients: list[Tensor], t: Tensor) -> Tensor:
    a, b, c, d = coefficients
    return t * (a + t * (b / 2 + t * (c / 3 + t * d / 4)))


class Spline:
    """Cubics in the distance from each interval's first knot. Subclasses say how to find the interval."""

    knots: Tensor
    coefficients: list[Tensor]

    @property
    def cumulative(self) -> Tensor:
        raise NotImplementedError

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The interval and the distance into it, for x inside the knots."""
        raise NotImplementedError

    def rows(self, index: Tensor) -> list[Tensor]:
        return [tf.gather(column, index) for column in self.coefficients]

    def value(self, x: Tensor) -> Tensor:
        index, t = self.locate(x)
        return polynomial(self.rows(index), t)

    def integral(self, x: Tensor) -> Tensor:
        """The area from the first knot to x."""
        index, t = self.locate(x)
        return tf.gather(self.cumulative, index) + _area(self.rows(index), t)

    def inverse_integral(self, area: Tensor) -> Tensor:
        cumulative = double(self.cumulative)
        index = tf.searchsorted(cumulative[1:-1], area, side="right")
        start, below = tf.gather(self.knots, index), tf.gather(cumulative, index)
        step = tf.gather(self.knots, index + 1) - start
        rows = self.rows(index)
        t = step * clipped(tf.math.divide_no_nan(area - below, _area(rows, step)), 0, 1)
        for _ in range(4):
            miss = _area(rows, t) - (area - below)
            t = clipped(t - tf.math.divide_no_nan(miss, polynomial(rows, t)), t / 4, (t + 3 * step) / 4)
        return start + t


@dataclass
class EvenSpline(Spline):
    """On equal cells, with coefficients that may depend on parameters."""

    start: float
    step: float
    coefficients: list[Tensor]

    @classmethod
    def hermite(cls, start: float, step: float, values: tuple, slopes: tuple) -> EvenSpline:
        """From (left, right) values and slopes of each cell."""
        secant = (values[1] - values[0]) / step
        excess = slopes[0] + slopes[1] - 2 * secant
        return cls(start, step, [values[0], slopes[0], (secant - slopes[0] - excess) / step, excess / step**2])

    @classmethod
    def through(cls, start: float, step: float, values: Tensor) -> EvenSpline:
        """Through values along the last axis, which begin two steps before `start` and run two past the end."""
        slopes = (8 * (values[..., 3:-1] - values[..., 1:-3]) - values[..., 4:] + values[..., :-4]) / (12 * step)
        return cls.hermite(start, step, (values[..., 2:-3], values[..., 3:-2]), (slopes[..., :-1], slopes[..., 1:]))

    @property
    def cells(self) -> int:
        return int(self.coefficients[0].shape[-1])

    @property
    def knots(self) -> Tensor:
        return double(self.start + self.step * np.arange(self.cells + 1))

    @property
    def cumulative(self) -> Tensor:
        areas = _area(self.coefficients, self.step)
        return tf.concat([tf.zeros_like(areas[..., :1]), tf.cumsum(areas, axis=-1)], axis=-1)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        position = clipped((x - self.start) / self.step, 0, self.cells * (1 - 1e-15))
        cell = tf.stop_gradient(tf.floor(position))
        return tf.cast(cell, tf.int32), (position - cell) * self.step

    def stacked_value(self, which: Tensor, index: Tensor, t: Tensor) -> Tensor:
        """For coefficients of shape (curves, cells): each event's own curve, where `locate` put it."""
        flat = which * self.cells + index
        return polynomial([tf.gather(tf.reshape(column, [-1]), flat) for column in self.coefficients], t)


class StoredSpline(Spline):
    """A fixed curve, held in variables so that loading another one needs no new trace.

    It is constant beyond its knots.
    """

    def __init__(self, curve: Cubic) -> None:
        def vector() -> tf.Variable:
            return tf.Variable(np.zeros(2), trainable=False, shape=[None])

        self.knots, self._cumulative = vector(), vector()
        self.coefficients = [vector() for _ in range(4)]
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
        self.knots.assign(curve.knots)
        self._cumulative.assign(curve.cumulative)
        for variable, column in zip(self.coefficients, curve.coefficients, strict=True):
            variable.assign(column)
        self._layout.assign([first, last, (last - first) / cells if even else 0, cells - 1])

    @property
    def cumulative(self) -> Tensor:
        return self._cumulative

    def inside(self, x: Tensor) -> Tensor:
        return clipped(x, self._layout[0], self._layout[1])

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        first, last, step, last_cell = tf.unstack(self._layout)
        x = clipped(x, first, last)
        fixed = tf.stop_gradient(x)
        index = tf.cond(
            step > 0,
            lambda: tf.cast(tf.minimum((fixed - first) / step, last_cell), tf.int32),
            lambda: tf.searchsorted(self.knots[1:-1], fixed, side="right"),
        )
        return index, x - tf.gather(self.knots, index)

    def integral(self, x: Tensor) -> Tensor:
        # tf.cond does not vectorise over bins, and an integral has few points anyway.
        end = self.inside(x)
        index = tf.searchsorted(self.knots[1:-1], tf.stop_gradient(end), side="right")
        rows, t = self.rows(index), end - tf.gather(self.knots, index)
        return tf.gather(self._cumulative, index) + _area(rows, t) + (x - end) * polynomial(rows, t)

    def inverse_integral(self, area: Tensor) -> Tensor:
        within = clipped(area, 0, self._cumulative[-1])
        end = super().inverse_integral(within)
        return end + tf.math.divide_no_nan(area - within, self.value(end))
