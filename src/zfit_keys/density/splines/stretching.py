"""Coordinates that give the bulk of a sample room on an axis with a long tail, such as a momentum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# An axis is stretched if it is longer than so many interquartile ranges. A Gaussian sample spans about six.
_LONG = 8.0


@dataclass(frozen=True, eq=False)
class Stretching:
    """A map of the unit cube onto itself, by asinh((u − centre) / scale). A scale of zero leaves an axis."""

    centres: Array
    scales: Array

    @classmethod
    def none(cls, ndim: int) -> Stretching:
        return cls(np.zeros(ndim), np.zeros(ndim))

    @classmethod
    def suiting(cls, u: Array, periodic: list[bool]) -> Stretching:
        lower, median, upper = np.quantile(u, [0.25, 0.5, 0.75], axis=0)
        is_long = (_LONG * (upper - lower) < 1) & ~np.array(periodic)
        return cls(median, np.where(is_long, (upper - lower) / 2, 0))

    def __call__(self, u: Array) -> Array:
        stretched = u.copy()
        for axis in np.flatnonzero(self.scales):
            values = np.arcsinh((np.append(u[:, axis], [0, 1]) - self.centres[axis]) / self.scales[axis])
            stretched[:, axis] = (values[:-2] - values[-2]) / (values[-1] - values[-2])
        return stretched
