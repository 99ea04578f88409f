"""The axis of the standardised residual, and the B-splines along it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..multi_d.b_splines import BASIS
from ..splines.surface import cell_centres, spline_matrix

# In widths of the ridge: beyond this, the knots spread out in proportion to the residual.
CORE = 2.5
# The knots' spacing in asinh(residual / CORE), which in the core is a third of a width.
_SPACING, _MOST_INTERVALS = 0.13, 72
# The axis goes on to about 2.5 times the furthest residual, since the data may be the larger sample.
_MARGIN = 0.9
_NODES_IN_AN_INTERVAL = 5
# Added to the outermost coefficients, so that the density ends without a jump.
_TAPER = (-40.0, -24.0, -10.0, -2.0)


@dataclass(frozen=True)
class ResidualAxis:
    """Even intervals of asinh(residual / CORE), from `start` on."""

    start: float
    step: float
    intervals: int

    @classmethod
    def around(cls, residuals: Array) -> ResidualAxis:
        lo, hi = np.arcsinh(np.array([residuals.min(), residuals.max()]) / CORE) + np.array([-1, 1]) * _MARGIN
        step = max(_SPACING, (hi - lo) / _MOST_INTERVALS)
        spare = len(_TAPER) // 2
        return cls(float(lo - spare * step), float(step), int(np.ceil((hi - lo) / step)) + 2 * spare)

    @property
    def size(self) -> int:
        """The number of B-splines."""
        return self.intervals + 3

    @property
    def limits(self) -> Array:
        return self.residuals(np.array([0, self.intervals]))

    @property
    def taper(self) -> Array:
        return np.concatenate([_TAPER, np.zeros(self.size - 2 * len(_TAPER)), _TAPER[::-1]])

    def places(self, residuals: Array) -> Array:
        """In intervals from the start."""
        return (np.arcsinh(residuals / CORE) - self.start) / self.step

    def residuals(self, places: Array) -> Array:
        return CORE * np.sinh(self.start + self.step * places)

    def splines_at(self, places: Array, order: int = 0) -> tuple[Array, Array]:
        """The first B-spline that reaches each place, and shape (n, 4): their values or derivatives there."""
        inside = np.clip(places, 0, self.intervals)
        first = np.minimum(inside.astype(np.intp), self.intervals - 1)
        basis = np.polynomial.polynomial.polyder(BASIS.T, order)
        values = np.vander(inside - first, len(basis), increasing=True) @ basis
        return first, values * (inside == places)[:, None] if order else values

    @functools.cached_property
    def rule(self) -> tuple[Array, Array, Array]:
        """For integrals over the residual: nodes, their weights, and the B-splines there as columns."""
        shares = cell_centres(_NODES_IN_AN_INTERVAL * self.intervals)
        nodes = self.residuals(shares * self.intervals)
        weights = np.hypot(CORE, nodes) * self.step / _NODES_IN_AN_INTERVAL
        return nodes, weights, spline_matrix(shares, self.intervals)

    def masses(self, coefficients: Array) -> tuple[Array, Array]:
        """For rows of coefficients of a log density: its shares at the nodes, and the log of its integral."""
        _, weights, splines = self.rule
        logs = coefficients @ splines.T
        highest = logs.max(axis=1, keepdims=True)
        masses = np.exp(logs - highest) * weights
        total = masses.sum(axis=1, keepdims=True)
        return masses / total, np.log(total) + highest

    def quantiles(self, coefficients: Array, shares: Array) -> Array:
        """Shape (rows of coefficients, shares)."""
        below = np.pad(self.masses(coefficients)[0].cumsum(axis=1), [(0, 0), (1, 0)])
        places = np.linspace(0, self.intervals, below.shape[1])
        return self.residuals(np.array([np.interp(shares, row, places) for row in below]))
