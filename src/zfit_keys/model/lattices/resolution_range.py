"""How long and how fine the lattice of a convolution must be."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..quadrature import Grid, gauss_nodes
from ..ranges import Range, span
from .context import Context
from .line_shape import LineShape
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing, Tabulator
from .smearing import Part, Smearing

# The resolution's core is the range that holds all but this share of it on each side.
_NEGLIGIBLE = 1e-15
_SURVEY_PANELS = 2**11
# By how much a resolution may widen before it leaves the lattice.
_ROOM_FOR_CORE, _ROOM_FOR_LIMITS = 4.0, 1.5


class Shaped(Protocol):
    """A one-dimensional node."""

    @property
    def places(self) -> tuple[int, ...]: ...

    def line_shape(self, row: Array, context: Context) -> LineShape: ...


class ResolutionRange:
    """Where a resolution with these limits lies, at one row of parameter values."""

    def __init__(self, node: Shaped, limits: list[Range], row: Array) -> None:
        if not math.isfinite(span(limits)[1] - span(limits)[0]):
            raise InputError("the resolution needs finite limits")
        self._node, self._context = node, Context(limits, span(limits), is_resolution=True)
        shape = self.shape(row)
        self.narrowest = shape.narrowest
        self._limits, self._limits_move = self._present_limits(shape)
        self._core, self.width = self._survey(shape)

    def shape(self, row: Array) -> LineShape:
        return self._node.line_shape(row, self._context)

    def part(self, row: Array) -> Part:
        return Part(row[list(self._node.places)].tobytes(), lambda: self.shape(row))

    def reach(self, with_room: bool = True) -> Range:
        """The range that the lattice should cover."""
        core, limits = self._core, self._limits
        if with_room:
            core = _stretched(core, _ROOM_FOR_CORE)
        if with_room and self._limits_move:
            limits = _stretched(limits, _ROOM_FOR_LIMITS)
        return max(core[0], limits[0]), min(core[1], limits[1])

    def _present_limits(self, shape: LineShape) -> tuple[Range, bool]:
        """Every part ends at two of the shape's jumps; a template takes them along as it moves."""
        ends = [float(point) for point in shape.jumps]
        if not ends or not np.isfinite(ends).all():
            raise InputError("the resolution is not finite and positive inside its limits")
        if min(ends) == max(ends):
            raise InputError("the resolution has no width")
        return (min(ends), max(ends)), shape.is_stretched

    def _survey(self, shape: LineShape) -> tuple[Range, float]:
        """The core, and the σ of a Gaussian with the same quartiles."""
        length = self._limits[1] - self._limits[0]
        step = max(min(length / _SURVEY_PANELS, 4 * shape.narrowest), length / 2**16)
        edges = shape.panels(Grid.across(self._limits, step))
        x, weights = gauss_nodes(edges)
        masses = np.abs(weights * shape.density(x)).reshape(-1, 4).sum(axis=1)
        if not (np.isfinite(masses).all() and masses.sum() > 0):
            raise InputError("the resolution is not finite and positive inside its limits")
        masses = masses / masses.sum()
        first = np.searchsorted(np.cumsum(masses), _NEGLIGIBLE)
        last = np.searchsorted(np.cumsum(masses[::-1]), _NEGLIGIBLE)
        lower, upper = np.interp([0.25, 0.75], np.cumsum(masses), edges[1:])
        return (float(edges[first]), float(edges[-1 - last])), float(upper - lower) / 1.349


def _stretched(limits: Range, factor: float) -> Range:
    """About its middle, and far enough to hold the same stretch about zero if that lies inside."""
    lo, hi = limits
    room = (factor - 1) * (hi - lo) / 2
    if lo < 0 < hi:
        return min(lo - room, lo * factor), max(hi + room, hi * factor)
    return lo - room, hi + room


class SmearingTabulator(Tabulator):
    """What the tabulators of a convolution and of a smeared decay share."""

    def __init__(self, row: Array, limits: Range, resolution: ResolutionRange) -> None:
        self.row, self.limits, self.resolution = row, limits, resolution
        self.reach = resolution.reach()
        self.leeway = (self.reach[1] - self.reach[0]) / 50
        self._latest: tuple[Spacing, Array | None, Smearing] | None = None

    def smeared(
        self, row: Array, model: Part, spacing: Spacing, scales: Array | None = None
    ) -> PiecewiseCubic:
        latest = self._latest
        if latest is None or latest[0] != spacing or latest[1] is not scales:
            latest = self._latest = spacing, scales, Smearing(self.limits, self.reach, spacing, scales)
        return latest[2](model, self.resolution.part(row))
