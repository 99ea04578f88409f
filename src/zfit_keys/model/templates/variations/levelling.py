"""A steep spectrum is often simulated flat, with weights. Its tail then has many events, but no weight."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from ....density.arrays import Array
from ....density.training import Training
from ..grid import CellSpline, Grid

# In cells, by dimension.
_WIDTHS = (4, 1.5, 1)
# Weights are levelled if their typical size changes by this factor, without this share of events at each end.
_UNEVEN, _LEFT_OUT = 30.0, 0.02


class Levelling:
    """The inverse of the typical weight, as a smooth function. With it, every event counts in a ratio."""

    def __init__(self, log_weights: CellSpline) -> None:
        self._log_weights = log_weights

    @classmethod
    def of(cls, nominal: Training, grid: Grid) -> Levelling | None:
        """None if the weights are even enough as they are."""
        events = nominal[grid.contains(nominal.values) & (nominal.variances > 0)]
        logs = np.log(events.variances / events.counts) / 2
        if np.ptp(logs) < math.log(_UNEVEN):
            return None
        cells, mean = grid.cells_of(events.values), np.average(logs, weights=events.counts)
        sums, counts = (
            gaussian_filter(
                np.bincount(cells, column, math.prod(grid.shape)).reshape(grid.shape),
                _WIDTHS[grid.ndim - 1],
                mode=["wrap" if periodic else "reflect" for periodic in grid.periodic],
                truncate=10,
            )
            for column in (events.counts * (logs - mean), events.counts)
        )
        typical = sums / (counts + 1e-300)
        spread = np.ptp(np.quantile(typical.ravel()[cells], [_LEFT_OUT, 1 - _LEFT_OUT]))
        return cls(CellSpline(grid, typical[..., None])) if spread > math.log(_UNEVEN) else None

    def __call__(self, values: Array) -> Array:
        return np.exp(-self._log_weights(values)[:, 0])
