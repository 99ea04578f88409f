"""A grid of per-event errors σ, between whose points a smeared decay is interpolated."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ..quadrature import powers
from ..ranges import Range

# Between neighbouring points. A Gaussian tail changes faster with σ than an exponential one.
_RATIO, _RATIO_FOR_GAUSSIAN_TAILS = 1.15, 1.08
# The grid is doubled until the interpolation is this good, as a share of the peak, or has too many points.
_TOLERANCE, _MOST_POINTS = 2e-4, 512
_WORST_UNREMARKED = 5e-4
# Row p holds the p-th power's coefficients in the weights of the cubic through the points 0, 1, 2 and 3.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


class SigmaGrid:
    """From the lowest error to the highest, even in log(σ + offset).

    Args:
        limits: Those of the error.
        shortest: The decay's own time scale. Errors far below it, and far below the highest, need few points.
        gaussian_tails: True if the resolution, not the lifetime, sets a tail of the decay.

    Attributes:
        errors: The grid's points.
        finest: The smallest error that the lattice in time must resolve.
    """

    def __init__(self, limits: Range, shortest: float, gaussian_tails: bool) -> None:
        lo, hi = self._limits = limits
        if not 0 <= lo < hi < math.inf:
            raise InputError(f"the per-event error needs finite limits of zero or more, not ({lo:g}, {hi:g})")
        self._offset = max(min(hi / 50, shortest / 4) - lo, 0)
        self.finest = lo + self._offset
        log_span = math.log((hi + self._offset) / self.finest)
        ratio = _RATIO_FOR_GAUSSIAN_TAILS if gaussian_tails else _RATIO
        self._lay_out(max(math.ceil(log_span / math.log(ratio)) + 1, 4))

    def _lay_out(self, size: int) -> None:
        hi = self._limits[1]
        self.size, self._step = size, math.log((hi + self._offset) / self.finest) / (size - 1)
        errors = self.finest * np.exp(self._step * np.arange(size)) - self._offset
        self.errors = np.maximum(errors, 1e-9 * hi)

    def resized(self, size: int) -> SigmaGrid:
        other = copy.copy(self)
        other._lay_out(size)  # noqa: SLF001
        return other

    def doubled(self) -> SigmaGrid:
        """With a further point halfway between each two."""
        return self.resized(2 * self.size - 1)

    def refined(
        self, error_of: Callable[[SigmaGrid], float], most_points: float = math.inf
    ) -> tuple[SigmaGrid, float]:
        """Doubled as often as the interpolation needs, and the error that remains."""
        grid, error = self, error_of(self)
        while error > _TOLERANCE and 2 * grid.size <= min(most_points, _MOST_POINTS):
            grid = grid.doubled()
            error = error_of(grid)
        if error > _WORST_UNREMARKED:
            warn(
                f"between the per-event errors the density is accurate only to {error:.1g} of its peak: "
                "the pull has a hard edge, or a narrow peak far from zero. Narrower limits of the error help"
            )
        return grid, error

    def misses(self, values: Array, factors: Array | float = 1.0) -> Array:
        """By how much the interpolation misses the points halfway, times the factors.

        The values lie on the doubled grid, and have the shape (its size, n).
        """
        halfway = self.doubled().errors[1::2]
        first, weights = self.stencil(halfway)
        known, rows = values[::2], first.astype(int)
        found = sum(weights[:, [place]] * known[rows + place] for place in range(4))
        # Next to an error of zero the curves have a kink or a jump, but no event has such an error.
        is_used = self.errors[rows] >= self._offset
        return (factors * np.abs(found - values[1::2]))[is_used]

    def stencil(self, error: Array) -> tuple[Array, Array]:
        """The first of the four nearest points, and the weights of the cubic through them."""
        shifted = np.clip(error, *self._limits) + self._offset
        position = np.log(shifted / self.finest) / self._step
        first = np.clip(np.floor(np.nan_to_num(position)) - 1, 0, self.size - 4)
        return first, powers(position - first) @ _LAGRANGE

    def bracket(self, error: Array) -> tuple[Array, Array]:
        """The point below each error, and how far the error is toward the next."""
        below = np.searchsorted(self.errors[1:-1], error, "right")
        return below, (error - self.errors[below]) / np.diff(self.errors)[below]
