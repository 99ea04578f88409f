"""A component without a lifetime: the resolution itself, scaled by each event's error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from ..._errors import InputError
from ...density.arrays import Array
from ...pdf.numerics.tensors import Scalar, Values, are_constant, clipped, double, within
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, Product
from ..lattices.panels import TO_INTEGRATE, TO_INTERPOLATE, Grid, Panels, cubics_through
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.resolution_range import ResolutionRange
from .curves import FLOOR, UNTAGGED, DecayCurves, Lookups, Shares
from .sigma_grid import SigmaGrid
from .time_model import Detector

# Panels grow with the distance from zero, as a scaled resolution's structure does: by at most this share,
# and by less for a resolution that is narrow and far from zero.
_LARGEST_GROWTH, _SMALLEST_GROWTH = 0.04, 0.002
# With less than this share of the resolution in the range, the density there is rounding noise.
_LEAST_AREA = 1e-12
# A jump whose height times its distance from zero is below this changes no area by more than 10⁻⁴.
_SOFT_EDGE = 5e-3


@dataclass(frozen=True)
class PromptCurves(DecayCurves):
    """The table, which includes the acceptance, gives the areas and the quantiles. The density is exact.

    Attributes:
        resolution: That of the time, or of its pull.
        norms: One for each σ, by which the density is divided.
    """

    resolution: LineShape
    norms: tf.Tensor | None = None

    def divided(self, areas: tf.Tensor) -> DecayCurves:
        return replace(self, norms=areas)

    def density(self, t: tf.Tensor, shares: Shares, error: tf.Tensor | None) -> tf.Tensor:
        if self.lookups is None:
            density = self.resolution.density(t)
        else:
            scale = clipped(error, *self.lookups.sigmas.errors[[0, -1]])
            density = self.resolution.density(t / scale) / scale
        return self._normalised(self._accepted_at(t, density), error)

    def area(self, lo: Scalar, hi: Scalar, shares: Shares, error: tf.Tensor | None) -> tf.Tensor:
        return self._normalised(self._at_error(self.areas(lo, hi, shares), error), error)

    def _normalised(self, values: tf.Tensor, error: tf.Tensor | None) -> tf.Tensor:
        return values if self.norms is None else values / self._at_error(self.norms, error)

    def _at_error(self, areas: tf.Tensor, error: tf.Tensor | None) -> tf.Tensor:
        if self.lookups is None:
            return areas
        # The area in a tail changes with σ by orders of magnitude, but its logarithm is smooth.
        logs = tf.math.log(tf.maximum(areas, FLOOR))
        return tf.exp(self.lookups.in_error(logs[None], [error])[0])

    def _both_areas(self, lo: Scalar, hi: Scalar) -> tf.Tensor:
        return self.table.between(*within(self.limits, lo, hi))[None]

    def _with_acceptance(self) -> PiecewiseCubic:
        return self.table


class PromptModel:
    """Stands in for a `TimeModel`. Its panels are even in asinh(t / scale)."""

    def __init__(self, detector: Detector) -> None:
        if detector.resolution is None:
            raise InputError("a prompt component, with tau = 0, needs a resolution")
        self._detector = detector
        self._lookups: Lookups | None = None
        with tf.init_scope():
            self._resolution = resolution = ResolutionRange(detector.resolution, generous=True)
            self._scale = resolution.width
            if detector.error_limits is not None:
                sigmas = SigmaGrid(detector.error_limits, math.inf, gaussian_tails=True)
                self._lookups = Lookups(sigmas)
                # The first error may be zero.
                self._scale *= sigmas.errors[1]
            farthest = np.abs(resolution.reach(with_room=False)).max()
            growth = np.clip(resolution.width / farthest, _SMALLEST_GROWTH, _LARGEST_GROWTH)
            lo, hi = map(self._stretched, detector.limits)
            self._grid = Grid.across((lo, hi), float(growth))
            self._hard_edges = _hard_edges(resolution.shape(), resolution.width)
            self._check_overlap()
            if detector.error_limits is not None:
                sigmas, _ = sigmas.refined(self._error_of_areas)
                self._lookups = Lookups(sigmas)

    def curves(self) -> DecayCurves:
        limits, shape = self._detector.limits, self._resolution.shape()
        acceptance = self._detector.acceptance_over(limits)
        panels = self._panels(shape, acceptance)
        t, _ = panels.nodes()
        pulls = t[None] / self._errors[:, None]
        flat = pulls.ravel() if are_constant(pulls) else tf.reshape(pulls, [-1])
        values = tf.reshape(shape.density(flat), pulls.shape) / self._errors[:, None]
        if acceptance is not None:
            values *= acceptance.density(t)
        table = PiecewiseCubic(panels.edges, cubics_through(values))
        return PromptCurves(table, 1, limits, self._lookups, acceptance, shape)

    def line_shape(self, context: Context) -> LineShape:
        shape = context.confined(self._resolution.shape(), self._detector.limits)
        acceptance = self._detector.acceptance_in(context)
        return shape if acceptance is None else Product([shape, acceptance])

    @property
    def _errors(self) -> Array:
        return np.ones(1) if self._lookups is None else self._lookups.sigmas.errors

    def _error_of_areas(self, sigmas: SigmaGrid) -> float:
        """As a share of the largest. The logarithm of a far smaller one is mostly noise."""
        self._lookups = Lookups(sigmas.doubled())
        areas = np.maximum(self.curves().areas(*self._detector.limits, UNTAGGED), FLOOR)
        shares = areas[1::2, None] / areas.max()
        return float(sigmas.misses(np.log(areas)[:, None], shares).max())

    def _panels(self, shape: LineShape, acceptance: LineShape | None) -> Panels:
        jumps = [] if acceptance is None else list(acceptance.jumps)
        peaks, per_octave = [0.0], TO_INTEGRATE
        if self._lookups is None:
            jumps, peaks, per_octave = [*jumps, *shape.jumps], list(shape.peaks), TO_INTERPOLATE
        else:
            jumps += [shape.jumps[index] * error for index in self._hard_edges for error in self._errors]
        jumps, peaks = (list(map(self._stretched, own)) for own in (jumps, peaks))
        edges: Values = Panels.on(self._grid, jumps, peaks, per_octave).edges
        return Panels(self._scale * (np.sinh(edges) if are_constant(edges) else tf.sinh(edges)), False)

    def _stretched(self, t: Scalar) -> Scalar:
        return math.asinh(t / self._scale) if are_constant(t) else tf.asinh(double(t) / self._scale)

    def _check_overlap(self) -> None:
        limits = self._detector.limits
        if not np.max(self.curves().areas(*limits, UNTAGGED)) > _LEAST_AREA:
            raise InputError(
                f"with this resolution and acceptance, no prompt event lies in the range {limits}"
            )


def _hard_edges(shape: LineShape, width: float) -> list[int]:
    """Which of a resolution's jumps are too high to lie inside a panel."""
    places, step = np.array([float(own) for own in shape.jumps]), 1e-6 * width
    heights = np.abs(shape.density(places + step) - shape.density(places - step))
    area = float(shape.integral([(places.min(), places.max())]))
    return np.flatnonzero(heights * np.abs(places) > _SOFT_EDGE * area).tolist()
