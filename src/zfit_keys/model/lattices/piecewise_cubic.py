"""Piecewise cubics: what a PDF on a lattice reads at the events."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...density.arrays import Array
from ..quadrature import Grid, powers

# Inside a cell a resolved density is nearly flat, so Newton's method starts close to the root.
_NEWTON_STEPS = 3
_AREAS_OF_POWERS = 1 / np.arange(1, 5)


@dataclass(frozen=True)
class PiecewiseCubic:
    """Several curves on the same knots. They may jump at a knot, and are constant beyond the knots.

    Attributes:
        knots: Ascending.
        coefficients: Shape (curves, cells, 4), for the powers of the position in the cell, from 0 to 1.
        grid: The cells if they are even, which spares a search.
    """

    knots: Array
    coefficients: Array
    grid: Grid | None = None

    @property
    def cells(self) -> int:
        return self.coefficients.shape[1]

    def with_curves(self, coefficients: Array) -> PiecewiseCubic:
        return replace(self, coefficients=coefficients.reshape(-1, self.cells, 4))

    def value(self, x: Array) -> Array:
        """On the first curve."""
        cell, position = self.locate(x)
        return polynomial(self.coefficients[0].take(cell, axis=0).T, position)

    def every_value(self, x: Array) -> Array:
        """Shape (curves, n)."""
        cell, position = self.locate(x)
        return polynomial(np.moveaxis(self.coefficients.take(cell, axis=1), 2, 0), position)

    def between(self, lo: float, hi: float) -> Array:
        """The area under each curve."""
        return self.masses(np.array([lo]), np.array([hi]))[:, 0]

    def masses(self, lower: Array, upper: Array) -> Array:
        """Shape (curves, n): the areas in many ranges."""
        sizes, ends = np.diff(self.knots), []
        for cell, position in map(self.locate, (lower, upper)):
            rule = powers(position) * _AREAS_OF_POWERS * (position * sizes[cell])[:, None]
            ends.append((cell, np.einsum("cnp,np->cn", self.coefficients.take(cell, axis=1), rule)))
        (first, before), (last, after) = ends
        return sums_between(self.coefficients @ _AREAS_OF_POWERS * sizes, first, last) + (after - before)

    def quantiles(self, q: Array, lo: float, hi: float, curve: Array | int = 0) -> Array:
        """Where the shares q of the area between lo and hi lie, on one curve or on each point's own."""
        sizes = np.diff(self.knots)
        # Laid end to end, the curves have one cumulative distribution.
        rows = (self.coefficients * sizes[:, None]).reshape(-1, 4)
        areas = np.maximum(rows @ _AREAS_OF_POWERS, 0)
        cumulative = np.cumsum(areas) - areas
        below = cumulative[:: self.cells] + self.between(-np.inf, lo)
        wanted = below[curve] + q * self.between(lo, hi)[curve]
        first = self.cells * curve
        row = np.clip(np.searchsorted(cumulative, wanted, side="right") - 1, first, first + self.cells - 1)
        position = _inverse_area(rows[row].T, wanted - cumulative[row])
        return np.clip(self.knots[row - first] + position * sizes[row - first], lo, hi)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The cell of each point, and its position in the cell."""
        if self.grid is not None:
            return self.grid.locate(x)
        cell = np.searchsorted(self.knots[1:-1], x, side="right")
        start, end = self.knots[cell], self.knots[cell + 1]
        return cell, (np.clip(x, start, end) - start) / np.maximum(end - start, 1e-300)


def polynomial(coefficients: Array | tuple[float, ...], t: Array) -> Array:
    """Horner's rule; the constant term comes first."""
    value = coefficients[-1] * t
    for coefficient in coefficients[-2:0:-1]:
        value = (value + coefficient) * t
    return value + coefficients[0]


def sums_between(terms: Array, first: Array, last: Array) -> Array:
    """Of the terms from each first to before each last, along the last axis. Both tails keep their digits."""
    rising, falling = np.zeros((2, *terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, out=rising[..., 1:])
    np.cumsum(terms[..., ::-1], axis=-1, out=falling[..., -2::-1])
    from_below, from_above = rising[..., last], falling[..., first]
    is_low = np.abs(from_below) < np.abs(from_above)
    return np.where(is_low, from_below - rising[..., first], from_above - falling[..., last])


def _inverse_area(cubics: Array, wanted: Array) -> Array:
    """Where between zero and one positive cubics have gathered the wanted areas."""

    def quotient(top: Array, bottom: Array) -> Array:
        return np.divide(top, bottom, out=np.zeros(len(wanted)), where=bottom != 0)

    integrals = cubics * _AREAS_OF_POWERS[:, None]
    t = np.clip(quotient(wanted, integrals.sum(axis=0)), 0, 1)
    for _ in range(_NEWTON_STEPS):
        step = quotient(t * polynomial(integrals, t) - wanted, polynomial(cubics, t))
        # A step goes at most three quarters of the way to either end.
        t = np.clip(t - step, t / 4, (t + 3) / 4)
    return t
