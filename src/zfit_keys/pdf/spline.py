"""Piecewise cubics in TensorFlow: what every PDF here reads at the events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

Tensor = Any
CELL_NODES = np.array([0, 0.25, 0.75, 1])


def double(value: Any) -> Tensor:
    return tf.convert_to_tensor(value, tf.float64)


def clipped(x: Tensor, lo: Any, hi: Any) -> Tensor:
    return tf.minimum(tf.maximum(x, lo), hi)


def within(limits: tuple[float, float], *ends: Any) -> list[Any]:
    """The ends clipped to the limits. Numbers stay numbers, which keeps them out of the graph."""
    return [clipped(end, *limits) if tf.is_tensor(end) else float(np.clip(end, *limits)) for end in ends]


def polynomial(coefficients: Sequence[Tensor], t: Tensor) -> Tensor:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = coefficient + t * value
    return value


def area(coefficients: Sequence[Tensor], t: Tensor) -> Tensor:
    return t * polynomial([coefficient / (power + 1) for power, coefficient in enumerate(coefficients)], t)


def inverse_integral(knots: Tensor, cumulative: Tensor, columns: Sequence[Tensor], wanted: Tensor) -> Tensor:
    """Where a positive spline has gathered the wanted areas."""
    index = tf.searchsorted(cumulative[1:-1], wanted, side="right")
    start, wanted = tf.gather(knots, index), wanted - tf.gather(cumulative, index)
    step, rows = tf.gather(knots, index + 1) - start, [tf.gather(column, index) for column in columns]
    primitive = [row / (power + 1) for power, row in enumerate(rows)]
    t = step * clipped(tf.math.divide_no_nan(wanted, step * polynomial(primitive, step)), 0, 1)
    for _ in range(3):
        miss = t * polynomial(primitive, t) - wanted
        t = clipped(t - tf.math.divide_no_nan(miss, polynomial(rows, t)), t / 4, (t + 3 * step) / 4)
    return start + t


def take(table: Tensor, index: Tensor) -> list[Tensor]:
    """Each row of a table at the indices.

    The gradient of `tf.gather` is a segment sum, which takes several times as long as a weighted count.
    """

    @tf.custom_gradient
    def gathered(table: Tensor) -> tuple[list[Tensor], Callable]:
        return [tf.gather(row, index) for row in tf.unstack(table)], lambda *slopes: counted(*slopes)

    @tf.custom_gradient
    def counted(*rows: Tensor) -> tuple[Tensor, Callable]:
        count = tf.raw_ops.DenseBincount
        sums = [count(input=index, size=int(table.shape[1]), weights=row) for row in rows]
        return tf.stack(sums), lambda slope: gathered(slope)

    return list(gathered(table))


@dataclass
class EvenSpline:
    """Cubics on equal cells. `coefficients`, of shape (4, cells) or (4, curves, cells), may float."""

    start: float
    step: float
    coefficients: Tensor

    @staticmethod
    def hermite(step: float, left: Any, right: Any, left_slope: Any, right_slope: Any) -> list[Any]:
        """The coefficients from values and slopes at both ends of a cell."""
        secant = (right - left) / step
        excess = left_slope + right_slope - 2 * secant
        return [left, left_slope, (secant - left_slope - excess) / step, excess / step**2]

    @property
    def cells(self) -> int:
        return int(self.coefficients.shape[-1])

    @property
    def knots(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.cells + 1)

    def combined(self, weights: Tensor) -> EvenSpline:
        """New curves, each a row of weights on the present ones."""
        return EvenSpline(self.start, self.step, tf.matmul(weights, self.coefficients))

    def value(self, x: Tensor, curve: Tensor = None) -> Tensor:
        """At each x; on each event's own curve, if there are several."""
        position = clipped((x - self.start) * (1 / self.step), 0, self.cells * (1 - 1e-15))
        cell = tf.stop_gradient(tf.floor(position))
        index = tf.cast(cell if curve is None else cell + self.cells * curve, tf.int32)
        return polynomial(take(tf.reshape(self.coefficients, [4, -1]), index), (position - cell) * self.step)

    def between(self, lo: Any, hi: Any) -> Tensor:
        """The area under each curve."""
        xp = np if isinstance(lo, float) and isinstance(hi, float) else tf
        near, far = (xp.minimum(xp.maximum(end - self.knots[:-1], 0), self.step) for end in (lo, hi))
        powers = xp.stack([(far**power - near**power) / power for power in range(1, 5)])
        weights = powers[:, None] if len(self.coefficients.shape) == 3 else powers
        return tf.reduce_sum(self.coefficients * weights, axis=[0, -1])

    def times(self, factor: Callable[[np.ndarray], Tensor]) -> EvenSpline:
        """Several curves, each multiplied by a function."""
        powers = np.vander(self.step * CELL_NODES, increasing=True)
        heights = factor((self.knots[:-1] + self.step * CELL_NODES[:, None]).ravel())
        values = tf.tensordot(powers, self.coefficients, 1) * tf.reshape(heights, [4, 1, self.cells])
        return EvenSpline(self.start, self.step, tf.tensordot(through_nodes(self.step), values, 1))

    def quantiles(self, q: Tensor, lo: Any, hi: Any, curve: Tensor = None) -> Tensor:
        """Between lo and hi; on each event's own curve, if there are several."""
        # Laid end to end, the curves are one.
        columns = tf.unstack(tf.reshape(self.coefficients, [4, -1]))
        cumulative = tf.pad(tf.cumsum(tf.maximum(area(columns, self.step), 0)), [[1, 0]])
        knots = self.start + self.step * np.arange(cumulative.shape[0])
        below, inside, offset = self.between(self.start, lo), self.between(lo, hi), 0
        if curve is not None:
            index, offset = tf.cast(curve, tf.int32), curve * (self.cells * self.step)
            below, inside = tf.gather(below + cumulative[: -1 : self.cells], index), tf.gather(inside, index)
        return clipped(
            inverse_integral(double(knots), cumulative, columns, below + q * inside) - offset, lo, hi
        )


def through_nodes(step: float) -> np.ndarray:
    """The matrix from values at `CELL_NODES` to the coefficients of the cubic through them."""
    return np.linalg.inv(np.vander(CELL_NODES, increasing=True)) / step ** np.arange(4.0)[:, None]
