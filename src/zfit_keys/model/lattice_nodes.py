"""One-dimensional nodes that are computed on a lattice, and interpolated at the events."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..density.arrays import Array
from .lattices import line_shape as shapes
from .lattices.context import Context
from .lattices.convolved_model import ConvolutionTabulator
from .lattices.line_shape import LineShape
from .lattices.piecewise_cubic import PiecewiseCubic, polynomial
from .lattices.planning import Tabulator
from .lattices.refinement import Lattice, LatticeInput, lattice_for
from .lattices.resolution_range import ResolutionRange
from .lattices.sampling import ShapeTabulator
from .line_nodes import LineNode
from .node import Node, inputs_within
from .numbers import ROUNDED_ABS, row_of
from .ranges import Range, hull_of, is_inside, span
from .sampling import Draw, from_uniform

# As a share of the peak: the level of rounding noise, which a likelihood must not see go negative.
_FLOOR = 1e-15
# From 0 to 1 with no slope or curvature at either end, so that derivatives are smooth at a template's mass.
_SMOOTH_STEP = (0, 0, 0, 10, -15, 6)


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeNode(LineNode):
    """It is zero outside `limits`. Until it is first adapted, it has no lattice."""

    lattice: Lattice | None = None

    @functools.cached_property
    def limits(self) -> Range:
        return self.frame.hull[0]

    def adapted(self, row: Array) -> Node:
        lattice = lattice_for(self.lattice, inputs_within([self], row), lambda: self._tabulator(row))
        return self if lattice is self.lattice else dataclasses.replace(self, lattice=lattice)

    def is_ready(self, row: Array) -> bool:
        return self.lattice is not None and self.lattice.covers(inputs_within([self], row))

    def with_parts(self, parts: Sequence[Node]) -> Node:
        is_same = tuple(parts) == self.parts
        return self if is_same else dataclasses.replace(self, parts=tuple(parts), lattice=None)

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if len(boxes) > 1:
            return super().sampler(row, boxes)
        curve, ends = self._curve(row), np.clip(boxes[0, 0], *self.limits)
        return from_uniform(lambda uniform: curve.quantiles(uniform[:, 0], *ends), 1)

    def _tabulator(self, row: Array) -> Tabulator:
        return ShapeTabulator(row, self._formula, self.limits)

    def _formula(self, row: Array, context: Context) -> LineShape:
        """The density, for a node that can be evaluated at any point."""
        raise NotImplementedError

    def _curve(self, row: Array) -> PiecewiseCubic:
        assert self.lattice is not None
        with np.errstate(all="ignore"):
            return self.lattice.plan.curves(row)

    def _alone(self) -> Callable[[Array], LineShape]:
        return lambda row: _Floored(self._curve(row), self.limits)


class _Floored(shapes.Tabulated):
    def __init__(self, curve: PiecewiseCubic, limits: Range) -> None:
        super().__init__(curve, np.inf)
        self._floor, self._limits = _FLOOR * curve.coefficients.max(), limits

    def density(self, x: Array) -> Array:
        return np.where(is_inside(x, *self._limits), np.maximum(super().density(x), self._floor), 0.0)

    def masses(self, lower: Array, upper: Array) -> Array:
        lower, upper = np.clip(lower, *self._limits), np.clip(upper, *self._limits)
        return np.maximum(super().masses(lower, upper), self._floor * (upper - lower))


@dataclass(frozen=True, eq=False, kw_only=True)
class Convolved(LatticeNode):
    """`parts` are the model, which is zero outside `support`, and the resolution."""

    support: tuple[Range, ...]
    largest_step: float | None

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return context.tabulated(self, row, self.limits, self._tabulator_over)

    def _tabulator(self, row: Array) -> Tabulator:
        return self._tabulator_over(row, self.limits)

    def _tabulator_over(self, row: Array, limits: Range) -> Tabulator:
        model, resolution = self.parts
        smearing = ResolutionRange(resolution, resolution.frame.ranges, row)
        cuts = model.frame.ranges
        return ConvolutionTabulator(row, model, cuts, self.support, smearing, limits, self.largest_step)


@dataclass(frozen=True, eq=False, kw_only=True)
class Morphed(LatticeNode):
    """`parts` are the nominal shape, the up variations and the down variations, and `numbers` the α."""

    def line_shape(self, row: Array, context: Context) -> LineShape:
        # The parts of a resolution end at limits of their own, which may move.
        shape = self._formula(row, context)
        return shape if context.is_resolution else context.confined(shape, self.limits)

    def _formula(self, row: Array, context: Context) -> LineShape:
        limits = self.frame.ranges if hull_of(self.frame.space) == [self.limits] else [self.limits]
        parts = [part.line_shape(row, context) for part in self.parts]
        return _MorphedShape(parts, [part.integral(limits) for part in parts], row_of(self.numbers, row))


class _MorphedShape(shapes.Composite):
    def __init__(self, parts: Sequence[LineShape], areas: Sequence[float], alphas: Array) -> None:
        super().__init__(parts)
        self._areas, self._alphas = areas, alphas

    def density(self, x: Array) -> Array:
        densities = [part.density(x) / area for part, area in zip(self.parts, self._areas, strict=True)]
        nominal, count = densities[0], len(self._alphas)
        morphed = nominal
        for alpha, up, down in zip(self._alphas, densities[1:], densities[1 + count :], strict=False):
            rounded_abs = polynomial(ROUNDED_ABS, np.minimum(alpha * alpha, 1)) + max(0.0, abs(alpha) - 1)
            morphed = morphed + (up - down) * (alpha / 2) + rounded_abs * ((up + down) / 2 - nominal)
        # Below half of the lowest template the density levels off, so that it stays positive.
        knee = np.maximum(functools.reduce(np.minimum, densities) / 2, 1e-100)
        return np.maximum(morphed, knee) * (knee / np.maximum(knee, 2 * knee - morphed))


@dataclass(frozen=True, eq=False, kw_only=True)
class Interpolated(LatticeNode):
    """`parts` are templates at ascending `masses`, and `numbers` holds the mass wanted.

    Attributes:
        peaks: For each template, the position and the logarithm of the width of its peak.
        bounds: Those of each template's estimate.
    """

    masses: Array
    peaks: Array
    bounds: tuple[Range, ...]

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return context.confined(self._formula(row, context), self.limits)

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        centre, log_width = self._peak_at(row)
        return [LatticeInput(centre, True, False), LatticeInput(np.exp(log_width), False, True)]

    @functools.cached_property
    def _path(self) -> CubicSpline:
        return CubicSpline(self.masses, self.peaks, bc_type="natural")

    def _formula(self, row: Array, context: Context) -> LineShape:
        centre, log_width = self._peak_at(row)
        separate = self.frame.ranges if len(self.frame.space) > 1 else []
        moved, shares = [], self._shares(row)
        for index in np.flatnonzero(shares):
            # A template moves, so it is continued past bounds that lie on the limits or beyond them.
            cuts = [span([self.limits, self.bounds[index]]), *separate]
            shape = self.parts[index].line_shape(row, Context(cuts, context.reach))
            factor = np.exp(log_width - self.peaks[index, 1])
            moved.append(shapes.Stretched(shape, centre - factor * self.peaks[index, 0], factor))
        return shapes.Held(shapes.Sum(moved, shares[shares != 0]))

    def _peak_at(self, row: Array) -> Array:
        """Beyond the templates it goes on in a straight line."""
        mass = self.numbers[0].at(row)
        inner = np.clip(mass, self.masses[0], self.masses[-1])
        return self._path(inner) + (mass - inner) * self._path(inner, 1)

    def _shares(self, row: Array) -> Array:
        """Of each template; only the two nearest have any."""
        progress = np.clip((self.numbers[0].at(row) - self.masses[:-1]) / np.diff(self.masses), 0.0, 1.0)
        passed = [1.0, *polynomial(_SMOOTH_STEP, progress), 0.0]
        return np.array([before - after for before, after in itertools.pairwise(passed)])
