"""How long and how fine the lattice of a convolution must be."""

from __future__ import annotations

import math

import numpy as np
from zfit.pdf import BasePDF

from ..._errors import InputError
from ...bridge.spaces import own_ranges, span
from ...density.arrays import Array
from ...pdf.numerics.plain_numbers import is_plain
from ...pdf.numerics.tensors import Range
from .adapters import line_shape
from .context import Context
from .guard import Guard
from .line_shape import LineShape
from .panels import Grid
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing, Tabulator
from .smearing import Smearing

# The resolution's core is the range that holds all but this share of it on each side.
_NEGLIGIBLE = 1e-15
_SURVEY_PANELS = 2**11
# By how much a resolution may widen before it leaves the lattice, if that is checked and if it is not.
_ROOM_FOR_CORE = {False: 4.0, True: 16.0}
_ROOM_FOR_LIMITS = {False: 1.5, True: 4.0}


class ResolutionRange:
    """Where a resolution lies at its parameters' present values."""

    def __init__(self, pdf: BasePDF, generous: bool) -> None:
        limits = own_ranges(pdf)
        if not math.isfinite(span(limits)[1] - span(limits)[0]):
            raise InputError("the resolution needs finite limits")
        self._pdf, self._generous = pdf, generous
        self._context = Context(limits, span(limits), generous, is_resolution=True)
        shape = self.shape()
        self.narrowest = shape.narrowest
        self._limits, self._limits_move = self._present_limits(shape)
        self._core, self.width = self._survey(shape)

    def shape(self) -> LineShape:
        return line_shape(self._pdf, self._context)

    def reach(self, with_room: bool = True) -> Range:
        """The range that the lattice should cover."""
        core, limits = self._core, self._limits
        if with_room:
            core = _stretched(core, _ROOM_FOR_CORE[self._generous])
        if with_room and self._limits_move:
            limits = _stretched(limits, _ROOM_FOR_LIMITS[self._generous])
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
        panels = shape.panels(Grid.across(self._limits, step))
        x, weights = panels.nodes()
        masses = np.abs(weights * shape.density(x)).reshape(-1, 4).sum(axis=1)
        if not (np.isfinite(masses).all() and masses.sum() > 0):
            raise InputError("the resolution is not finite and positive inside its limits")
        edges, masses = np.asarray(panels.edges), masses / masses.sum()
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

    def __init__(self, limits: Range, resolution: BasePDF, generous: bool) -> None:
        self.limits, self.generous = limits, generous
        self.resolution = ResolutionRange(resolution, generous)
        self.reach = self.resolution.reach()
        self.leeway = (self.reach[1] - self.reach[0]) / 50
        self._guard = Guard() if generous else None
        self._latest: tuple[Spacing, Array | None, Smearing] | None = None

    def smeared(self, model: LineShape, spacing: Spacing, scales: Array | None = None) -> PiecewiseCubic:
        if self._latest is None or self._latest[0] != spacing or self._latest[1] is not scales:
            self._latest = spacing, scales, Smearing(self.limits, self.reach, spacing, scales)
        return self._latest[2](model, self.resolution.shape(), None if is_plain() else self._guard)
