"""The statistical errors of an efficiency, as independent changes of its logarithm."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..splines.modes import Modes
from ..splines.posterior import error_directions
from ..splines.smoothing import smoothed
from .efficiency import EfficiencyModel
from .regional import region_of

# By dimension.
_MOST_ERRORS = {1: 32, 2: 160, 3: 160}


@dataclass(frozen=True, eq=False)
class EfficiencyErrors:
    """They are found on first use. Points have shape (n, d)."""

    model: EfficiencyModel

    @functools.cached_property
    def digest(self) -> str:
        return digest_of(self.model.curve.surface.coefficients, self.model.simulation.passed.values)

    @property
    def effective_size(self) -> float:
        return self.model.info.effective_size

    @property
    def error_count(self) -> int:
        return self._directions[1].shape[1]

    def changes(self, x: Array, combination: Array | None = None) -> Array:
        """Shape (errors, n), or (1, n) for one combination of them."""
        model, (modes, directions) = self.model, self._directions
        u, link = model.stretching(region_of(model.settings).in_cube(x).clip(0, 1)), model.curve.link
        heights = model.curve.surface(u)
        rows = directions.T if combination is None else [directions @ combination]
        return np.array([modes.surface(row)(u) for row in rows]) * (link.slope(heights) / link(heights))

    @functools.cached_property
    def _directions(self) -> tuple[Modes, Array]:
        model, settings = self.model, self.model.settings
        counts = model.simulation.counts(settings, model.stretching)
        fit = smoothed(counts, [axis.periodic for axis in settings.axes], settings.rho, model.choice)
        return fit.modes, error_directions(fit.curvature, fit.variances, _MOST_ERRORS[model.ndim])


def digest_of(*arrays: Array) -> str:
    return hashlib.sha256(
        b"".join(np.ascontiguousarray(array, float).tobytes() for array in arrays)
    ).hexdigest()
