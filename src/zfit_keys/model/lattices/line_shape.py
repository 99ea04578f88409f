"""What a convolution, or any other PDF made from PDFs, knows of its parts."""

from __future__ import annotations

import abc
import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from ...density.arrays import Array
from ..quadrature import NODES, TO_INTEGRATE, WEIGHTS, Grid, gauss_nodes, powers
from ..ranges import Range, is_inside, overlap, span
from .piecewise_cubic import PiecewiseCubic, sums_between

# The even panels of an integral that has no closed form.
_FEWEST_PANELS, _MOST_PANELS = 512, 2**16
_STRETCHED_PANELS = 2**12
# A continuation levels off within the length of its range over this, or sooner if it is steep.
LEVELLING_LENGTHS = 12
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

    jumps: Sequence[float] = ()
    peaks: Sequence[float] = ()
    lines: Sequence[tuple[float, float]] = ()
    narrowest: float = math.inf
    is_stretched = False

    @abc.abstractmethod
    def density(self, x: Array) -> Array:
        """At points of shape (n,). Several curves that share their structure give shape (curves, n)."""

    def place_line(self, place: float, width: float) -> None:
        """For a shape that is one smooth peak. A width of zero stands for any."""
        self.peaks, self.lines = ([], [(place, width)]) if width > 0 else ([place], [])

    def take_structure(self, other: LineShape) -> None:
        self.jumps, self.peaks = [*self.jumps, *other.jumps], [*self.peaks, *other.peaks]
        self.lines, self.narrowest = [*self.lines, *other.lines], min(self.narrowest, other.narrowest)
        self.is_stretched |= other.is_stretched

    def integral(self, limits: Sequence[Range]) -> float:
        if self.is_stretched:
            return self._whole_integral()
        return sum(self._sum_on(self._edges_across(piece)).sum() for piece in limits)

    def masses(self, lower: Array, upper: Array) -> Array:
        """The integral over each of many ranges."""
        if not lower.min() < upper.max():
            return np.zeros(len(lower))
        edges = np.union1d(self._edges_across((lower.min(), upper.max())), [lower, upper])
        return sums_between(self._sum_on(edges), edges.searchsorted(lower), edges.searchsorted(upper))

    def panels(self, grid: Grid, per_octave: float = TO_INTEGRATE) -> Array:
        """The edges of the grid's cells, and further ones where the shape has structure."""
        narrow = [place for place, width in self.lines if not width > grid.reach_of_grading(per_octave)]
        return grid.panels(self.jumps, [*self.peaks, *narrow], per_octave)

    def cell_moments(self, grid: Grid, parts: int) -> Array:
        """Shape (curves, cells, 4): the mass in each cell, and its moments about the cell's start, in steps.

        Each cell is integrated in so many equal parts, and more where the shape has structure.
        """
        edges = self.panels(grid.divided(parts))
        x, weights = gauss_nodes(edges)
        density = self.density(x).reshape(-1, len(x))
        if len(edges) == grid.cells * parts + 1:
            return density.reshape(len(density), grid.cells, -1) @ (_moment_rule(parts) * grid.step)
        cell, position = grid.locate(x)
        moments = [
            [np.bincount(cell, curve * power, grid.cells) for power in powers(position).T]
            for curve in density * weights
        ]
        return np.swapaxes(moments, 1, 2)

    def _edges_across(self, limits: Range) -> Array:
        length = limits[1] - limits[0]
        wanted = np.clip(np.nan_to_num(length / self.narrowest), _FEWEST_PANELS, _MOST_PANELS)
        # A power of two seldom changes with the parameters, so the integral is smooth in them.
        return self.panels(Grid.across(limits, length / 2 ** math.ceil(math.log2(wanted))))

    def _sum_on(self, edges: Array) -> Array:
        return self.density(gauss_nodes(edges)[0]).reshape(-1, len(NODES)) @ WEIGHTS * np.diff(edges)

    def _whole_integral(self) -> float:
        """Of a resolution, whose outermost jumps are its moving limits."""
        lo, hi = min(self.jumps), max(self.jumps)
        return self._sum_on(self.panels(Grid(lo, (hi - lo) / _STRETCHED_PANELS, _STRETCHED_PANELS))).sum()


@functools.lru_cache(maxsize=64)
def _moment_rule(parts: int) -> Array:
    position, weights = gauss_nodes(np.linspace(0, 1, parts + 1))
    return weights[:, None] * powers(position)


class Composite(LineShape):
    """A shape that has the structure of all its parts."""

    def __init__(self, parts: Sequence[LineShape]) -> None:
        self.parts = parts
        for part in parts:
            self.take_structure(part)


class Sum(Composite):
    def __init__(self, parts: Sequence[LineShape], weights: Sequence[float] | Array) -> None:
        super().__init__(parts)
        self._terms = list(zip(parts, weights, strict=True))

    def density(self, x: Array) -> Array:
        return functools.reduce(operator.add, (part.density(x) * weight for part, weight in self._terms))

    def integral(self, limits: Sequence[Range]) -> float:
        return sum(part.integral(limits) * weight for part, weight in self._terms)


class Product(Composite):
    def density(self, x: Array) -> Array:
        return functools.reduce(operator.mul, (part.density(x) for part in self.parts))


class NonNegative(Composite):
    """A polynomial, for one, may go negative where it is continued."""

    def density(self, x: Array) -> Array:
        return np.maximum(self.parts[0].density(x), 0.0)


class Truncated(Composite):
    """A shape inside some ranges, and zero outside them."""

    def __init__(self, shape: LineShape, limits: Sequence[Range]) -> None:
        super().__init__([shape])
        self._limits = limits
        self.jumps = [*self.jumps, *(end for piece in limits for end in piece if math.isfinite(end))]

    def density(self, x: Array) -> Array:
        if not self._limits:
            return np.zeros(x.shape[0])
        inside = functools.reduce(operator.or_, (is_inside(x, *piece) for piece in self._limits))
        return np.where(inside, self.parts[0].density(np.clip(x, *inset(span(self._limits)))), 0.0)

    def integral(self, limits: Sequence[Range]) -> float:
        if self.is_stretched:
            return super().integral(limits)
        common = overlap(limits, self._limits)
        return self.parts[0].integral(common) if common else np.float64(0)


class KeepingShare(Composite):
    """A truncated shape with the integrals of the whole one, so that it keeps its share of a sum."""

    def __init__(self, shape: LineShape, whole: LineShape) -> None:
        super().__init__([shape])
        self._whole = whole

    def density(self, x: Array) -> Array:
        return self.parts[0].density(x)

    def integral(self, limits: Sequence[Range]) -> float:
        return self._whole.integral(limits)


class Stretched(Composite):
    """The density of offset + factor · x. Limits of integration are taken along."""

    def __init__(self, shape: LineShape, offset: float, factor: float) -> None:
        super().__init__([shape])
        self._offset, self._factor = offset, factor
        self.jumps = [offset + factor * point for point in shape.jumps]
        self.peaks = [offset + factor * point for point in shape.peaks]
        self.lines = [(offset + factor * place, width * factor) for place, width in shape.lines]
        self.narrowest, self.is_stretched = shape.narrowest * factor, True

    def density(self, x: Array) -> Array:
        inverse = 1 / self._factor
        return self.parts[0].density((x - self._offset) * inverse) * inverse

    def integral(self, limits: Sequence[Range]) -> float:
        return self.parts[0].integral(limits)


class Held(Composite):
    """A stretched shape that is integrated between limits that stay where they are."""

    def __init__(self, shape: LineShape) -> None:
        super().__init__([shape])
        self.is_stretched = False

    def density(self, x: Array) -> Array:
        return self.parts[0].density(x)


class Continued(Composite):
    """A shape that ends at its limits, continued as a template is: with its slope, and then levelling off."""

    def __init__(self, shape: LineShape, limits: Range) -> None:
        super().__init__([shape])
        self._length = limits[1] - limits[0]
        self._lo, self._hi = limits[0] + _EDGE * self._length, limits[1] - _EDGE * self._length

    def density(self, x: Array) -> Array:
        shape, step = self.parts[0], _SLOPE_STEP * self._length
        edges = shape.density(np.array([self._lo, self._hi, self._lo + step, self._hi - step]))
        rates = np.nan_to_num((edges[:2] - edges[2:]) / ((edges[:2] + edges[2:]) * (step / 2)))
        reaches = 1 / np.maximum(abs(rates), LEVELLING_LENGTHS / self._length)
        beyond = np.maximum((x[:, None] - [self._lo, self._hi]) * [-1.0, 1.0], 0.0)
        exponent = np.sum(rates * reaches * np.tanh(beyond / reaches), 1)
        return shape.density(np.clip(x, self._lo, self._hi)) * np.exp(exponent)


class Tabulated(LineShape):
    """The first curve of a PDF that was computed on a lattice of its own."""

    def __init__(self, curve: PiecewiseCubic, narrowest: float) -> None:
        self._curve, self.narrowest = curve, narrowest

    def density(self, x: Array) -> Array:
        return self._curve.value(x)

    def integral(self, limits: Sequence[Range]) -> float:
        return sum(self._curve.between(lo, hi)[0] for lo, hi in limits)

    def masses(self, lower: Array, upper: Array) -> Array:
        return self._curve.masses(lower, upper)[0]


def inset(limits: Range) -> Range:
    """The range without its very ends."""
    lo, hi = limits
    size = max((abs(end) for end in limits if math.isfinite(end)), default=0.0)
    margin = max(_INSET * size, 1e-100)
    return lo + margin, hi - margin
