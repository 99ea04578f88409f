"""Estimates that have not seen a given event."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..density.arrays import Array
from ..density.base import Estimate
from ..density.multi.multivariate import Multivariate
from ..density.univariate import Univariate

# Taking out every copy of a value that is this common would leave a hole, and one copy does not matter.
_MANY_COPIES = 6


def scrambled(*columns: Array) -> Array:
    """A 64-bit hash of rows of 64-bit words, the same on every machine: SplitMix64 over each in turn."""
    state = np.zeros(np.broadcast_shapes(*(column.shape for column in columns), (1,)), dtype=np.uint64)
    for column in columns:
        state = state + column.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state


def fold_of(points: Array, folds: int) -> Array:
    """An event's fold follows from its values, so it is found again in any order and any file."""
    return (_labels(points) % np.uint64(folds)).astype(np.int64)


def _labels(points: Array) -> Array:
    # Adding zero makes −0 and +0 the same word.
    return scrambled(*(column + 0.0 for column in (points[:, None] if points.ndim == 1 else points).T))


def without_fold(shape: Any, fold: int, folds: int) -> Estimate:
    """The estimate from the other folds; itself, if it holds bins or a summary rather than events."""
    if isinstance(shape, Multivariate):
        values = shape._events.values
    elif isinstance(shape, Univariate) and not shape._points.extent.any():
        values = shape._points.x
    else:
        return shape
    which = np.unique(_labels(values), return_inverse=True)[1]
    kept = (fold_of(values, folds) != fold) | (np.bincount(which, shape._counts)[which] >= _MANY_COPIES)
    return shape._from_counts((shape._counts * kept).astype(np.int64), np.random.default_rng(0))
