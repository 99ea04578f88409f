"""A one-dimensional template, with exact derivatives in its shift, its scale and its tilt."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..cells import Cells, Span
from ..jets import Jet, total
from ..lattices import line_shape as shapes
from ..lattices.context import Context
from ..lattices.refinement import LatticeInput
from ..numbers import ONE
from ..quadrature import gauss_nodes
from ..ranges import Range, is_inside, overlap
from ..sampling import Draw, from_uniform
from ..values import Evaluator, Values, remembered
from .grid import Features
from .pieces_1d import FAR, Piece, PlacedPiece, TiltedPieces
from .template import Factor, Move, Placement, Template, tilt_factor

# More features at the events than this would outweigh all other memory, so their B-splines are kept instead.
_MOST_KEPT_FEATURES = 2**15
# Nodes that give the mean of the tilt in a cell. The untilted mass there is exact.
_ORDER = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class LineTemplate(Template):
    """It is zero outside the bounds of its pieces, which are in ascending order."""

    is_differenced = False

    @functools.cached_property
    def _pieces(self) -> list[Piece]:
        pairs = zip(self.base.pieces.models, self.base.curves, strict=True)
        return [Piece(model.table, curve) for model, curve in pairs]

    @functools.cached_property
    def _limits(self) -> list[Range]:
        """Where two pieces touch, the edge belongs to the later one."""
        bounds = [piece.bounds for piece in self._pieces]
        starts = {lo for lo, _ in bounds}
        return [(lo, math.nextafter(hi, lo) if hi in starts else hi) for lo, hi in bounds]

    @functools.cached_property
    def _tilted(self) -> list[TiltedPieces]:
        assert self.factor is not None
        return [TiltedPieces(piece, self.factor.features) for piece in self._pieces]

    @functools.cached_property
    def _rules(self) -> list[_CellRule]:
        assert self.factor is not None
        return [_CellRule(piece, self.factor.features) for piece in self._pieces]

    def _unnormalised(self, cells: Cells) -> Evaluator:
        (column,) = cells.values()
        if not isinstance(column, Span):
            return self._at_points(column)
        pieces = [self._in_spans(index, column) for index in range(len(self._pieces))]
        return pieces[0] if len(pieces) == 1 else lambda values: total([piece(values) for piece in pieces])

    def _at_points(self, x: Array) -> Evaluator:
        (move,), tilt = self.moves, self.factor

        def untilted(values: Values) -> tuple[Jet, Jet, Callable[[Jet], Jet] | None]:
            z = move.unmoved(x, values)
            parts = zip(self._pieces, self._limits, strict=True)
            base = total([_height(piece, z, is_inside(x, *limits)) for piece, limits in parts])
            if move.scale != ONE:
                base = base / move.scale.jet(values)
            return z, base, None if tilt is None else _combination_at(tilt.features, z.value)

        placed = remembered(untilted, move.places)

        def evaluate(values: Values) -> Jet:
            z, base, combination = placed(values)
            if tilt is None or combination is None:
                return base
            return base * tilt_factor(_exponent(tilt, values, z, combination))

        return evaluate

    def _in_spans(self, index: int, span: Span) -> Evaluator:
        (move,), tilt, piece = self.moves, self.factor, self._pieces[index]
        ends = np.stack(np.broadcast_arrays(span.lower, span.upper), axis=2)
        ends = np.clip(np.clip(ends, *piece.bounds), -FAR, FAR).reshape(len(ends), -1)
        signs = np.tile([-1.0, 1.0], ends.shape[1] // 2)

        def untilted(values: Values) -> Jet:
            z = move.unmoved(ends, values)
            slopes = piece.derivatives(z.value)[:2] if z.places else (0.0, 0.0)
            return (z.chained(piece.integral(z.value), *slopes) * signs).summed(2)

        if tilt is None:
            return untilted

        def prepare(values: Values) -> tuple[Jet, Callable[[Jet], Jet]]:
            z = move.unmoved(ends, values)
            return z, self._rules[index].between(z.value)

        prepared = remembered(prepare, move.places)

        def evaluate(values: Values) -> Jet:
            z, masses = prepared(values)
            found = masses(tilt.coefficients(values))
            return found + (_inflow(piece, tilt, values, z) * signs).summed(2) if z.places else found

        return evaluate

    def sampler(self, row: Array, boxes: Array) -> Draw:
        placement = self.moves[0].at(row)
        ranges = [(piece, np.clip(box[0], *piece.bounds)) for piece in self._pieces_at(row) for box in boxes]
        ends = np.array([piece.integral(placement.unmoved(limits)) for piece, limits in ranges])
        cumulative = np.append(0, np.cumsum(ends[:, 1] - ends[:, 0]))

        def quantiles(uniform: Array) -> Array:
            wanted = uniform[:, 0] * cumulative[-1]
            chosen, x = np.searchsorted(cumulative[1:-1], wanted, "right"), np.empty(len(wanted))
            for index, (piece, limits) in enumerate(ranges):
                area = ends[index, 0] + wanted[chosen == index] - cumulative[index]
                x[chosen == index] = np.clip(placement.moved(piece.inverse_integral(area)), *limits)
            return x

        return from_uniform(quantiles, 1)

    def line_shape(self, row: Array, context: Context) -> shapes.LineShape:
        (move,), pieces = self.moves, self._pieces_at(row)
        placement = move.at(row)
        if not context.is_resolution:
            return _shape(pieces, placement, context)
        still = _shape(pieces, Placement(), context)
        if move == Move(pivot=move.pivot):
            return still
        return shapes.Stretched(still, float(placement.moved(0.0)), placement.scale)

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        shift, scale, _ = self.moves[0].at(row)
        return [LatticeInput(shift, True, False), LatticeInput(scale, False, True)]

    def _pieces_at(self, row: Array) -> list[Piece]:
        if self.factor is None:
            return self._pieces
        coefficients = self.factor.at(row)
        return [pieces.at(coefficients) for pieces in self._tilted]


def _height(piece: Piece, z: Jet, inside: Array | float = 1.0) -> Jet:
    if not z.places:
        return Jet(piece.value(z.value) * inside)
    value, slope, curvature = piece.derivatives(z.value)
    return z.chained(value * inside, slope * inside, curvature * inside)


def _by_entry(features: Array, shape: tuple[int, ...]) -> Array:
    """From (points, features) to (batch, features, entries)."""
    return features.reshape(*shape, features.shape[1]).swapaxes(1, 2)


def _combination_at(features: Features, z: Array) -> Callable[[Jet], Jet]:
    """From coefficients to their sum of the features at these points."""
    if len(z) == 1 and z.size * features.size > _MOST_KEPT_FEATURES and np.isfinite(z).all():
        controls, design = features.factors(z[0])
        return lambda coefficients: coefficients.through(controls.T[None]).mapped(design)
    table = np.ascontiguousarray(_by_entry(features(z.reshape(-1, 1)), z.shape))
    return lambda coefficients: coefficients.through(table)


def _exponent(tilt: Factor, values: Values, z: Jet, combination: Callable[[Jet], Jet]) -> Jet:
    coefficients = tilt.coefficients(values)
    exponent = combination(coefficients)
    if not z.places:
        return exponent
    slopes, curvatures = (
        _by_entry(tilt.features.derivative(z.value.ravel(), k), z.value.shape) for k in (1, 2)
    )
    curvature, step = (coefficients.value[:, None] @ curvatures)[:, 0], z.offset()
    return total([exponent, coefficients.through(slopes) * step, step.chained(0 * curvature, 0.0, curvature)])


def _inflow(piece: Piece, tilt: Factor, values: Values, z: Jet) -> Jet:
    """How a tilted integral up to z changes as z moves: zero, but with the derivatives."""
    height, slope, _ = piece.derivatives(z.value)
    coefficients = tilt.coefficients(values)
    factor = tilt_factor(_combination_at(tilt.features, z.value)(coefficients))
    slopes = _by_entry(tilt.features.derivative(z.value.ravel(), 1), z.value.shape)
    curvature = (slope + height * (coefficients.value[:, None] @ slopes)[:, 0]) * factor.value
    step = z.offset()
    return factor * height * step + step.chained(0 * curvature, 0.0, curvature)


class _CellRule:
    """The integral of a tilted piece: in each cell, the untilted mass times the mean of the tilt."""

    def __init__(self, piece: Piece, features: Features) -> None:
        self._piece, self._features, self._edges = piece, features, features.grid.edges[0]
        self._masses, self._at_nodes = self._rule(self._edges[None, :-1], self._edges[None, 1:])

    def between(self, z: Array) -> Callable[[Jet], Jet]:
        """From the coefficients to the masses between neighbouring pairs of entries of z."""
        turns, z = self._piece.wrapped(z) if self._features.grid.periodic[0] else (0 * z, z)
        cell = np.clip(np.searchsorted(self._edges, z, "right") - 1, 0, len(self._edges) - 1)
        masses, features = self._rule(self._edges[cell], z)
        signs = np.tile([-1.0, 1.0], z.shape[1] // 2).repeat(_ORDER)
        below = np.arange(len(self._edges) - 1)[:, None] < cell[:, None]
        counted = below + np.broadcast_to(turns, z.shape)[:, None]
        whole = (counted[..., 1::2] - counted[..., ::2]).repeat(_ORDER, axis=1) * self._masses[..., None]
        parts = np.eye(z.shape[1] // 2).repeat(2 * _ORDER, axis=0) * (masses * signs)[..., None]
        weights = np.concatenate([whole, parts], axis=1)
        nodes = np.concatenate([self._at_nodes.repeat(len(z), axis=0), features], axis=2)
        return lambda coefficients: tilt_factor(coefficients.through(nodes)).through(weights)

    def _rule(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The nodes' masses, of shape (batch, nodes), and the features there."""
        z, weights = gauss_nodes(np.stack([lower, upper], axis=2), _ORDER)
        shares = (self._piece.value(z) + 1e-300) * np.where(weights == 0, 1.0, weights)
        shares /= shares.sum(axis=2, keepdims=True)
        masses = (
            np.nan_to_num(shares) * (self._piece.integral(upper) - self._piece.integral(lower))[..., None]
        )
        return masses.reshape(len(z), -1), _by_entry(self._features(z.reshape(-1, 1)), (len(z), z[0].size))


def _shape(pieces: list[Piece], placement: Placement, context: Context) -> shapes.LineShape:
    parts = [context.confined(PlacedPiece(piece, placement), piece.bounds) for piece in pieces]
    filled = [piece.bounds for piece in pieces]
    ranges = sorted([*filled, *(limits for limits in context.limits if not overlap([limits], filled))])
    if len(ranges) == 1:
        return parts[0]
    # A piece is continued to the middle of a gap, also if the range beyond it holds no events.
    middles = [(below[1] + above[0]) / 2 for below, above in itertools.pairwise(ranges)]
    stretches = dict(zip(ranges, itertools.pairwise([-math.inf, *middles, math.inf]), strict=True))
    kept = [shapes.Truncated(part, [stretches[bounds]]) for part, bounds in zip(parts, filled, strict=True)]
    return shapes.Sum(kept, [1.0] * len(kept))
