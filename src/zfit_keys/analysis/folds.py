"""Estimates that have not seen a given event."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from ..estimates.estimate import Estimate, model_of

# Taking out every copy of a value that is this common would leave a hole, and one copy does not matter.
_MANY_COPIES = 6
# The constants of SplitMix64: its increment, and the shift and factor of each of its rounds.
_INCREMENT = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def scrambled(*columns: Array) -> Array:
    """A 64-bit hash of rows of 64-bit words, the same on every machine: SplitMix64 over each in turn."""
    state = np.zeros(np.broadcast_shapes(*(column.shape for column in columns), (1,)), dtype=np.uint64)
    for column in columns:
        state = state + column.view(np.uint64) + np.uint64(_INCREMENT)
        for shift, factor in _ROUNDS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state


def fold_of(points: Array, folds: int) -> Array:
    """An event's fold follows from its values, so it is found again in any order and any file."""
    return (_labels(points) % np.uint64(folds)).astype(np.int64)


def without_fold(shape: Estimate, fold: int, folds: int) -> Estimate:
    """The estimate from the other folds; itself, if it holds bins or a summary rather than events."""
    model = model_of(shape)
    training = model.training
    if training is None or not training.holds_events:
        return shape
    same_value = np.unique(_labels(training.values), return_inverse=True)[1]
    copies = np.bincount(same_value, training.counts)[same_value]
    kept = (fold_of(training.values, folds) != fold) | (copies >= _MANY_COPIES)
    return Estimate(model.refit(model.source.required_training()[kept]))


def _labels(points: Array) -> Array:
    columns = [points] if points.ndim == 1 else points.T
    # Adding zero makes −0 and +0 the same word.
    return scrambled(*(column + 0.0 for column in columns))
