"""A nominal sample and its varied ones, made comparable, and the noise of their sums in cells."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....density.arrays import Array
from ....density.training import Training
from ...cells import in_any_box
from .shared_events import event_numbers

# An entry that stands for a stretch of the axis is spread over so many points.
_POINTS_IN_A_BIN = 16
# A column is rounded if, among so many of its entries, fewer than half differ.
_GLANCE = 1000
# The multiples of these fill the unit cube evenly.
_IRRATIONALS = np.sqrt([2, 3, 5])


class Comparison(NamedTuple):
    """A nominal sample and the varied ones.

    Attributes:
        samples: The nominal one comes first.
        numbers: Those of their events.
        mixing: Shape (varied samples, parts): the multiple of each part in each sample's log ratio.
        grains: For each axis, the width of bins or the step of rounded values. None if events were merged
            in clusters, which hides all detail.
    """

    samples: Sequence[Training]
    numbers: Sequence[Array]
    mixing: Array
    grains: Array | None

    @classmethod
    def of(cls, nominal: Training, varied: Mapping[int, Training]) -> Comparison:
        """`varied` holds the samples at −1 and at +1, or one of them, which is then mirrored."""
        samples = [nominal, *varied.values()]
        numbers, steps = event_numbers(nominal, samples[1:]), np.array(list(map(_rounding, samples)))
        grains = np.maximum(steps.max(axis=0), max(sample.extents.max(initial=0) for sample in samples))
        is_clustered = len(grains) > 1 and not all(sample.holds_events for sample in samples)
        # Samples that are rounded alike can be compared as they are.
        steps *= ~np.isclose(steps.min(axis=0), steps.max(axis=0), rtol=0.01, atol=0)
        pairs = list(map(_spread_over_bins, map(_dithered, samples, numbers, steps), numbers))
        mixing = np.array([[side, 1.0][: len(varied)] for side in varied])
        return cls(
            [pair[0] for pair in pairs], [pair[1] for pair in pairs], mixing, None if is_clustered else grains
        )

    def inside(self, box: Array) -> Comparison:
        samples, numbers = [], []
        for sample, found in zip(self.samples, self.numbers, strict=True):
            kept = in_any_box(sample.values, box[None])
            samples.append(sample if kept.all() else sample[kept])
            numbers.append(found[kept])
        return self._replace(samples=samples, numbers=numbers)

    def unshared_weights(self) -> tuple[Array, Array]:
        """For each varied sample: Σw² / (Σ|w| Σw) over the events only in the nominal one, and only in it."""
        (nominal, *varied), (in_nominal, *numbers) = self.samples, self.numbers

        def alone(sample: Training, own: Array, others: Array) -> float:
            variances = sample.variances[~np.isin(own, others)]
            return variances.sum() / (np.abs(sample.weights).sum() * sample.weights.sum())

        return (
            np.array([alone(nominal, in_nominal, found) for found in numbers]),
            np.array(
                [alone(sample, found, in_nominal) for sample, found in zip(varied, numbers, strict=True)]
            ),
        )

    def at_events(self, function: Callable[[Array], Array]) -> list[Array]:
        """For each sample. Those that only have other weights share the nominal one's result."""
        nominal, *varied = (sample.values for sample in self.samples)
        first = function(nominal)
        return [first, *(first if np.array_equal(values, nominal) else function(values) for values in varied)]


def _rounding(sample: Training) -> Array:
    """For each axis, the step between its values if they are rounded, and else zero."""
    steps = np.zeros(sample.values.shape[1])
    for axis, column in enumerate(sample.values[:: len(sample) // _GLANCE + 1].T):
        if 1 < len(distinct := np.unique(column)) < len(column) / 2:
            steps[axis] = np.median(np.diff(distinct))
    return steps


def _dithered(sample: Training, numbers: Array, steps: Array) -> Training:
    """Each event somewhere among the values that would have been rounded to its own."""
    offsets = np.outer(numbers, _IRRATIONALS[: len(steps)]) % 1 - 0.5
    return dataclasses.replace(sample, values=sample.values + offsets * steps) if steps.any() else sample


def _spread_over_bins(sample: Training, numbers: Array) -> tuple[Training, Array]:
    """A histogram's contents fill its bins evenly. The parts of an entry fluctuate as one."""
    if not sample.extents.any():
        return sample, numbers
    rows, parts = np.arange(len(sample)).repeat(_POINTS_IN_A_BIN), _POINTS_IN_A_BIN
    offsets = np.tile((np.arange(parts) + 0.5) / parts - 0.5, len(sample)) * sample.extents[rows]
    values, weights = sample.values[rows] + offsets[:, None], sample.weights[rows] / parts
    variances = sample.variances[rows] / parts**2
    return Training(values, weights, variances, np.ones(len(rows)), sample.extents[rows]), numbers[rows]


def covariance_of_sums(comparison: Comparison, cells: Sequence[Array], count: int) -> sparse.csr_array:
    """Of the sums of weights in `count` cells of the first sample, then in those of the second, and so on."""
    columns = np.concatenate([index * count + found for index, found in enumerate(cells)])
    by_event = _by_event(comparison, 1.0, columns, count * len(cells))
    return by_event.T @ by_event


def variance_of_sums(comparison: Comparison, factors: Array, cells: Array, count: int) -> Array:
    """In each cell, of the sum over the entries of all samples, of each weight times its factor."""
    by_event = _by_event(comparison, factors, cells, count)
    return np.bincount(by_event.indices, by_event.data**2, count)


def _by_event(comparison: Comparison, factors: Array | float, columns: Array, count: int) -> sparse.csr_array:
    """How far each sum moves when each event's contribution fluctuates by one standard deviation."""
    sizes = [np.copysign(np.sqrt(sample.variances), sample.weights) for sample in comparison.samples]
    rows = np.concatenate(comparison.numbers)
    return sparse.csr_array(
        (np.concatenate(sizes) * factors, (rows, columns)), (rows.max(initial=0) + 1, count)
    )
