"""Rounded values and counts, spread out so that a ratio is measured between them too."""

from __future__ import annotations

import dataclasses

import numpy as np

from ....density.arrays import Array
from ....density.training import Training

# A column is rounded if, among so many of its entries, fewer than half differ.
_GLANCE = 1000
# The multiples of these fill the unit cube evenly.
_IRRATIONALS = np.sqrt([2, 3, 5])


def steps_of(sample: Training) -> Array:
    """For each axis, the step between its values if they are rounded, and else zero."""
    steps = np.zeros(sample.values.shape[1])
    for axis, column in enumerate(sample.values[:: len(sample) // _GLANCE + 1].T):
        if 1 < len(distinct := np.unique(column)) < len(column) / 2:
            steps[axis] = np.median(np.diff(distinct))
    return steps


def dithered(sample: Training, box: Array, numbers: Array | None = None) -> Training:
    """Each event at one of the values that would be rounded to its own, which its number chooses."""
    if not (steps := steps_of(sample)).any():
        return sample
    numbers = np.arange(len(sample)) if numbers is None else numbers
    is_inside = (sample.values >= box[:, 0]) & (sample.values <= box[:, 1])
    lower, upper = (np.clip(sample.values + side * steps / 2, *box.T) for side in (-1, 1))
    spread = lower + (upper - lower) * (np.outer(numbers, _IRRATIONALS[: len(steps)]) % 1)
    return dataclasses.replace(sample, values=np.where(is_inside, spread, sample.values))
