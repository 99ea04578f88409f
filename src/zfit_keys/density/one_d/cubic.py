"""Piecewise cubic curves with a continuous slope: the form of every one-dimensional table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, running_sum

# A cubic stays monotonic if no slope is above three times its secant (Fritsch and Carlson).
_MONOTONIC_SLOPE = 3
# Just under the three, in units of value over step, at which a cubic could touch zero.
_POSITIVE_SLOPE = 2.9
# Bisection alone would reach double precision in so many steps.
_MOST_NEWTON_STEPS = 60
_AREA_TOLERANCE = 1e-13
# Knots within so many units of the last place are the same.
_ROUNDING_UNITS = 8


@dataclass(frozen=True)
class Cubic:
    """The Hermite interpolant of values and slopes at increasing knots; constant beyond them."""

    knots: Array
    values: Array
    slopes: Array

    @classmethod
    def through(cls, knots: Array, values: Array) -> Cubic:
        """The curve through points, with slopes limited so that a step causes no overshoot."""
        secants = np.abs(np.diff(values) / np.diff(knots))
        before = np.append(secants[0], secants)
        after = np.append(secants, secants[-1])
        limit = _MONOTONIC_SLOPE * np.minimum(before, after)
        slopes = np.gradient(values, knots, edge_order=2 if len(knots) > 2 else 1)
        return cls(knots, values, np.clip(slopes, -limit, limit))

    def stacked(self) -> Array:
        """The three rows that the constructor takes."""
        return np.array([self.knots, self.values, self.slopes])

    @cached_property
    def coefficients(self) -> Array:
        """Shape (4, intervals): powers 0 to 3 of the distance from each interval's first knot."""
        step = np.diff(self.knots)
        secant = np.diff(self.values) / step
        left, right = self.slopes[:-1], self.slopes[1:]
        square = (3 * secant - 2 * left - right) / step
        cube = (left + right - 2 * secant) / step / step
        return np.array([self.values[:-1], left, square, cube])

    @cached_property
    def areas(self) -> Array:
        step = np.diff(self.knots)
        return step * ((self.values[:-1] + self.values[1:]) / 2 - step * np.diff(self.slopes) / 12)

    @cached_property
    def cumulative(self) -> Array:
        return running_sum(self.areas)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The interval of each point, and the distance into it."""
        x = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
        index = self.knots[1:-1].searchsorted(x, side="right")
        return index, x - self.knots[index]

    def __call__(self, x: Array) -> Array:
        return self._value(*self.locate(x))

    def slope(self, x: Array) -> Array:
        return self.on(x).slopes

    def integral(self, x: Array) -> Array:
        """The area from the first knot to x."""
        index, t = self.locate(x)
        return self.cumulative[index] + self._area(index, t)

    def inverse_integral(self, area: Array) -> Array:
        """Where a positive curve has gathered `area`: Newton's method, kept inside a bracket."""
        index = np.clip(np.searchsorted(self.cumulative, area, side="right") - 1, 0, len(self.areas) - 1)
        wanted = np.clip(area - self.cumulative[index], 0, self.areas[index])
        low = np.zeros(len(wanted))
        high = np.diff(self.knots)[index]
        t = high * wanted / self.areas[index]
        active = np.arange(len(t))
        for _ in range(_MOST_NEWTON_STEPS):
            excess = self._area(index[active], t[active]) - wanted[active]
            unsettled = np.abs(excess) > _AREA_TOLERANCE * self.areas[index[active]]
            active, excess = active[unsettled], excess[unsettled]
            if not len(active):
                break
            now = t[active]
            low[active] = np.where(excess < 0, now, low[active])
            high[active] = np.where(excess > 0, now, high[active])
            step = now - excess / np.maximum(self._value(index[active], now), TINY)
            bracketed = (step > low[active]) & (step < high[active])
            t[active] = np.where(bracketed, step, (low[active] + high[active]) / 2)
        return np.minimum(self.knots[index] + t, self.knots[index + 1])

    def on(self, knots: Array) -> Cubic:
        """The curve on other knots; the same curve if they include the present ones."""
        index, t = self.locate(knots)
        a, b, c, d = self.coefficients.take(index, axis=1)
        beyond = (knots < self.knots[0]) | (knots > self.knots[-1])
        slopes = np.where(beyond, 0.0, b + t * (2 * c + 3 * t * d))
        return Cubic(knots, a + t * (b + t * (c + t * d)), slopes)

    def times(self, other: Cubic) -> Cubic:
        """The product, over this curve's range."""
        knots = distinct_knots(np.union1d(self.knots, np.clip(other.knots, self.knots[0], self.knots[-1])))
        a, b = self.on(knots), other.on(knots)
        return Cubic(knots, a.values * b.values, a.slopes * b.values + a.values * b.slopes)

    def scaled(self, factor: float) -> Cubic:
        return Cubic(self.knots, self.values * factor, self.slopes * factor)

    def floored(self, floor: Array | float) -> Cubic:
        """Raised to a positive floor at the knots, with slopes that keep it positive between them."""
        values = np.maximum(self.values, floor)
        step = np.diff(self.knots)
        slopes = np.where(self.values < floor, 0.0, self.slopes)
        slopes[:-1] = np.maximum(slopes[:-1], -_POSITIVE_SLOPE * values[:-1] / step)
        slopes[1:] = np.minimum(slopes[1:], _POSITIVE_SLOPE * values[1:] / step)
        return Cubic(self.knots, values, slopes)

    def _value(self, index: Array, t: Array) -> Array:
        a, b, c, d = self.coefficients.take(index, axis=1)
        return a + t * (b + t * (c + t * d))

    def _area(self, index: Array, t: Array) -> Array:
        a, b, c, d = self.coefficients.take(index, axis=1)
        return t * (a + t * (b / 2 + t * (c / 3 + t * d / 4)))


def subdivided(knots: Array, parts: int, where: Array | slice = slice(None)) -> Array:
    """The knots with the chosen intervals cut into equal parts."""
    inner = knots[:-1][where, None] + np.diff(knots)[where, None] * (np.arange(1, parts) / parts)
    return np.union1d(knots, inner)


def distinct_knots(knots: Array) -> Array:
    """Sorted knots without those that differ from a neighbour by rounding alone."""
    tolerance = _ROUNDING_UNITS * np.spacing(max(abs(knots[0]), abs(knots[-1])))
    kept = knots[np.append(True, np.diff(knots) > tolerance)]
    kept[-1] = knots[-1]
    return kept
