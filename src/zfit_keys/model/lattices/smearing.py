"""The convolution of two line shapes, by fast Fourier transform.

Each shape's mass is shared among the lattice points with the weights of a cubic B-spline, as the charges
are in the particle-mesh Ewald method. That keeps the mass, the mean and the next two moments of a line of
any width, wherever it lies between the points. So the lattice need only resolve the result.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from ...density.arrays import Array
from ..quadrature import Grid
from ..ranges import Range
from .line_shape import LineShape
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing

# Row p holds the p-th power's coefficients in the weights of the four lattice points around a cell.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# −ln sinc(θ/2) in powers of sin²(θ/2). Cutting the series short keeps the filter local.
_LOG_SINC = (1 / 6, 11 / 180, 191 / 5670, 2497 / 113400)
# The model, the resolution and the result are each blurred by a B-spline: four boxes of one step.
_BOXES = 12
# Cells by which the splines and the filter together reach past the resolution.
MARGIN = 12
# A stretched resolution's points stay so much denser than the lattice's, or they would beat against them.
_OVERSAMPLING = 2
# The spectra of so many shapes are kept: the one at the fitted values must outlast the steps around it.
_KEPT_SPECTRA = 8


class Part(NamedTuple):
    """One side of a convolution. Its shape is made only if no other with the same key has been."""

    key: bytes
    shape: Callable[[], LineShape]


class Smearing:
    """Convolutions on one lattice.

    Args:
        limits: The range in which the result is wanted.
        reach: The range of the resolution.
        spacing: The lattice's.
        scales: If given, the resolution is stretched by each in turn, and each gives its own curves.
    """

    def __init__(self, limits: Range, reach: Range, spacing: Spacing, scales: Array | None = None) -> None:
        self._result = Grid.across(limits, spacing.step)
        self._parts, self._scales = spacing.parts, scales
        step = self._result.step
        self._model = Grid.around(source_range(limits, reach, scales), step, limits[0], MARGIN)
        self._size = fft.next_fast_len(self._model.cells + MARGIN, real=True)
        fine_step = step if scales is None else step / (_OVERSAMPLING * scales.max())
        self._resolution = Grid.around(reach, fine_step, margin=1)
        self._spectra: dict[str, dict[bytes, Array]] = {"model": {}, "resolution": {}}

    def __call__(self, model: Part, resolution: Part) -> PiecewiseCubic:
        """For each of the model's curves, its convolution at each scale."""
        of_model = self._remembered("model", model, self._model_spectra)
        of_resolution = self._remembered("resolution", resolution, self._resolution_spectra)
        points = fft.irfft(of_model[:, None] * of_resolution, self._size).reshape(-1, self._size)
        cubics = _around_cells(points.take(self._shown, axis=1)) @ (_B_SPLINE.T / self._result.step)
        return PiecewiseCubic(self._knots, cubics, self._result)

    def _remembered(self, role: str, part: Part, transform: Callable[[LineShape], Array]) -> Array:
        known = self._spectra[role]
        spectra = known.pop(part.key, None)
        if spectra is None:
            spectra = transform(part.shape())
        known[part.key] = spectra
        for key in list(known)[:-_KEPT_SPECTRA]:
            known.pop(key, None)
        return spectra

    def _model_spectra(self, model: LineShape) -> Array:
        """Shape (curves, frequencies). The model's first cell starts at the lattice's point 1."""
        return fft.rfft(_shared_out(model.cell_moments(self._model, self._parts) @ _B_SPLINE), self._size)

    def _resolution_spectra(self, resolution: LineShape) -> Array:
        """Shape (scales, frequencies), with the deblurring filter. The resolution's zero is at point 0."""
        masses = _shared_out(resolution.cell_moments(self._resolution, self._parts) @ _B_SPLINE)[0]
        return (
            fft.rfft((self._placement @ (masses / masses.sum())).reshape(-1, self._size)) * self._deblurring
        )

    @functools.cached_property
    def _knots(self) -> Array:
        return self._result.edges

    @functools.cached_property
    def _shown(self) -> Array:
        """The points of the periodic lattice that lie around the result's cells."""
        first = round((self._result.start - self._model.start) / self._result.step)
        return (first + np.arange(self._result.cells + 3)) % self._size

    @functools.cached_property
    def _placement(self) -> sparse.csc_array:
        """The matrix that takes the masses at the resolution's own points to the lattice of each scale."""
        grid = self._resolution
        points = round(grid.start / grid.step) + np.arange(-1, grid.cells + 2)
        if self._scales is None:
            rows, weights, count = points[:, None] % self._size, np.ones(len(points)), 1
        else:
            position = points[:, None] * (self._scales * grid.step / self._result.step)
            cell, count = np.floor(position), len(self._scales)
            weights = np.vander((position - cell).ravel(), 4, increasing=True) @ _B_SPLINE
            rows = (cell.astype(np.int64)[:, :, None] + np.arange(-1, 3)) % self._size
            rows += self._size * np.arange(count)[:, None]
        starts = np.arange(0, rows.size + 1, rows[0].size)
        return sparse.csc_array((weights.ravel(), rows.ravel(), starts), (count * self._size, len(points)))

    @functools.cached_property
    def _deblurring(self) -> Array:
        """The filter sinc(θ/2)^(−boxes), as a polynomial in sin²(θ/2)."""
        boxes = np.array([[_BOXES]], float)
        if self._scales is not None:
            # The fine lattice has blurred the resolution too; its variance is counted in boxes.
            boxes = boxes + 4 * (self._scales[:, None] * self._resolution.step / self._result.step) ** 2
        # The series of an exponential, from that of its exponent.
        series = [np.ones_like(boxes)]
        for power in range(1, len(_LOG_SINC) + 1):
            terms = [k * _LOG_SINC[k - 1] * series[power - k] for k in range(1, power + 1)]
            series.append(boxes * sum(terms) / power)
        sine_squared = np.sin(np.pi * fft.rfftfreq(self._size)) ** 2
        return np.sum([term * sine_squared**power for power, term in enumerate(series)], axis=0)


def source_range(limits: Range, reach: Range, scales: Array | None = None) -> Range:
    """From where events can migrate into the limits."""
    moves = np.outer([1.0] if scales is None else scales, reach)
    return limits[0] - float(moves.max()), limits[1] - float(moves.min())


def _around_cells(points: Array) -> Array:
    """Shape (curves, cells, 4): the values at the four points around each cell."""
    return np.stack([points[:, start : points.shape[1] - 3 + start] for start in range(4)], axis=2)


def _shared_out(shares: Array) -> Array:
    """Shape (curves, cells + 3): at each point, the sum of what the four cells around it give it."""
    curves, cells, _ = shares.shape
    masses = np.zeros((curves, cells + 3))
    for start in range(4):
        masses[:, start : start + cells] += shares[:, :, start]
    return masses
