"""One-dimensional nodes that are known by their line shape, and the integrals of any line shape."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from .cells import Cells, Span, points_in
from .differences import Differences
from .lattices import line_shape as shapes
from .lattices.context import Context
from .lattices.line_shape import LineShape
from .lattices.refinement import LatticeInput
from .lattices.survey import sharp_features
from .node import Node
from .numbers import Constant
from .ranges import Range, is_inside, span
from .values import Evaluator, Values


@dataclass(frozen=True, eq=False, kw_only=True)
class LineNode(Node):
    """It stands alone as it would inside a convolution, but ends at its limits."""

    @abc.abstractmethod
    def line_shape(self, row: Array, context: Context) -> LineShape: ...

    def adapted(self, row: Array) -> Node:
        """Its parts are read through their line shapes, and need no lattices of their own."""
        return self

    def is_ready(self, row: Array) -> bool:
        return True

    def _alone(self) -> Callable[[Array], LineShape]:
        """Its shape at a row of values."""
        context = Context(self.frame.ranges, self.frame.hull[0])
        return lambda row: self.line_shape(row, context)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        (column,), shape_at = cells.values(), self._alone()
        return Differences(self, self.places, lambda row: self._read(shape_at(row), column))

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        (column,), shape_at = cells.values(), self._alone()
        whole = Span(norm[None, :, 0, 0], norm[None, :, 0, 1])

        def density(row: Array) -> Array:
            shape = shape_at(row)
            return self._read(shape, column) / self._read(shape, whole).sum()

        return Differences(self, self.places, density)

    def _read(self, shape: LineShape, column: Array | Span) -> Array:
        if isinstance(column, Span):
            return shape.masses(column.lower[0], column.upper[0])
        return shape.density(column[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Uniform(LineNode):
    """`numbers` are its ends. One that fills its range is flat, and continues past a cut like any shape."""

    def line_shape(self, row: Array, context: Context) -> LineShape:
        ends = [number.at(row) for number in self.numbers]
        for side, number in enumerate(self.numbers):
            if isinstance(number, Constant) and context.is_cut(ends[side], upper=bool(side)):
                ends[side] = math.inf if side else -math.inf
        return context.confined(_Box(*ends))

    def _alone(self) -> Callable[[Array], LineShape]:
        return lambda row: _Box(*(number.at(row) for number in self.numbers))

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        return [LatticeInput(number.at(row), True, False) for number in self.numbers if number.places]


class _Box(LineShape):
    def __init__(self, lo: float, hi: float) -> None:
        self._lo, self._hi = lo, hi
        self.jumps = [end for end in (lo, hi) if not math.isinf(end)]

    def density(self, x: Array) -> Array:
        return is_inside(x, self._lo, self._hi).astype(float)

    def masses(self, lower: Array, upper: Array) -> Array:
        return np.clip(upper, self._lo, self._hi) - np.clip(lower, self._lo, self._hi)


@dataclass(frozen=True, eq=False, kw_only=True)
class LineProduct(LineNode):
    """Of factors that all have the same observable."""

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return shapes.Product([part.line_shape(row, context) for part in self.parts])


@dataclass(frozen=True, eq=False, kw_only=True)
class Truncation(LineNode):
    """Its one part inside some ranges, and zero outside them."""

    kept: tuple[Range, ...]

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return shapes.Truncated(self.parts[0].line_shape(row, context), self.kept)


@dataclass(frozen=True, eq=False, kw_only=True)
class Positive(LineNode):
    """Its one part, and zero where that is negative."""

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return shapes.NonNegative([self.parts[0].line_shape(row, context)])


class CalledShape(LineShape):
    """A function of which only the values are known."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def density(self, x: Array) -> Array:
        return self._function(x)

    def survey(self, owner: Node, context: Context) -> None:
        """Search for jumps and narrow peaks besides the known ones, when a lattice is planned."""
        reach = shapes.inset(span([context.reach, *owner.frame.ranges]))
        jumps, peaks = context.planned(owner, lambda: sharp_features(self.density, reach, self.peaks))
        self.jumps, self.peaks = [*self.jumps, *jumps], [*self.peaks, *peaks]

    def ending_at(self, limits: Range, context: Context) -> LineShape:
        """For a table, which has no values beyond its limits."""
        return context.confined(shapes.Continued(self, limits), limits)

    @classmethod
    def of_table(cls, node: Node, row: Array, context: Context) -> LineShape:
        """Any node that is smooth inside its limits."""
        adapted = context.planned(node, lambda: node.adapted(row))
        shape = cls(
            lambda x: adapted.unnormalised(points_in(node.names, x[:, None]))(Values.at(row)).value[0]
        )
        return shape.ending_at(span(node.frame.ranges), context)
