"""A normalised, positive one-dimensional density held as a cubic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array, gauss_rule
from ..domain import Axis
from .cubic import Cubic, distinct_knots, subdivided

# The floor at the sample's mean, in units of 1/σ: far below anything that a sample can show.
_LOG_FLOOR = np.log(1e-13)
# It falls by a factor e per σ, but no further than this, so that products of densities do not underflow.
DEEPEST_LOG_FALL = -200.0
# A value below zero by less than this share of the peak is rounding error.
_NEGATIVE_ROUNDING = 1e-9
# An interval in which the curve crosses zero is cut into so many parts, to keep the floor's kink sharp.
_PARTS_AT_A_CROSSING = 32
# Between the knots, values are held above this share of the lowest knot's.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Table:
    """The density on an axis. `mean` and `sigma`, the sample's, shape the floor under it."""

    curve: Cubic
    axis: Axis
    mean: float
    sigma: float

    @classmethod
    def normalised(cls, curve: Cubic, axis: Axis, mean: float, sigma: float) -> Table:
        """Floor first and normalise after: the other order would bias yields."""
        peak = curve.values.max()
        if not peak > 0:
            raise InputError("the estimate is nowhere positive: the negative weights cancel the others")
        negative = curve.values < -_NEGATIVE_ROUNDING * peak
        if negative.any():
            crossings = negative[1:] != negative[:-1]
            curve = curve.on(distinct_knots(subdivided(curve.knots, _PARTS_AT_A_CROSSING, crossings)))
        curve = curve.floored(np.exp(cls(curve, axis, mean, sigma).log_floor(curve.knots)))
        return cls(curve.scaled(1 / curve.cumulative[-1]), axis, mean, sigma)

    def log_floor(self, x: Array) -> Array:
        """It falls away from the sample, so that tails keep their order."""
        fall = np.maximum(-np.abs(x - self.mean) / self.sigma, DEEPEST_LOG_FALL)
        return _LOG_FLOOR + fall - np.log(self.sigma)

    @cached_property
    def least(self) -> float:
        """No value inside the table is lower."""
        return float(self.curve.values.min()) * _LEAST_SHARE

    def beyond(self, x: Array) -> Array:
        """Distance past the table on an open side, in units of sigma."""
        return np.maximum(np.maximum(self.curve.knots[0] - x, x - self.curve.knots[-1]), 0) / self.sigma

    def pdf(self, x: Array) -> Array:
        density = np.maximum(self.curve(x), self.least)
        if np.isinf(self.axis.length):
            density *= np.exp(-self.beyond(x))
        return np.where(self.axis.contains(x), density, 0.0)

    def logpdf(self, x: Array) -> Array:
        log = np.log(np.maximum(self.curve(x), self.least)) - self.beyond(x)
        return np.where(self.axis.contains(x), log, -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.where(x >= self.curve.knots[-1], 1.0, np.clip(self.curve.integral(x), 0, 1))

    def ppf(self, q: Array) -> Array:
        return np.where(q == 0, self.axis.lo, np.where(q == 1, self.axis.hi, self.curve.inverse_integral(q)))

    def standard_deviation(self) -> float:
        """That of the density itself. Three Gauss nodes an interval integrate x² times a cubic exactly."""
        x, weights = gauss_rule(self.curve.knots, 3)
        shares = self.curve(x) * weights
        mean = np.average(x, weights=shares)
        return math.sqrt(np.average((x - mean) ** 2, weights=shares))
