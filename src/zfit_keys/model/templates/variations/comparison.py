"""A nominal sample and its varied ones, made comparable, and the noise of their sums in cells."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....density.arrays import Array
from ....density.training import Training
from ...cells import in_any_box
from ..grid import Grid
from .rounding import dithered, spread_over_bins, steps_of
from .shared_events import event_numbers


class Comparison(NamedTuple):
    """A nominal sample and the varied ones.

    Attributes:
        samples: The nominal one comes first.
        numbers: Those of their events.
        mixing: Shape (varied samples, parts): the multiple of each part in each sample's log ratio.
        grains: For each axis, the width of bins, or the step of values that the samples round differently.
            None if events were merged in clusters, which hides all detail.
        taken_out: The χ² for each event of the changes of position and width that have been undone.
    """

    samples: Sequence[Training]
    numbers: Sequence[Array]
    mixing: Array
    grains: Array | None
    taken_out: float = 0.0

    @classmethod
    def of(cls, nominal: Training, varied: Mapping[int, Training], box: Array) -> Comparison:
        """Inside a box. `varied` holds the samples by the value of the parameter."""
        given = [nominal, *varied.values()]
        samples, numbers = [], []
        for sample, found in zip(given, event_numbers(nominal, given[1:]), strict=True):
            sample, found = spread_over_bins(dithered(sample, box, found), found)
            samples.append(sample)
            numbers.append(found)
        mixing = np.array([[side, 1.0][: len(varied)] for side in varied])
        return cls(samples, numbers, mixing, _grains(given)).inside(box)

    @property
    def is_displaced(self) -> bool:
        """True if the varied samples are mostly the nominal events, at other values."""
        nominal, *varied = self.samples
        if all(np.array_equal(sample.values, nominal.values) for sample in varied):
            return False
        return all(
            (before != after).any(axis=1).sum() >= len(sample) / 2
            for sample, before, after in self.shared_values()
        )

    def shared_values(self) -> Iterator[tuple[Training, Array, Array]]:
        """Each varied sample, with the nominal values of the events that it shares, and its own."""
        (nominal, *varied), (in_nominal, *numbers) = self.samples, self.numbers
        for sample, found in zip(varied, numbers, strict=True):
            _, here, there = np.intersect1d(in_nominal, found, return_indices=True)
            yield sample, nominal.values[here], sample.values[there]

    def inside(self, box: Array) -> Comparison:
        samples, numbers = [], []
        for sample, found in zip(self.samples, self.numbers, strict=True):
            kept = in_any_box(sample.values, box[None])
            samples.append(sample if kept.all() else sample[kept])
            numbers.append(found[kept])
        return self._replace(samples=samples, numbers=numbers)

    def times(self, factor: Callable[[Array], Array]) -> Comparison:
        """With all weights multiplied by one function of the values, which changes no ratio."""
        pairs = zip(self.samples, self.at_events(factor), strict=True)
        return self._replace(samples=[scaled(sample, factors) for sample, factors in pairs])

    def shared_among(self, grid: Grid) -> Comparison:
        """Each event split linearly among the centres of the cells around it.

        The sums then follow a small displacement of every event, and not only of those that change cells.
        """
        samples, numbers = list(self.samples), list(self.numbers)
        for index, (axis, edges) in itertools.product(range(len(samples)), enumerate(grid.edges)):
            samples[index] = _split(samples[index], axis, (edges[1:] + edges[:-1]) / 2)
            numbers[index] = numbers[index].repeat(2)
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


def scaled(sample: Training, factors: Array) -> Training:
    return dataclasses.replace(
        sample, weights=sample.weights * factors, variances=sample.variances * factors**2
    )


def _grains(samples: Sequence[Training]) -> Array | None:
    steps = np.array(list(map(steps_of, samples)))
    if steps.shape[1] > 1 and not all(sample.holds_events for sample in samples):
        return None
    is_alike = np.isclose(steps.min(axis=0), steps.max(axis=0), rtol=0.01, atol=0)
    return np.maximum(steps.max(axis=0) * ~is_alike, max(sample.extents.max(initial=0) for sample in samples))


def _split(sample: Training, axis: int, nodes: Array) -> Training:
    position = np.interp(sample.values[:, axis], nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(int), len(nodes) - 2)
    shares = np.column_stack([below + 1 - position, position - below]).ravel()
    halves = sample[np.arange(len(sample)).repeat(2)]
    halves.values[:, axis] = nodes[np.column_stack([below, below + 1]).ravel()]
    return scaled(halves, shares)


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
