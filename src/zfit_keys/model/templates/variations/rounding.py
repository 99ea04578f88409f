"""Rounded values, counts and bins, spread out so that a ratio is measured between them too."""

from __future__ import annotations

import dataclasses

import numpy as np

from ....density.arrays import Array
from ....density.training import Training

# A column is rounded if, among so many of its entries, fewer than half differ.
_GLANCE = 1000
# A column with no more values than this is a label, such as a tag, between whose values nothing lies.
_MOST_LABELS = 4
# An entry that stands for a stretch of the axis is spread over so many points.
_POINTS_IN_A_BIN = 16
# The multiples of these fill the unit cube evenly.
_IRRATIONALS = np.sqrt([2, 3, 5])


def steps_of(sample: Training) -> Array:
    """For each axis, the step between its values if they are rounded, and else zero."""
    steps = np.zeros(sample.values.shape[1])
    for axis, column in enumerate(sample.values[:: len(sample) // _GLANCE + 1].T):
        if _MOST_LABELS < len(distinct := np.unique(column)) < len(column) / 2:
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


def in_bins(sample: Training, edges: Array) -> Training:
    """In one dimension. Bins without events are left out."""
    points, rows = spread_over_bins(sample, np.arange(len(sample)))
    # Each point takes its share of its entry's variance.
    shares = 1 / np.bincount(rows)[rows]
    weights, variances, counts = (
        np.histogram(points.values[:, 0], edges, weights=column[rows] * shares)[0]
        for column in (sample.weights, sample.variances, sample.counts)
    )
    middles = (edges[1:] + edges[:-1]) / 2
    return Training(middles[:, None], weights, variances, counts, np.diff(edges))[variances > 0]


def spread_over_bins(sample: Training, numbers: Array) -> tuple[Training, Array]:
    """A histogram's contents fill its bins evenly. The parts of an entry fluctuate as one."""
    if not sample.extents.any():
        return sample, numbers
    rows, parts = np.arange(len(sample)).repeat(_POINTS_IN_A_BIN), _POINTS_IN_A_BIN
    offsets = np.tile((np.arange(parts) + 0.5) / parts - 0.5, len(sample)) * sample.extents[rows]
    values, weights = sample.values[rows] + offsets[:, None], sample.weights[rows] / parts
    variances = sample.variances[rows] / parts**2
    return Training(values, weights, variances, np.ones(len(rows)), sample.extents[rows]), numbers[rows]
