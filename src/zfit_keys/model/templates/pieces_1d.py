"""One piece of a one-dimensional template, as a function on the whole line."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...density.arrays import Array
from ...density.one_d.cubic import Cubic, distinct_knots
from ...density.one_d.table import Table
from ..lattices.line_shape import LineShape
from ..ranges import Range
from .grid import Features
from .template import Placement

# Stands for an infinite limit, whose product with the level past an open side is still negligible.
FAR = 1e100
# A minimiser's wildest trial must not overflow.
_MOST_EXPONENT = 200.0
# For so many points, a table of where each stretch of the axis begins is quicker than a search.
_POINTS_WORTH_AN_INDEX, _MOST_EVEN_CELLS = 2**14, 2**16


class Piece:
    """A table's curve, continued past its bounds or wrapped round."""

    def __init__(self, table: Table, curve: Cubic) -> None:
        self.table, self.curve = table, curve
        self.bounds: Range = table.axis.lo, table.axis.hi

    @functools.cached_property
    def narrowest(self) -> float:
        """For a Gaussian peak this is its σ."""
        curve = self.table.curve
        curvature = 2 * np.abs(curve.coefficients[2]).max()
        return min(math.sqrt(curve.values.max() / max(curvature, 1e-300)), self.table.sigma)

    def wrapped(self, z: Array) -> tuple[Array | float, Array]:
        """The whole turns around a periodic axis, and the place on it."""
        if not self.table.axis.periodic:
            return 0.0, z
        turns = np.floor((z - self.bounds[0]) / self.table.axis.length)
        return turns, z - turns * self.table.axis.length

    def value(self, z: Array) -> Array:
        t, (a, b, c, d) = self._cubics(z)
        # Deep in the floor, rounding can take the cubic below zero.
        return np.abs(a + t * (b + t * (c + t * d)))

    def derivatives(self, z: Array) -> tuple[Array, Array, Array]:
        """The value, the slope and the curvature."""
        t, (a, b, c, d) = self._cubics(z)
        dt = d * t
        inside = self.table.axis.periodic | ((z > self.curve.knots[0]) & (z < self.curve.knots[-1]))
        return np.abs(a + t * (b + t * (c + dt))), b + t * (2 * c + 3 * dt), (2 * c + 6 * dt) * inside

    def integral(self, z: Array) -> Array:
        """From the first knot."""
        curve = self.curve
        turns, z = self.wrapped(np.clip(z, -FAR, FAR))
        beyond = z - np.clip(z, curve.knots[0], curve.knots[-1])
        level = np.where(beyond < 0, curve.values[0], curve.values[-1])
        return turns * curve.cumulative[-1] + curve.integral(z) + beyond * level

    def inverse_integral(self, area: Array) -> Array:
        curve, whole = self.curve, self.curve.cumulative[-1]
        if self.table.axis.periodic:
            turns = np.floor(area / whole)
            return turns * self.table.axis.length + curve.inverse_integral(area - turns * whole)
        inside = np.clip(area, 0, whole)
        level = np.where(area < 0, curve.values[0], curve.values[-1])
        return curve.inverse_integral(inside) + (area - inside) / level

    def _cubics(self, z: Array) -> tuple[Array, Array]:
        z = self.wrapped(z)[1]
        if z.size < _POINTS_WORTH_AN_INDEX or self._index is None:
            cell, t = self.curve.locate(z)
        else:
            knots = self.curve.knots
            z = np.clip(z, knots[0], knots[-1])
            position = (z - knots[0]) * ((len(self._index) - 1) / (knots[-1] - knots[0]))
            cell = self._index.take(np.fmax(position, 0).astype(np.intp))
            t = z - knots.take(cell)
        return t, self.curve.coefficients.take(cell, axis=1)

    @functools.cached_property
    def _index(self) -> Array | None:
        """The curve's cell for each cell of an even grid that holds all its knots, if there is one."""
        knots = self.curve.knots
        cells = round((knots[-1] - knots[0]) / np.diff(knots).min())
        position = (knots - knots[0]) / (knots[-1] - knots[0]) * cells
        if cells > _MOST_EVEN_CELLS or np.abs(position - np.round(position)).max() > 1e-6:
            return None
        return np.searchsorted(position[1:-1], np.arange(cells + 1) + 0.5)


class TiltedPieces:
    """A piece times exp(a · features), as the cubics through its values and slopes."""

    def __init__(self, piece: Piece, features: Features) -> None:
        knots = piece.curve.knots
        inner = np.clip(features.grid.edges[0], knots[0], knots[-1])
        self._piece, self._curve = piece, piece.curve.on(distinct_knots(np.union1d(knots, inner)))
        self._features = features(self._curve.knots[:, None]), features.derivative(self._curve.knots, 1)

    def at(self, coefficients: Array) -> Piece:
        exponent, rate = (features @ coefficients for features in self._features)
        factor, curve = np.exp(np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT)), self._curve
        slopes = (curve.slopes + curve.values * rate) * factor
        piece = Piece(self._piece.table, Cubic(curve.knots, curve.values * factor, slopes))
        piece.narrowest = self._piece.narrowest
        return piece


class PlacedPiece(LineShape):
    def __init__(self, piece: Piece, placement: Placement) -> None:
        self._piece, self._placement = piece, placement
        self.narrowest = piece.narrowest * placement.scale

    def density(self, x: Array) -> Array:
        return self._piece.value(self._placement.unmoved(x)) / self._placement.scale

    def integral(self, limits: Sequence[Range]) -> float:
        ends = self._piece.integral(self._placement.unmoved(np.clip(limits, *self._piece.bounds)))
        return np.sum(ends[:, 1] - ends[:, 0])
