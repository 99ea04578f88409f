"""How a surface, which may have any value, becomes a density or a fraction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, logistic

# A straight link bends away from zero and from one over 1/this of the mean.
_SHARPNESS = 20.0
# Outside the region a surface is free to grow or fall. This keeps every value finite and positive.
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Link:
    """Peaks and tails are smooth in their logarithm. An acceptance that dips toward zero is smooth as it is.

    Attributes:
        is_fraction: Whether values stay below one.
        unit: For a straight link, the value of a surface of one. Zero makes the surface the logarithm of
            the value, or of a fraction's odds.
    """

    is_fraction: bool
    unit: float = 0.0

    def __call__(self, surface: Array) -> Array:
        if not self.unit:
            logs = _bounded(surface)
            return logistic(logs) if self.is_fraction else np.exp(logs)
        if not self.is_fraction:
            return self._ramp(surface)
        # In the middle, where the two halves meet, a ramp differs from a straight line by less than 1e-5.
        nearer_end = self._ramp(np.minimum(surface, 1 / self.unit - surface))
        return np.where(surface * self.unit < 0.5, nearer_end, 1 - nearer_end)

    def complement(self, surface: Array) -> Array:
        """One less a fraction, with all of its digits."""
        return self(1 / self.unit - surface if self.unit else -surface)

    def slope(self, surface: Array) -> Array:
        if not self.unit:
            return self(surface) * (self.complement(surface) if self.is_fraction else 1)
        if self.is_fraction:
            surface = np.minimum(surface, 1 / self.unit - surface)
        return self.unit * logistic(np.maximum(_SHARPNESS * surface, -_LARGEST_LOG))

    def level(self, mean: float) -> float:
        """About the surface that gives this value."""
        if self.unit:
            return mean / self.unit
        return float(np.log(mean / (1 - mean) if self.is_fraction else mean))

    def _ramp(self, surface: Array) -> Array:
        sharp = np.maximum(_SHARPNESS * surface, -_LARGEST_LOG)
        return self.unit / _SHARPNESS * (np.maximum(sharp, 0) + np.log1p(np.exp(-np.abs(sharp))))


def _bounded(logs: Array) -> Array:
    return np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)
