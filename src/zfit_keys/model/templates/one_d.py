"""A one-dimensional estimate that is shifted and scaled while its bounds stay where they are."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...bridge.spaces import overlap
from ...density.arrays import Array
from ...density.one_d.table import Table
from ...pdf.numerics import ops
from ...pdf.numerics.stored_curve import StoredCurve, is_large
from ...pdf.numerics.tensors import (
    Range,
    Scalar,
    Values,
    are_constant,
    clipped,
    equals,
    total,
    zero_outside,
)
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, Stretched, Sum, Truncated
from ..lattices.refinement import LatticeInput
from ..lattices.stretched_table import StretchedTable
from .continuation import continued
from .pieces import Pieces

# Stands for an infinite limit, whose product with the level past an open side is still negligible.
_FAR = 1e100


class Move(NamedTuple):
    """A stretch by `scale` about `pivot`, then a shift."""

    shift: Scalar
    scale: Scalar
    pivot: float

    def moved(self, z: Scalar | Values) -> Values:
        return (z - self.pivot) * self.scale + (self.pivot + self.shift)

    def unmoved(self, x: Values) -> Values:
        # A subtraction's gradient and a division each take one more pass over the events.
        if not equals(self.scale, 1):
            return (x + -(self.pivot + self.shift)) * (1 / self.scale) + self.pivot
        return x if equals(self.shift, 0) else x + -self.shift


_STILL = Move(0.0, 1.0, 0.0)


class _Piece:
    """One table as a function on the whole line, with `share` of the probability inside its bounds."""

    def __init__(self, table: Table, share: float, curve: StoredCurve | None) -> None:
        self.bounds, self._periodic = (table.axis.lo, table.axis.hi), table.axis.periodic
        self._length = table.axis.length
        self.curve = curve or StoredCurve(continued(table).scaled(share))
        self._describe(table)

    def load(self, table: Table, share: float) -> None:
        self.curve.load(continued(table).scaled(share))
        self._describe(table)

    def _describe(self, table: Table) -> None:
        self.mean, self.sigma = table.mean, table.sigma
        # For a Gaussian peak this is its σ.
        curvature = 2 * np.abs(table.curve.coefficients[2]).max()
        self.narrowest = math.sqrt(table.curve.values.max() / max(curvature, 1e-300))
        self.narrowest = min(self.narrowest, table.sigma)

    def value(self, z: Values) -> Values:
        return self.curve.value(self._wrapped(z)[1])

    def at_events(self, x: tf.Tensor, move: Move, factor: Scalar, limits: Range) -> tf.Tensor:
        """`factor` times the value at the unmoved events, and zero outside the limits."""
        if not is_large(x):
            return zero_outside(self.value(move.unmoved(x)), x, limits) * factor
        if equals(move.scale, 1) and not self._periodic:
            return self.curve.shifted_at_many(x, move.shift, factor, limits)
        return self.curve.at_many(self._wrapped(move.unmoved(x))[1], x, limits) * factor

    def integral(self, z: Values) -> Values:
        turns, z = self._wrapped(clipped(z, -_FAR, _FAR))
        area = self.curve.integral(z)
        return area + turns * self._turn_area() if self._periodic else area

    def inverse_integral(self, area: tf.Tensor) -> tf.Tensor:
        if not self._periodic:
            return self.curve.inverse_integral(area)
        turn = self._turn_area()
        turns = tf.floor(area / turn)
        return turns * self._length + self.curve.inverse_integral(area - turns * turn)

    def numpy_value(self, z: Array) -> Array:
        return np.abs(self.curve.curve(self._wrapped(z)[1]))

    def numpy_integral(self, z: Array) -> Array:
        curve = self.curve.curve
        turns, z = self._wrapped(np.clip(z, -_FAR, _FAR))
        beyond = z - np.clip(z, curve.knots[0], curve.knots[-1])
        level = np.where(beyond < 0, curve.values[0], curve.values[-1])
        return turns * curve.cumulative[-1] + curve.integral(z) + beyond * level

    def _turn_area(self) -> Values:
        return self.curve.integral(np.array([self.bounds[1]]))

    def _wrapped(self, z: Values) -> tuple[Scalar | Values, Values]:
        """The whole turns around a periodic axis, and the place on it."""
        if not self._periodic:
            return 0.0, z
        turns = (z - self.bounds[0]) / self._length
        turns = np.floor(turns) if are_constant(turns) else tf.stop_gradient(tf.floor(turns))
        return turns, z - turns * self._length


class _MovedPiece(LineShape):
    def __init__(self, piece: _Piece, move: Move, present_scale: float) -> None:
        self._piece, self._move = piece, move
        self.narrowest = piece.narrowest * present_scale

    def density(self, x: Values) -> Values:
        value = self._piece.value(self._move.unmoved(x))
        return value if equals(self._move.scale, 1) else value * (1 / self._move.scale)

    def integral(self, limits: Sequence[Range]) -> Scalar:
        ends = np.clip(np.ravel(limits), *self._piece.bounds)
        return ops.summed(self._piece.integral(self._move.unmoved(ends)) * np.tile([-1.0, 1.0], len(limits)))


class Template:
    """Its density is zero outside the bounds of its pieces, which are in ascending order.

    Args:
        pieces: The estimate.
        curves: For each piece, another curve than that of its table.
    """

    def __init__(self, pieces: Pieces, curves: Sequence[StoredCurve] = ()) -> None:
        self._is_table = not curves
        columns = itertools.zip_longest(pieces.models, pieces.shares, curves)
        self._pieces = [_Piece(model.table, share, curve) for model, share, curve in columns]
        self._limits = [piece.bounds for piece in self._pieces]
        for index, ((lo, hi), (following, _)) in enumerate(itertools.pairwise(self._limits)):
            if hi == following:
                self._limits[index] = lo, math.nextafter(hi, lo)

    def load(self, pieces: Pieces) -> None:
        for piece, model, share in zip(self._pieces, pieces.models, pieces.shares, strict=True):
            piece.load(model.table, share)

    def density(self, x: tf.Tensor, move: Move, area: Scalar) -> tf.Tensor:
        """Divided by `area`."""
        factor = 1 / (move.scale * area)
        pairs = zip(self._pieces, self._limits, strict=True)
        return total([piece.at_events(x, move, factor, limits) for piece, limits in pairs])

    def numpy_density(self, x: Array, move: Move, norm: Array) -> Array:
        """Normalised on the ranges `norm`, of shape (ranges, 2)."""
        density, area = np.zeros(len(x)), 0.0
        with np.errstate(all="ignore"):
            for piece, (lo, hi) in zip(self._pieces, self._limits, strict=True):
                density += np.where((x < lo) | (x > hi), 0, piece.numpy_value(move.unmoved(x)))
                ends = piece.numpy_integral(move.unmoved(np.clip(norm.ravel(), *piece.bounds)))
                area += (ends[1::2] - ends[::2]).sum()
            return density / (move.scale * area)

    def between(self, lower: Values, upper: Values, move: Move) -> tf.Tensor:
        """The area between two corners of shape (1,)."""
        ends = [tf.unstack(own) for own in self._cumulative(lower, upper, move)]
        return total([above - below for below, above in ends])

    def quantiles(self, q: tf.Tensor, lower: Values, upper: Values, move: Move) -> tf.Tensor:
        """Where the shares q of the area between two corners lie."""
        ends = self._cumulative(lower, upper, move)
        wanted = q * total([own[1] - own[0] for own in ends])
        x = None
        for piece, own in zip(self._pieces, ends, strict=True):
            found = clipped(move.moved(piece.inverse_integral(own[0] + wanted)), *piece.bounds)
            x = found if x is None else tf.where(wanted > 0, found, x)
            wanted -= own[1] - own[0]
        return clipped(x, lower, upper)

    def line_shape(self, move: Move, present: Move, context: Context) -> LineShape:
        if context.is_resolution:
            still = self._shape(_STILL, 1.0, context)
            if equals(move.shift, 0) and equals(move.scale, 1):
                return still
            kind = StretchedTable if self._is_table else Stretched
            return kind(still, move.moved(0.0), move.scale, present.scale)
        return self._shape(move, present.scale, context)

    def lattice_inputs(self) -> list[LatticeInput]:
        """They change when another estimate is loaded."""
        return [
            LatticeInput(lambda: min(piece.narrowest for piece in self._pieces), False, True),
            LatticeInput(lambda: self._pieces[0].sigma, False, True),
            LatticeInput(lambda: self._pieces[0].mean, True, False),
        ]

    def _shape(self, move: Move, present_scale: float, context: Context) -> LineShape:
        shapes = [context.confined(_MovedPiece(own, move, present_scale), own.bounds) for own in self._pieces]
        filled = [piece.bounds for piece in self._pieces]
        empty = [own for own in context.limits if not overlap([own], filled)]
        ranges = sorted([*filled, *empty])
        if len(ranges) == 1:
            return shapes[0]
        # A piece is continued to the middle of a gap, also if the range beyond it holds no events.
        middles = [(below[1] + above[0]) / 2 for below, above in itertools.pairwise(ranges)]
        stretches = dict(zip(ranges, itertools.pairwise([-math.inf, *middles, math.inf]), strict=True))
        parts = [Truncated(shape, [stretches[own]]) for shape, own in zip(shapes, filled, strict=True)]
        return Sum(parts, [1.0] * len(parts))

    def _cumulative(self, lower: Values, upper: Values, move: Move) -> list[tf.Tensor]:
        """Each piece's integral up to the two corners."""
        ends = np.concatenate([lower, upper]) if are_constant(lower, upper) else tf.concat([lower, upper], 0)
        return [piece.integral(move.unmoved(clipped(ends, *piece.bounds))) for piece in self._pieces]
