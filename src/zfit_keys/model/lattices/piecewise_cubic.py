"""Piecewise cubics whose coefficients depend on parameters: what a PDF on a lattice reads at the events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from ...pdf.numerics import ops
from ...pdf.numerics.tensors import (
    Scalar,
    Values,
    are_constant,
    cell_index,
    clipped,
    double,
    equals,
    polynomial,
)

# Inside a cell a resolved density is nearly flat, so Newton's method starts close to the root.
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class PiecewiseCubic:
    """Several curves on the same knots. They may jump at a knot.

    Attributes:
        knots: Ascending; neighbours may coincide.
        coefficients: Shape (curves, cells, 4), for the powers of the position in the cell, from 0 to 1.
        step: The distance between the knots if they are even, which spares a search.
    """

    knots: Values
    coefficients: Values
    step: float | None = None

    @property
    def cells(self) -> int:
        return int(self.coefficients.shape[1])

    def scaled(self, factor: Scalar | Values) -> PiecewiseCubic:
        """Multiplied by a number, or by an array of shape (curves, 1, 1)."""
        return replace(self, coefficients=self.coefficients * factor)

    def combined(self, weights: Values) -> PiecewiseCubic:
        """New curves, each given by a row of weights on the present ones."""
        rows = ops.matmul(weights, ops.reshape(self.coefficients, [-1, 4 * self.cells]))
        return replace(self, coefficients=ops.reshape(rows, [-1, self.cells, 4]))

    def value(self, x: Values, curve: tf.Tensor | int = 0) -> Values:
        """At each x, on one curve or on each point's own. It is constant beyond the knots."""
        cell, position = self._located(x)
        row = cell if equals(curve, 0) else cell + self.cells * curve
        return polynomial(ops.columns(ops.gather(ops.reshape(self.coefficients, [-1, 4]), row)), position)

    def between(self, lo: Scalar, hi: Scalar) -> Values:
        """The area under each curve."""
        return ops.summed(self.coefficients * self.moments_between(lo, hi), (1, 2))

    def moments_between(self, lo: Scalar, hi: Scalar) -> Values:
        """Shape (cells, 4): the integral of each power over the part of each cell between lo and hi."""
        return self._moments_below(hi) - self._moments_below(lo)

    def quantiles(self, q: tf.Tensor, lo: Scalar, hi: Scalar, curve: tf.Tensor | int = 0) -> tf.Tensor:
        """Where the shares q of the area between lo and hi lie, on one curve or on each point's own."""
        sizes = double(self.knots[1:] - self.knots[:-1])
        # Laid end to end, the curves have one cumulative distribution.
        rows = tf.reshape(self.coefficients * sizes[:, None], [-1, 4])
        areas = tf.maximum(area(tf.unstack(rows, axis=1), 1.0), 0)
        cumulative = tf.cumsum(areas, exclusive=True)
        below = cumulative[:: self.cells] + self.between(-np.inf, lo)
        wanted = tf.gather(below, curve) + q * tf.gather(self.between(lo, hi), curve)
        first = self.cells * curve
        row = clipped_index(tf.searchsorted(cumulative, wanted, side="right") - 1, first, self.cells)
        cubics = tf.unstack(tf.gather(rows, row), axis=1)
        position = inverse_area(cubics, wanted - tf.gather(cumulative, row), 1.0)
        cell = row - first
        return clipped(tf.gather(self.knots, cell) + position * tf.gather(sizes, cell), lo, hi)

    def _located(self, x: Values) -> tuple[Values, Values]:
        """The cell of each point, and its position in the cell."""
        if self.step is not None:
            position = clipped((x - self.knots[0]) * (1 / self.step), 0.0, float(self.cells))
            cell = cell_index(position, self.cells)
            return cell, position - (cell if are_constant(cell) else tf.cast(cell, tf.float64))
        cell = ops.cell_of(self.knots, x)
        start, end = ops.gather(self.knots, cell), ops.gather(self.knots, cell + 1)
        return cell, ops.quotient(clipped(x, start, end) - start, end - start)

    def _moments_below(self, end: Scalar) -> Values:
        sizes = self.knots[1:] - self.knots[:-1]
        covered = clipped(end - self.knots[:-1], 0.0, sizes)
        if are_constant(covered):
            return (
                covered[:, None]
                * np.vander(ops.quotient(covered, sizes), 4, increasing=True)
                / np.arange(1, 5)
            )
        share = tf.math.divide_no_nan(covered, sizes)
        powers = [tf.ones_like(share), share, share * share, share * share * share]
        return covered[:, None] * tf.stack(powers, axis=1) / np.arange(1.0, 5)


def clipped_index(index: tf.Tensor, first: tf.Tensor | int, count: int) -> tf.Tensor:
    return tf.minimum(tf.maximum(index, first), first + count - 1)


def area(cubic: Sequence[tf.Tensor], end: Scalar) -> tf.Tensor:
    """The integral of a polynomial from zero to `end`."""
    return end * polynomial([coefficient / (power + 1) for power, coefficient in enumerate(cubic)], end)


def inverse_area(cubic: Sequence[tf.Tensor], wanted: tf.Tensor, end: Scalar) -> tf.Tensor:
    """Where between zero and `end` a positive cubic has gathered the wanted area."""
    t = end * clipped(tf.math.divide_no_nan(wanted, area(cubic, end)), 0.0, 1.0)
    for _ in range(_NEWTON_STEPS):
        step = tf.math.divide_no_nan(area(cubic, t) - wanted, polynomial(cubic, t))
        # A step goes at most three quarters of the way to either end.
        t = clipped(t - step, t / 4, (t + 3 * end) / 4)
    return t
