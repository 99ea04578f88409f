"""Templates times exp(a · features) in TensorFlow."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from ...density.one_d.cubic import distinct_knots
from ...pdf.numerics.stored_curve import StoredCurve
from ...pdf.numerics.tensors import Range, Scalar, Values, clipped, double, zero_outside
from ..templates.moved_model import at_rest
from ..templates.multi_d import JointTemplate
from ..templates.pieces import Pieces
from .family import Family
from .grid import DEGREE
from .quadrature import GAUSS_NODES
from .tilt import FamilyTables, Tilt

# A minimiser's wildest trial must not overflow.
_MOST_EXPONENT = 200.0


def _factor(exponent: tf.Tensor) -> tf.Tensor:
    return tf.exp(clipped(exponent, -_MOST_EXPONENT, _MOST_EXPONENT))


def _curve_tables(piece: int, family: Family) -> list[Array]:
    """A cell's cubic is linear in four numbers: the factor exp(a · features) and its slope, at either end.

    Returns:
        The knots. For each, the features and their slopes, as two rows. And of shape (cells, 4, 5), what
        each of the four numbers adds to the cubic's coefficients and to its area.
    """
    curve = family.base.curves[piece]
    inner = np.clip(family.grid.edges[0], *curve.knots[[0, -1]])
    curve = curve.on(distinct_knots(np.union1d(curve.knots, inner)))
    knots, step = curve.knots, np.diff(curve.knots)[:, None]
    features = np.stack([family.features(knots[:, None]), family.features.slopes(knots)], axis=1)
    y0, d0, y1, d1 = np.zeros((4, len(step), 4))
    y0[:, 0], d0[:, 0], d0[:, 1] = curve.values[:-1], curve.slopes[:-1], curve.values[:-1]
    y1[:, 2], d1[:, 2], d1[:, 3] = curve.values[1:], curve.slopes[1:], curve.values[1:]
    secant = (y1 - y0) / step
    square, cube = (3 * secant - 2 * d0 - d1) / step, (d0 + d1 - 2 * secant) / step / step
    area = step * ((y0 + y1) / 2 + step * (d0 - d1) / 12)
    return [knots, features.reshape(2 * len(knots), -1), np.stack([y0, d0, square, cube, area], axis=2)]


class TiltedCurve(StoredCurve):
    """One piece of a one-dimensional template, as the cubics through its tilted values and slopes."""

    def __init__(self, tilt: Tilt, piece: int) -> None:
        super().__init__(tilt.source.base.curves[piece])
        self._tilt, rows = tilt, [[], [len(tilt.coefficients)], [4, 5]]
        self._tables = FamilyTables(tilt, functools.partial(_curve_tables, piece), rows)

    def at_many(self, x: tf.Tensor, events: tf.Tensor, limits: Range) -> tf.Tensor:
        return zero_outside(self.value(x), events, limits)

    def shifted_at_many(self, x: tf.Tensor, shift: Scalar, factor: Scalar, limits: Range) -> tf.Tensor:
        return self.at_many(x - shift, x, limits) * factor

    def _cells(self) -> tuple[tf.Tensor, tf.Tensor]:
        knots, (cubics, _) = self._terms()
        return knots, tf.concat([knots[:-1, None], cubics], axis=1)

    def _cells_and_areas(self) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        knots, (cubics, areas) = self._terms()
        cumulative = tf.concat([double([0]), tf.cumsum(tf.reshape(areas, [-1]))], axis=0)
        return knots, tf.concat([knots[:-1, None], cubics], axis=1), cumulative

    def _terms(self) -> tuple[tf.Tensor, list[tf.Tensor]]:
        """The knots; and each cell's coefficients and area. Few steps, since tracing a gradient is slow."""
        knots, features, effects = self._tables.values()
        exponent, rate = tf.split(
            tf.reshape(tf.matmul(features, self._tilt.vector()[:, None]), [-1, 2]), 2, 1
        )
        factor = _factor(exponent)
        at_knots = tf.concat([factor, factor * rate], axis=1)
        numbers = tf.concat([at_knots[:-1], at_knots[1:]], axis=1)
        return knots, tf.split(tf.reduce_sum(effects * numbers[:, :, None], axis=1), [4, 1], axis=1)


class TiltedJointTemplate(JointTemplate):
    """An integral is the untilted one, times the mean of the tilt over a product of Gauss rules."""

    def __init__(self, pieces: Pieces, pivot: Sequence[float], tilt: Tilt) -> None:
        super().__init__(pieces, pivot)
        self._tilt, self._order = tilt, list(pieces.order)
        self._control = FamilyTables(tilt, _control_points, [[len(tilt.coefficients)]])

    def reduced(
        self,
        fixed: Sequence[int],
        at: Values,
        lower: Values,
        upper: Values,
        moves: tf.Tensor | None = None,
        varying: Sequence[int] = (),
    ) -> tf.Tensor:
        plain = functools.partial(super().reduced, moves=moves, varying=varying)
        untilted, everything = plain(fixed, at, lower, upper), range(len(self._order))
        free = [axis for axis in everything if axis not in fixed]
        if not free:
            return untilted * _factor(self._exponent(tf.unstack(double(at), axis=1), moves))
        nodes, weights = self._nodes(free, double(lower), double(upper))
        columns = dict(zip(free, (own[None] for own in nodes), strict=True))
        columns |= {axis: double(at)[:, place, None] for place, axis in enumerate(fixed)}
        shape = [tf.shape(at)[0], weights.shape[0]]
        points = [tf.reshape(tf.broadcast_to(columns[axis], shape), [-1]) for axis in everything]
        masses = tf.reshape(plain(everything, tf.stack(points, axis=1), [], []), shape) * weights
        factors = tf.reshape(_factor(self._exponent(points, moves)), shape)
        return untilted * tf.math.divide_no_nan(tf.reduce_sum(masses * factors, 1), tf.reduce_sum(masses, 1))

    def _nodes(
        self, axes: Sequence[int], lower: tf.Tensor, upper: tf.Tensor
    ) -> tuple[list[tf.Tensor], tf.Tensor]:
        """The nodes' coordinates on each axis, and their weights. Cells outside the box have none."""
        nodes, weights = [], []
        for place, axis in enumerate(axes):
            edges = clipped(self._tilt.grid.edges[self._order[axis]], lower[place], upper[place])
            widths = (edges[1:] - edges[:-1])[:, None]
            nodes.append(tf.reshape(edges[:-1, None] + widths * GAUSS_NODES, [-1]))
            weights.append(tf.reshape(widths * np.ones(2), [-1]))
        nodes = [tf.reshape(own, [-1]) for own in tf.meshgrid(*nodes, indexing="ij")]
        return nodes, tf.reshape(tf.reduce_prod(tf.meshgrid(*weights, indexing="ij"), axis=0), [-1])

    def _exponent(self, columns: Sequence[tf.Tensor], moves: tf.Tensor | None) -> tf.Tensor:
        """a · features at points that are given as one column for each observable."""
        grid = self._tilt.grid
        shifts, scales = tf.unstack(double(at_rest(grid.ndim) if moves is None else moves))
        control = tf.linalg.matvec(self._control.values()[0], self._tilt.vector())
        strides = np.cumprod([1, *(cells + DEGREE for cells in grid.shape[:0:-1])])[::-1]
        first, weights = tf.constant(0), double(np.ones((1, 1)))
        for axis in range(grid.ndim):
            own = self._order.index(axis)
            z = (columns[own] - self._pivot[own] - shifts[own]) / scales[own] + self._pivot[own]
            cell, splines = _b_splines(z, grid.knots[axis], grid.periodic[axis])
            first += cell * int(strides[axis])
            weights = tf.reshape(weights[:, :, None] * splines[:, None], [-1, (DEGREE + 1) ** (axis + 1)])
        offsets = np.array(list(itertools.product(range(DEGREE + 1), repeat=grid.ndim))) @ strides
        return tf.reduce_sum(weights * tf.gather(control, first[:, None] + offsets.astype(np.int32)), axis=1)


def _control_points(family: Family) -> list[Array]:
    control = family.features.control
    return [control.reshape(-1, control.shape[-1])]


def _b_splines(z: tf.Tensor, knots: Array, periodic: bool) -> tuple[tf.Tensor, tf.Tensor]:
    """Each point's cell, and there the three quadratic B-splines that are not zero, of shape (n, 3)."""
    lo, hi = knots[DEGREE], knots[-DEGREE - 1]
    z = lo + (z - lo) % (hi - lo) if periodic else clipped(z, lo, hi)
    cell = tf.searchsorted(double(knots[DEGREE + 1 : -DEGREE - 1]), tf.stop_gradient(z), side="right")
    before, start, end, after = (tf.gather(knots[shift:], cell) for shift in range(1, 5))
    falling = (end - z) ** 2 / ((end - before) * (end - start))
    rising = (z - start) ** 2 / ((after - start) * (end - start))
    return cell, tf.stack([falling, 1 - falling - rising, rising], axis=1)
