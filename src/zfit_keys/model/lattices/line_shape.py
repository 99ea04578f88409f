"""What a convolution, or any other PDF made from PDFs, knows of its parts."""

from __future__ import annotations

import abc
import functools
import math
import operator
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from ...bridge.spaces import overlap, span
from ...pdf.numerics import ops
from ...pdf.numerics.tensors import (
    Range,
    Scalar,
    Values,
    are_constant,
    cell_index,
    clipped,
    is_inside,
    total,
)
from ..templates.continuation import LEVELLING_LENGTHS
from .panels import NODES, TO_INTEGRATE, WEIGHTS, Grid, Panels, graded_reach
from .piecewise_cubic import PiecewiseCubic

# The even panels of an integral that has no closed form.
_FEWEST_PANELS, _MOST_PANELS = 512, 2**16
_STRETCHED_PANELS = 2**12
# A density may be infinite at its limit, so it is read no nearer than this share of the limit's size.
_INSET = 1e-14
# As shares of a shape's range: how far inside its limit it is read, and the step that gives its slope there.
_EDGE, _SLOPE_STEP = 1e-9, 1e-4


class LineShape(abc.ABC):
    """An unnormalised density of one variable, at the parameter values with which it was made.

    Its attributes say where it has structure, so that none is lost between the points of a lattice.

    Attributes:
        jumps: Where it may be discontinuous.
        peaks: Where it may have a peak of any width, or a singularity.
        lines: The places and widths of smooth peaks, which count among `peaks` only on coarse panels.
        narrowest: The width of its finest known structure elsewhere.
        is_stretched: True if a part takes its limits along as it is shifted or scaled.
    """

    jumps: Sequence[Scalar] = ()
    peaks: Sequence[Scalar] = ()
    lines: Sequence[tuple[Scalar, float]] = ()
    narrowest: float = math.inf
    is_stretched = False

    @abc.abstractmethod
    def density(self, x: Values) -> Values:
        """At points of shape (n,). Several curves that share their structure give shape (curves, n)."""

    def place_line(self, place: Scalar, width: float) -> None:
        """For a shape that is one smooth peak. A width of zero stands for any."""
        self.peaks, self.lines = ([], [(place, width)]) if width > 0 else ([place], [])

    def has_moving_structure(self) -> bool:
        return not are_constant(*self.jumps, *self.peaks, *(place for place, _ in self.lines))

    def take_structure(self, other: LineShape) -> None:
        self.jumps, self.peaks = [*self.jumps, *other.jumps], [*self.peaks, *other.peaks]
        self.lines, self.narrowest = [*self.lines, *other.lines], min(self.narrowest, other.narrowest)
        self.is_stretched |= other.is_stretched

    def integral(self, limits: Sequence[Range]) -> Scalar:
        if self.is_stretched:
            return self._whole_integral()
        areas = []
        for lo, hi in limits:
            count = np.clip(np.nan_to_num((hi - lo) / self.narrowest), _FEWEST_PANELS, _MOST_PANELS)
            x, weights = self.panels(Grid.across((lo, hi), (hi - lo) / count)).nodes()
            areas.append(ops.summed(weights * self.density(x)))
        return total(areas)

    def _whole_integral(self) -> Scalar:
        """Of a resolution, whose outermost jumps are its moving limits."""
        lo, hi = (functools.reduce(extreme, self.jumps) for extreme in (ops.minimum, ops.maximum))
        unit = Stretched(self, -lo / (hi - lo), 1 / (hi - lo), 0.0)
        x, weights = unit.panels(Grid(0.0, 1 / _STRETCHED_PANELS, _STRETCHED_PANELS)).nodes()
        return ops.summed(weights * unit.density(x))

    def panels(self, grid: Grid, per_octave: float = TO_INTEGRATE) -> Panels:
        narrow = [place for place, width in self.lines if not width > graded_reach(grid, per_octave)]
        return Panels.on(grid, self.jumps, [*self.peaks, *narrow], per_octave)

    def cell_moments(self, grid: Grid, parts: int) -> Values:
        """Shape (curves, cells, 4): the mass in each cell, and its moments about the cell's start, in steps.

        Each cell is integrated in so many equal parts, and more where the shape has structure.
        """
        panels = self.panels(grid.divided(parts))
        x, weights = panels.nodes()
        density = ops.reshape(self.density(x), [-1, x.shape[0]])
        curves = density.shape[0]
        if panels.is_even:
            position = ((np.arange(parts)[:, None] + NODES) / parts).ravel()
            rule = np.tile(WEIGHTS, parts)[:, None] * np.vander(position, 4, increasing=True)
            moments = ops.matmul(ops.reshape(density, [-1, 4 * parts]), rule * grid.step / parts)
        else:
            cell, rule = _moment_rule((x - grid.start) / grid.step, weights, grid.cells)
            rows = cell + grid.cells * np.arange(curves, dtype=np.int32)[:, None]
            moments = ops.segment_sum(density[:, :, None] * rule, rows, curves * grid.cells)
        return ops.reshape(moments, [curves, grid.cells, 4])


def _moment_rule(position: Values, weights: Values, cells: int) -> tuple[Values, Values]:
    """Each node's cell, and its weight times the powers of its position in that cell."""
    cell = cell_index(position, cells)
    if are_constant(position):
        return cell, weights[:, None] * np.vander(position - cell, 4, increasing=True)
    inside = position - tf.cast(cell, tf.float64)
    rule = [weights]
    for _ in range(3):
        rule.append(rule[-1] * inside)
    return cell, tf.stack(rule, axis=1)


class Composite(LineShape):
    """A shape that has the structure of all its parts."""

    def __init__(self, parts: Sequence[LineShape]) -> None:
        self.parts = parts
        for part in parts:
            self.take_structure(part)


class Sum(Composite):
    def __init__(self, parts: Sequence[LineShape], weights: Sequence[Scalar]) -> None:
        super().__init__(parts)
        self._terms = list(zip(parts, weights, strict=True))

    def density(self, x: Values) -> Values:
        return total([part.density(x) * weight for part, weight in self._terms])

    def integral(self, limits: Sequence[Range]) -> Scalar:
        return total([part.integral(limits) * weight for part, weight in self._terms])


class Product(Composite):
    def density(self, x: Values) -> Values:
        return functools.reduce(operator.mul, (part.density(x) for part in self.parts))


class NonNegative(Composite):
    """A polynomial, for one, may go negative where it is continued."""

    def density(self, x: Values) -> Values:
        return ops.maximum(self.parts[0].density(x), 0.0)


class Truncated(Composite):
    """A shape inside some ranges, and zero outside them."""

    def __init__(self, shape: LineShape, limits: Sequence[Range]) -> None:
        super().__init__([shape])
        self._limits = limits
        self.jumps = [*self.jumps, *(end for piece in limits for end in piece if math.isfinite(end))]

    def density(self, x: Values) -> Values:
        if not self._limits:
            return np.zeros(x.shape[0])
        inside = functools.reduce(operator.or_, (is_inside(x, *piece) for piece in self._limits))
        return ops.where(inside, self.parts[0].density(clipped(x, *inset(span(self._limits)))), 0.0)

    def integral(self, limits: Sequence[Range]) -> Scalar:
        if self.is_stretched:
            return super().integral(limits)
        common = overlap(limits, self._limits)
        return self.parts[0].integral(common) if common else np.float64(0)


class KeepingShare(Composite):
    """A truncated shape with the integrals of the whole one, so that it keeps its share of a sum."""

    def __init__(self, shape: LineShape, whole: LineShape) -> None:
        super().__init__([shape])
        self._whole = whole

    def density(self, x: Values) -> Values:
        return self.parts[0].density(x)

    def integral(self, limits: Sequence[Range]) -> Scalar:
        return self._whole.integral(limits)


class Stretched(Composite):
    """The density of offset + factor · x. Limits of integration are taken along."""

    def __init__(self, shape: LineShape, offset: Scalar, factor: Scalar, present_factor: float) -> None:
        super().__init__([shape])
        self._offset, self._factor = offset, factor
        self.jumps = [offset + factor * point for point in shape.jumps]
        self.peaks = [offset + factor * point for point in shape.peaks]
        self.lines = [(offset + factor * place, width * present_factor) for place, width in shape.lines]
        self.narrowest, self.is_stretched = shape.narrowest * present_factor, True

    def density(self, x: Values) -> Values:
        inverse = 1 / self._factor
        return self.parts[0].density((x - self._offset) * inverse) * inverse

    def integral(self, limits: Sequence[Range]) -> Scalar:
        return self.parts[0].integral(limits)


class Nudged(Composite):
    """A shape that is shifted by so little that its integrals stay the same.

    The panels around its peaks have a shift of their own, so that they can move without the density.
    """

    def __init__(self, shape: LineShape, shift: float, peak_shift: float) -> None:
        super().__init__([shape])
        self._shift = shift
        self.jumps = [point + shift for point in shape.jumps]
        self.peaks = [point + peak_shift for point in shape.peaks]
        self.lines = [(place + peak_shift, width) for place, width in shape.lines]

    def density(self, x: Values) -> Values:
        return self.parts[0].density(x - self._shift)

    def integral(self, limits: Sequence[Range]) -> Scalar:
        return self.parts[0].integral(limits)


class Held(Composite):
    """A stretched shape that is integrated between limits that stay where they are."""

    def __init__(self, shape: LineShape) -> None:
        super().__init__([shape])
        self.is_stretched = False

    def density(self, x: Values) -> Values:
        return self.parts[0].density(x)


class Continued(Composite):
    """A shape that ends at its limits, continued as a template is: with its slope, and then levelling off."""

    def __init__(self, shape: LineShape, limits: Range) -> None:
        super().__init__([shape])
        self._length = limits[1] - limits[0]
        self._lo, self._hi = limits[0] + _EDGE * self._length, limits[1] - _EDGE * self._length

    def density(self, x: Values) -> Values:
        shape, step = self.parts[0], _SLOPE_STEP * self._length
        edges = shape.density(np.array([self._lo, self._hi, self._lo + step, self._hi - step]))
        rates = ops.quotient(edges[:2] - edges[2:], (edges[:2] + edges[2:]) * (step / 2))
        reaches = 1 / ops.maximum(abs(rates), LEVELLING_LENGTHS / self._length)
        beyond = ops.maximum((x[:, None] - [self._lo, self._hi]) * [-1.0, 1.0], 0.0)
        exponent = ops.summed(rates * reaches * ops.tanh(beyond / reaches), 1)
        return shape.density(clipped(x, self._lo, self._hi)) * ops.exp(exponent)


class Tabulated(LineShape):
    """The first curve of a PDF that was computed on a lattice of its own."""

    def __init__(self, curve: PiecewiseCubic, narrowest: float) -> None:
        self._curve, self.narrowest = curve, narrowest

    def density(self, x: Values) -> Values:
        return self._curve.value(x)

    def integral(self, limits: Sequence[Range]) -> Scalar:
        return total([self._curve.between(lo, hi)[0] for lo, hi in limits])


def inset(limits: Range) -> Range:
    """The range without its very ends."""
    lo, hi = limits
    size = max((abs(end) for end in limits if math.isfinite(end)), default=0.0)
    margin = max(_INSET * size, 1e-100)
    return lo + margin, hi - margin
