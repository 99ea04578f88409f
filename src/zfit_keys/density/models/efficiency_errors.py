"""The statistical errors of an efficiency, as independent changes of its logarithm."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..splines.posterior import error_directions
from ..splines.smoothing import Smoothed, smoothed
from .efficiency import EfficiencyModel
from .regional import region_of

# By dimension.
_MOST_ERRORS = {1: 32, 2: 160, 3: 160}


@dataclass(frozen=True, eq=False)
class EfficiencyErrors:
    """They are found on first use. Points have shape (n, d).

    Attributes:
        smoothing: A factor on the length over which the efficiency is smoothed while they are found.
    """

    model: EfficiencyModel
    smoothing: float = 1.0

    @functools.cached_property
    def digest(self) -> str:
        return digest_of(self.model.curve.surface.coefficients, self.model.simulation.passed.values)

    @property
    def effective_size(self) -> float:
        return self.model.info.effective_size

    @property
    def error_count(self) -> int:
        return self._directions[1].shape[1]

    def correction(self, x: Array) -> Array:
        """The logarithm of the less smoothed efficiency over the estimate."""
        if self.smoothing == 1:
            return np.zeros(len(x))
        u, link = self._in_cube(x), self.model.curve.link
        return np.log(link(self._directions[0].surface(u)) / link(self.model.curve.surface(u)))

    def changes(self, x: Array, combination: Array | None = None) -> Array:
        """Shape (errors, n), or (1, n) for one combination of them."""
        (fit, directions), u, link = self._directions, self._in_cube(x), self.model.curve.link
        heights, rows = fit.surface(u), directions.T if combination is None else [directions @ combination]
        return np.array([fit.modes.surface(row)(u) for row in rows]) * (link.slope(heights) / link(heights))

    def _in_cube(self, x: Array) -> Array:
        return self.model.stretching(region_of(self.model.settings).in_cube(x).clip(0, 1))

    @functools.cached_property
    def _directions(self) -> tuple[Smoothed, Array]:
        model, settings = self.model, self.model.settings
        counts = model.simulation.counts(settings, model.stretching)
        periodic = [axis.periodic for axis in settings.axes]
        fit = smoothed(counts, periodic, settings.rho * self.smoothing, model.choice)
        return fit, error_directions(fit.curvature, fit.variances, _MOST_ERRORS[model.ndim])


def digest_of(*arrays: Array) -> str:
    return hashlib.sha256(
        b"".join(np.ascontiguousarray(array, float).tobytes() for array in arrays)
    ).hexdigest()
