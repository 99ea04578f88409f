"""A component without a lifetime: the resolution itself, scaled by each event's error."""

from __future__ import annotations

import math

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..cells import Span, distinct_rows
from ..differences import Differences
from ..jets import Places, union
from ..lattices.line_shape import LineShape
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.resolution_range import ResolutionRange
from ..quadrature import TO_INTEGRATE, TO_INTERPOLATE, Grid, cubics_through, gauss_nodes
from ..ranges import Range
from .curves import Acceptance, Curves
from .sigma_grid import SigmaGrid

# Panels grow with the distance from zero, as a scaled resolution's structure does: by at most this share,
# and by less for a resolution that is narrow and far from zero.
_LARGEST_GROWTH, _SMALLEST_GROWTH = 0.04, 0.002
# With less than this share of the resolution in the range, the density there is rounding noise.
_LEAST_AREA = 1e-12
# Keeps the logarithm of an area finite.
_FLOOR = 1e-17
# A jump whose height times its distance from zero is below this changes no area by more than 10⁻⁴.
_SOFT_EDGE = 5e-3


class PromptCurves:
    """The density is exact. A table with even panels in asinh(t / scale) gives areas and quantiles."""

    def __init__(
        self,
        row: Array,
        resolution: ResolutionRange,
        places: Places,
        limits: Range,
        error_limits: Range | None,
        acceptance: Acceptance | None,
    ) -> None:
        self._resolution, self.places, self.limits = resolution, places, limits
        self.sigmas = None if error_limits is None else SigmaGrid(error_limits, math.inf, gaussian_tails=True)
        # The first error may be zero.
        self._scale = resolution.width * (1 if self.sigmas is None else self.sigmas.errors[1])
        farthest = np.abs(resolution.reach(with_room=False)).max()
        growth = np.clip(resolution.width / farthest, _SMALLEST_GROWTH, _LARGEST_GROWTH)
        self._grid = Grid.across(tuple(np.arcsinh(np.divide(limits, self._scale))), float(growth))
        self._hard_edges = _hard_edges(resolution.shape(row), resolution.width)
        if not self.accepted(row, acceptance).between(*limits).max() > _LEAST_AREA:
            raise InputError(
                f"with this resolution and acceptance, no prompt event lies in the range {limits}"
            )
        if self.sigmas is not None:
            self.sigmas, _ = self.sigmas.refined(lambda sigmas: self._error_of_areas(row, acceptance, sigmas))

    def at(self, t: Array, error: Array | None) -> Curves:
        scale = 1.0 if self.sigmas is None or error is None else np.clip(error, *self.sigmas.errors[[0, -1]])
        density = Differences(
            self, self.places, lambda row: self._resolution.shape(row).density(t / scale) / scale
        )
        return lambda values: [density(values)]

    def areas(self, span: Span, error: Array | None, acceptance: Acceptance | None) -> Curves:
        lower, upper = (np.clip(end[0], *self.limits) for end in (span.lower, span.upper))
        distinct, which = distinct_rows([lower, upper])
        stencil = None if self.sigmas is None or error is None else self.sigmas.stencil(error)

        def function(row: Array) -> Array:
            masses = self.accepted(row, acceptance).masses(lower[distinct], upper[distinct])
            if stencil is None:
                return masses[0, which]
            # The area in a tail changes with σ by orders of magnitude, but its logarithm is smooth.
            logs, nearest = np.log(np.maximum(masses, _FLOOR)), stencil[0].astype(int)[:, None] + np.arange(4)
            return np.exp((logs[nearest, which[:, None]] * stencil[1]).sum(axis=1))

        areas = Differences(
            self, union(self.places, () if acceptance is None else acceptance.places), function
        )
        return lambda values: [areas(values)]

    def accepted(self, row: Array, acceptance: Acceptance | None) -> PiecewiseCubic:
        """A curve for each σ."""
        return self._table(row, acceptance, self.sigmas)

    def _table(self, row: Array, acceptance: Acceptance | None, sigmas: SigmaGrid | None) -> PiecewiseCubic:
        shape, factor = self._resolution.shape(row), None if acceptance is None else acceptance.shape(row)
        errors, edges = np.ones(1) if sigmas is None else sigmas.errors, self._panels(shape, factor, sigmas)
        t, _ = gauss_nodes(edges)
        pulls = t / errors[:, None]
        values = shape.density(pulls.ravel()).reshape(pulls.shape) / errors[:, None]
        return PiecewiseCubic(edges, cubics_through(values if factor is None else values * factor.density(t)))

    def _error_of_areas(self, row: Array, acceptance: Acceptance | None, sigmas: SigmaGrid) -> float:
        """As a share of the largest. The logarithm of a far smaller one is mostly noise."""
        areas = np.maximum(self._table(row, acceptance, sigmas.doubled()).between(*self.limits), _FLOOR)
        return float(sigmas.misses(np.log(areas)[:, None], areas[1::2, None] / areas.max()).max())

    def _panels(self, shape: LineShape, acceptance: LineShape | None, sigmas: SigmaGrid | None) -> Array:
        jumps = [] if acceptance is None else list(acceptance.jumps)
        peaks, per_octave = [0.0], TO_INTEGRATE
        if sigmas is None:
            jumps, per_octave = [*jumps, *shape.jumps], TO_INTERPOLATE
            peaks = [*shape.peaks, *(place for place, _ in shape.lines)]
        else:
            jumps += [shape.jumps[index] * error for index in self._hard_edges for error in sigmas.errors]
        stretched = (np.arcsinh(np.divide(points, self._scale)).tolist() for points in (jumps, peaks))
        return self._scale * np.sinh(self._grid.panels(*stretched, per_octave))  # type: ignore[arg-type, call-arg]


def _hard_edges(shape: LineShape, width: float) -> list[int]:
    """Which of a resolution's jumps are too high to lie inside a panel."""
    places, step = np.array(shape.jumps, float), 1e-6 * width
    heights = np.abs(shape.density(places + step) - shape.density(places - step))
    area = shape.integral([(places.min(), places.max())])
    return np.flatnonzero(heights * np.abs(places) > _SOFT_EDGE * area).tolist()
