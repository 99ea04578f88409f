"""Columns whose values are rounded, and the least width that hides it."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, run_starts
from ..whitening import Whitening

# In steps. A row of Gaussians of this width is flat to about 1e-4.
_LEAST_WIDTH = 0.7


def differs_from_previous(values: Array) -> Array:
    """For sorted events: False where one is a copy of the one before it."""
    differs = np.zeros(len(values) - 1, dtype=bool)
    for column in values.T:
        differs |= column[1:] != column[:-1]
    return np.append(True, differs)


def rounding_steps(values: Array) -> Array:
    """For each column of sorted events, the step between its values if most are tied; else zero."""
    # Whole events that repeat are no sign of rounding.
    distinct = differs_from_previous(values)
    return np.array([_step(np.sort(column[distinct])) for column in values.T])


def least_width(steps: Array, whitening: Whitening) -> float:
    """Narrower kernels would show rounding as a comb."""
    return _LEAST_WIDTH * float(np.linalg.norm(whitening.matrix * steps / whitening.sigma, axis=0).max())


def _step(ordered: Array) -> float:
    starts = run_starts(ordered)
    counts = np.diff(starts, append=len(ordered))
    # One heavy value among distinct ones is a spike, not rounding.
    tied = len(starts) > 1 and 2 * np.count_nonzero(counts > 1) >= len(counts)
    return float(np.median(np.diff(ordered[starts]))) if tied else 0.0
