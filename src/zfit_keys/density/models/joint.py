"""What every density in two or more dimensions can do, given its partial integrals and its draws."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..typing import Interval
from .interface import DensityModel

# The values of the fixed axes, where none is fixed.
NOTHING_FIXED = np.empty((1, 0))


class JointModel(DensityModel):
    """Subclasses give `integrals`, `draws` and `_new_section`."""

    @abc.abstractmethod
    def _new_section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel: ...

    def section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel:
        if given or len(kept) > 1:
            return self._new_section(kept, given)
        (axis,) = kept
        if axis not in self._single_axes:
            self._single_axes[axis] = self._new_section(kept, given)
        return self._single_axes[axis]

    def cdf(self, x: Array) -> Array:
        return self._boxes(np.full(x.shape, -np.inf), x)

    def probability(self, box: Sequence[Interval]) -> float:
        pairs = zip(box, self.settings.axes, strict=True)
        if all(lo <= axis.lo and hi >= axis.hi for (lo, hi), axis in pairs):
            return 1.0
        lower, upper = np.array(box).T
        return float(self._boxes(lower[None], upper[None])[0])

    def bin_probabilities(self, edges: Sequence[Array]) -> Array:
        lower = np.stack(np.meshgrid(*(along[:-1] for along in edges), indexing="ij"), axis=-1)
        upper = np.stack(np.meshgrid(*(along[1:] for along in edges), indexing="ij"), axis=-1)
        grid = lower.shape[:-1]
        count = math.prod(grid)
        return self._boxes(lower.reshape(count, -1), upper.reshape(count, -1)).reshape(grid)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return next(self.draws(n, rng, [], NOTHING_FIXED))

    @cached_property
    def _single_axes(self) -> dict[int, DensityModel]:
        """The marginals of one axis that have been tabulated so far."""
        return {}

    def _boxes(self, lower: Array, upper: Array) -> Array:
        return np.minimum(self.integrals([], np.empty((len(lower), 0)), lower, upper), 1)
