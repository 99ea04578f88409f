"""The convolution of two line shapes, by fast Fourier transform.

Each shape's mass is shared among the lattice points with the weights of a cubic B-spline, as the charges
are in the particle-mesh Ewald method. That keeps the mass, the mean and the next two moments of a line of
any width, wherever it lies between the points. So the lattice need only resolve the result.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft, sparse

from ...density.arrays import Array
from ...pdf.numerics import ops
from ...pdf.numerics.checked_graphs import is_checked_graph
from ...pdf.numerics.multilinear import Multilinear
from ...pdf.numerics.tensors import Range, Values
from .guard import Guard
from .line_shape import LineShape
from .panels import Grid
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing
from .stretched_table import StretchedTable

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
# A resolution overflows the lattice if its density there, times the lattice's length, is above this.
_MOST_OVERFLOW = 1e-3


def _remembering(method: Callable[[Smearing, Array], Array]) -> Callable[[Smearing, Array], Array]:
    """For a method that is often called twice with the same numbers."""

    def remembered(self: Smearing, values: Array) -> Array:
        latest = self.latest_calls.get(method.__name__)
        if latest is None or not np.array_equal(latest[0], values):
            latest = self.latest_calls[method.__name__] = values.copy(), method(self, values)
        return latest[1]

    return remembered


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
        # The gradient needs again the spectra of the result, and its two halves share a third.
        self.latest_calls: dict[str, tuple[Array, Array]] = {}

    def __call__(self, model: LineShape, resolution: LineShape, guard: Guard | None) -> PiecewiseCubic:
        """For each of the model's curves, its convolution at each scale."""
        of_model = model.cell_moments(self._model, self._parts)
        of_resolution = self._normalised_moments(resolution, guard)
        curves = of_model.shape[0] * (1 if self._scales is None else len(self._scales))
        # In NumPy this is several times faster than as a graph, and there is less to trace.
        convolution = Multilinear([self._by_model, self._by_resolution, self._cubics])
        coefficients = convolution([of_model, of_resolution], [curves, self._result.cells, 4])
        return PiecewiseCubic(self._result.edges, coefficients, self._result.step)

    def _normalised_moments(self, resolution: LineShape, guard: Guard | None) -> Values:
        if guard is None and isinstance(resolution, StretchedTable) and is_checked_graph():
            return resolution.normalised_moments(self._resolution, self._parts)
        moments = resolution.cell_moments(self._resolution, self._parts)
        masses = moments[0, :, 0]
        factor = 1 / ops.summed(masses)
        if guard is not None:
            factor *= guard((masses[0] + masses[-1]) * factor * (self._resolution.cells / _MOST_OVERFLOW))
        return moments * factor

    def _cubics(self, of_model: Array, of_resolution: Array) -> Array:
        """Shape (curves · scales, cells, 4), from the moments of the two shapes in their cells."""
        spectra = self._model_spectra(of_model)[:, None] * self._resolution_spectra(of_resolution)
        points = fft.irfft(spectra, self._size).reshape(-1, self._size).take(self._shown, axis=1)
        return _around_cells(points) @ (_B_SPLINE.T / self._result.step)

    def _by_model(self, of_resolution: Array, of_cubics: Array) -> Array:
        """The gradient by the model's moments, from that by the cubics. Each step is the transpose."""
        spectra = self._cubic_spectra(of_cubics) * self._resolution_spectra(of_resolution).conj()
        masses = fft.irfft(spectra.sum(axis=1), self._size)
        return _around_cells(masses[:, : self._model.cells + 3]) @ _B_SPLINE.T

    def _by_resolution(self, of_model: Array, of_cubics: Array) -> Array:
        spectra = self._cubic_spectra(of_cubics) * self._model_spectra(of_model).conj()[:, None]
        masses = fft.irfft(spectra.sum(axis=0) * self._deblurring, self._size)
        return _around_cells((self._placement.T @ masses.ravel())[None]) @ _B_SPLINE.T

    @_remembering
    def _model_spectra(self, moments: Array) -> Array:
        """Shape (curves, frequencies). The model's first cell starts at the lattice's point 1."""
        return fft.rfft(_shared_out(moments @ _B_SPLINE), self._size)

    @_remembering
    def _resolution_spectra(self, moments: Array) -> Array:
        """Shape (scales, frequencies), with the deblurring filter. The resolution's zero is at point 0."""
        masses = self._placement @ _shared_out(moments @ _B_SPLINE)[0]
        return fft.rfft(masses.reshape(-1, self._size)) * self._deblurring

    @_remembering
    def _cubic_spectra(self, of_cubics: Array) -> Array:
        """Shape (curves, scales, frequencies)."""
        points = np.zeros((len(of_cubics), self._size))
        points[:, self._shown] = _shared_out(of_cubics @ (_B_SPLINE / self._result.step))
        return fft.rfft(points.reshape(-1, len(self._deblurring), self._size))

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
