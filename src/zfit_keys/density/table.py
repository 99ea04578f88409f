"""A normalised, positive one-dimensional density held as a cubic."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .arrays import Array
from .cubic import Cubic, distinct_knots, subdivided
from .domain import Axis

_LOG_FLOOR = np.log(1e-13)
_DEEPEST_LOG_FLOOR = -200.0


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
        negative = curve.values < -1e-9 * peak
        if negative.any():
            curve = curve.on(distinct_knots(subdivided(curve.knots, 32, negative[1:] != negative[:-1])))
        curve = curve.floored(np.exp(cls(curve, axis, mean, sigma).log_floor(curve.knots)))
        return cls(curve.scaled(1 / curve.cumulative[-1]), axis, mean, sigma)

    def log_floor(self, x: Array) -> Array:
        """Far below anything a sample can show, and falling away from it so that tails keep their order."""
        fall = np.maximum(-np.abs(x - self.mean) / self.sigma, _DEEPEST_LOG_FLOOR)
        return _LOG_FLOOR + fall - np.log(self.sigma)

    @cached_property
    def _least(self) -> float:
        return float(self.curve.values.min()) * 1e-3

    def _beyond(self, x: Array) -> Array:
        """Distance past the table on an open side, in units of sigma."""
        return np.maximum(np.maximum(self.curve.knots[0] - x, x - self.curve.knots[-1]), 0) / self.sigma

    def pdf(self, x: Array) -> Array:
        density = np.maximum(self.curve(x), self._least)
        if np.isinf(self.axis.length):
            density *= np.exp(-self._beyond(x))
        return np.where((x >= self.axis.lo) & (x <= self.axis.hi), density, 0.0)

    def logpdf(self, x: Array) -> Array:
        log = np.log(np.maximum(self.curve(x), self._least)) - self._beyond(x)
        return np.where((x >= self.axis.lo) & (x <= self.axis.hi), log, -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.where(x >= self.curve.knots[-1], 1.0, np.clip(self.curve.integral(x), 0, 1))

    def ppf(self, q: Array) -> Array:
        return np.where(q == 0, self.axis.lo, np.where(q == 1, self.axis.hi, self.curve.inverse_integral(q)))
