"""A decay's tabulated curves, read at the events."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from ...pdf.numerics.sparse_lookup import SparseLookup, TableAxis
from ...pdf.numerics.tensors import Range, Scalar, are_constant, clipped, double, equals, within, zero_outside
from ..lattices.line_shape import LineShape, Truncated
from ..lattices.panels import Grid, cubics_through
from ..lattices.piecewise_cubic import PiecewiseCubic
from .sigma_grid import SigmaGrid, powers

# The weights of the even and of the odd curve: numbers, or one for each event.
Shares: TypeAlias = tuple[Scalar, Scalar]
UNTAGGED: Shares = (1.0, 0.0)

# Over the length of the range. It keeps the density positive in the transform's noise, and if |S| > 1.
FLOOR = 1e-17
# An acceptance is integrated in at least so many panels, and in up to so many parts of a cell.
_ACCEPTANCE_PANELS, _MOST_PARTS = 1024, 256


class Lookups:
    """The interpolation at events with their own errors, kept from call to call."""

    def __init__(self, sigmas: SigmaGrid) -> None:
        self.sigmas = sigmas
        self._error_axis = TableAxis(sigmas.size, sigmas.stencil)
        self.in_error = SparseLookup([self._error_axis])
        self._latest: tuple[Grid, SparseLookup] | None = None

    def in_error_and_time(self, grid: Grid) -> SparseLookup:
        if self._latest is None or self._latest[0] != grid:
            time_axis = TableAxis(4 * grid.cells, functools.partial(_time_stencil, grid))
            self._latest = grid, SparseLookup([self._error_axis, time_axis])
        return self._latest[1]


def _time_stencil(grid: Grid, t: Array, slope: bool) -> tuple[Array, Array]:
    """The table holds each cell's four coefficients."""
    position = np.clip((t - grid.start) / grid.step, 0, grid.cells)
    cell = np.minimum(np.floor(np.nan_to_num(position)), grid.cells - 1)
    weights = powers(position - cell, slope)
    return 4 * cell, weights / grid.step if slope else weights


@dataclass(frozen=True)
class DecayCurves:
    """The decay at the present parameter values.

    Attributes:
        table: The even curves, one for each σ, and then the odd ones; without the acceptance.
        kinds: 2, or 1 if the odd curves are zero and left out.
        limits: The range of the time, outside which the density is zero.
        lookups: For per-event errors.
        acceptance: A factor that depends on the time.
    """

    table: PiecewiseCubic
    kinds: int
    limits: Range
    lookups: Lookups | None
    acceptance: LineShape | None

    def divided(self, areas: tf.Tensor) -> DecayCurves:
        """By one area for each σ."""
        return replace(self, table=self.table.scaled(tf.tile(1 / areas, [self.kinds])[:, None, None]))

    def density(self, t: tf.Tensor, shares: Shares, error: tf.Tensor | None) -> tf.Tensor:
        needed = 1 if equals(shares[1], 0) else self.kinds
        if self.lookups is None:
            values = [self.table.value(t, curve) for curve in range(needed)]
        else:
            tables = tf.reshape(self.table.coefficients, [self.kinds, -1])
            lookup = self.lookups.in_error_and_time(self._grid)
            values = tf.unstack(lookup(tables if needed == self.kinds else tables[:1], [error, t]))
        return self._accepted_at(t, _mixed(values, shares))

    def chosen_density(self, t: tf.Tensor, shares: Shares, choice: tf.Tensor) -> tf.Tensor:
        """For a few pairs of shares, of which each event takes one."""
        return self._accepted_at(t, self._mixtures(self.table, shares).value(t, choice))

    def areas(self, lo: Scalar, hi: Scalar, shares: Shares) -> tf.Tensor:
        """One for each σ."""
        return _mixed(tf.unstack(self._both_areas(lo, hi)), shares)

    def area(self, lo: Scalar, hi: Scalar, shares: Shares, error: tf.Tensor | None) -> tf.Tensor:
        """At each event's error."""
        if self.lookups is None:
            return self.areas(lo, hi, shares)
        return _mixed(tf.unstack(self.lookups.in_error(self._both_areas(lo, hi), [error])), shares)

    def quantiles(
        self,
        q: tf.Tensor,
        lo: Scalar,
        hi: Scalar,
        shares: Shares,
        error: tf.Tensor | None = None,
        choice: tf.Tensor | None = None,
    ) -> tf.Tensor:
        """Where the fractions q of the area between lo and hi lie.

        All events have the same `shares`, or take one of a few pairs by their `choice`.
        """
        lo, hi = within(self.limits, lo, hi)
        table, pair = self._mixtures(self._with_acceptance(), shares), 0 if choice is None else choice
        if self.lookups is None:
            return table.quantiles(q, lo, hi, pair)
        below, toward_next = self.lookups.sigmas.bracket(error)
        below += pair * self.lookups.sigmas.size
        narrow, wide = table.quantiles(q, lo, hi, below), table.quantiles(q, lo, hi, below + 1)
        return clipped(narrow + toward_next * (wide - narrow), lo, hi)

    @property
    def _grid(self) -> Grid:
        assert self.table.step is not None
        return Grid(float(self.table.knots[0]), self.table.step, self.table.cells)

    def _mixtures(self, table: PiecewiseCubic, shares: Shares) -> PiecewiseCubic:
        """For each of a few pairs of shares, a curve for each σ."""
        even, odd = (tf.reshape(double(own), [-1]) for own in shares)
        weights = tf.stack([even + tf.zeros_like(odd), odd + tf.zeros_like(even)][: self.kinds], axis=1)
        rows = tf.matmul(weights, tf.reshape(table.coefficients, [self.kinds, -1]))
        return replace(table, coefficients=tf.reshape(rows, [-1, table.cells, 4]))

    def _both_areas(self, lo: Scalar, hi: Scalar) -> tf.Tensor:
        """Shape (kinds, σ)."""
        lo, hi = within(self.limits, lo, hi)
        if not are_constant(lo, hi):
            return tf.reshape(self._with_acceptance().between(lo, hi), [self.kinds, -1])
        if self.acceptance is None:
            moments = self.table.moments_between(lo, hi)
        else:
            inside = Truncated(self.acceptance, [(lo, hi)])
            moments = inside.cell_moments(self._grid, self._parts(inside))
        rows = tf.reshape(self.table.coefficients, [-1, 4 * self.table.cells])
        return tf.reshape(tf.matmul(rows, tf.reshape(moments, [-1, 1])), [self.kinds, -1])

    def _accepted_at(self, t: tf.Tensor, density: tf.Tensor) -> tf.Tensor:
        density = tf.maximum(density, FLOOR / (self.limits[1] - self.limits[0]))
        if self.acceptance is not None:
            density *= self.acceptance.density(clipped(t, *self.limits))
        return zero_outside(density, t, self.limits)

    def _with_acceptance(self) -> PiecewiseCubic:
        """The product, on cells that end wherever the acceptance jumps."""
        if self.acceptance is None:
            return self.table
        acceptance = Truncated(self.acceptance, [self.limits])
        panels = acceptance.panels(self._grid.divided(self._parts(acceptance)))
        t, _ = panels.nodes()
        every_curve = tf.range(self.table.coefficients.shape[0])[:, None]
        product = self.table.value(t, every_curve) * acceptance.density(t)
        return PiecewiseCubic(panels.edges, cubics_through(product))

    def _parts(self, acceptance: LineShape) -> int:
        """Into how many panels a cell is cut to follow the acceptance."""
        grid = self._grid
        panel = min(acceptance.narrowest, grid.step * grid.cells / _ACCEPTANCE_PANELS)
        return int(np.clip(np.nan_to_num(np.ceil(grid.step / panel)), 1, _MOST_PARTS))


def _mixed(curves: list[tf.Tensor], shares: Shares) -> tf.Tensor:
    even = curves[0] if equals(shares[0], 1) else curves[0] * shares[0]
    return double(even) if equals(shares[1], 0) or len(curves) == 1 else even + curves[1] * shares[1]
