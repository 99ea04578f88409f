"""Groups of neighbouring events or kernels, each known by its first three moments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Clusters(NamedTuple):
    """Sorted groups: the mean position of each, its weight, and its variance about that mean."""

    x: Array
    weight: Array
    variance: Array

    def merged(self, starts: Array) -> Clusters:
        """One group for each run that begins at one of `starts`."""
        if len(starts) == len(self.x):
            return self
        first = self.x[starts]
        sizes = np.concatenate((starts[1:], [len(self.x)])) - starts
        # Offsets from each run's first member lose no digits to a far origin.
        offset = self.x - first.repeat(sizes)
        weight = np.add.reduceat(self.weight, starts)
        mean = np.add.reduceat(self.weight * offset, starts) / weight
        second = np.add.reduceat(self.weight * (offset * offset + self.variance), starts) / weight
        return Clusters(first + mean, weight, np.maximum(second - mean * mean, 0))
