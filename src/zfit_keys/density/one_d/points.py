"""A one-dimensional sample in sorted form, and its summary when it is too large to keep."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, run_starts
from ..sample import Block
from ..training import Training

# Up to so many events are kept as they are: 10 MB, and a few milliseconds for each pass over them.
MOST_POINTS = 2**18
# A summary has a quarter as many cells, which leaves room for the next chunks to join it.
_SUMMARY_CELLS = 2**16
# Capping the long steps shortens the cell, and so the cap; it has settled after so many rounds.
_CAPPING_ROUNDS = 3
# A step this much longer than a cell is sure to start a new one.
_OVER_A_CELL = 1.001
# What is left of a point that only touches the bounds.
_SLIVER = 1e-9


@dataclass(frozen=True)
class Points:
    """Sorted points. Each stands for `count` events that lie within `extent` of one another."""

    x: Array
    weight: Array
    variance: Array
    count: Array
    extent: Array

    @classmethod
    def of_events(cls, x: Array, weights: Array | None = None) -> Points:
        ones = np.broadcast_to(1.0, x.shape)
        zeros = np.broadcast_to(0.0, x.shape)
        if weights is None:
            return cls(np.sort(x), ones, ones, ones, zeros)
        order = np.argsort(x)
        sorted_weights = weights[order]
        return cls(x[order], sorted_weights, sorted_weights**2, ones, zeros)

    @classmethod
    def of_training(cls, training: Training, axis: int = 0) -> Points:
        x = training.values[:, axis]
        return cls(x, training.weights, training.variances, training.counts, training.extents).sorted()

    @classmethod
    def joined(cls, *parts: Points) -> Points:
        return cls(
            *(np.concatenate(column) for column in zip(*(p.columns for p in parts), strict=True))
        ).sorted()

    def as_training(self) -> Training:
        return Training(self.x[:, None], self.weight, self.variance, self.count, self.extent)

    @property
    def columns(self) -> list[Array]:
        return [self.x, self.weight, self.variance, self.count, self.extent]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Array) -> Points:
        return Points(*(column[rows] for column in self.columns))

    def sorted(self) -> Points:
        if (self.x[1:] >= self.x[:-1]).all():
            return self
        return self[np.argsort(self.x, kind="stable")]

    @property
    def effective_size(self) -> float:
        return float(self.weight.sum() ** 2 / self.variance.sum())

    def moments(self) -> tuple[float, float]:
        """The weighted mean and standard deviation; of |weights| if the variance would be negative."""
        mean, variance = _mean_and_variance(self.x, self.weight)
        if not variance > 0:
            mean, variance = _mean_and_variance(self.x, np.abs(self.weight))
        return mean, math.sqrt(variance)

    def without_zeros(self) -> Points:
        useful = self.variance > 0
        return self if useful.all() else self[useful]

    def clipped(self, lo: float, hi: float) -> Points:
        """The part of the sample that lies between lo and hi. An extended point is cut."""
        lower = np.clip(self.x - self.extent / 2, lo, hi)
        upper = np.clip(self.x + self.extent / 2, lo, hi)
        share = np.where((self.x >= lo) & (self.x <= hi), 1.0, 0.0)
        np.divide(upper - lower, self.extent, out=share, where=self.extent > 0)
        parts = (self.weight * share, self.variance * share, self.count * share)
        return Points((lower + upper) / 2, *parts, upper - lower)[share > _SLIVER]

    def distinct(self) -> Points:
        """With equal values joined."""
        starts = run_starts(self.x)
        if len(starts) == len(self):
            return self
        return Points(self.x[starts], *self._sums(starts), np.maximum.reduceat(self.extent, starts))

    def summary(self) -> Points:
        """At most `MOST_POINTS` points that no kernel can tell from these.

        Cells are equal steps in the running sum of the root of the gaps. That is free of any scale:
        a narrow peak is cut finely, and an outlier stays alone.
        """
        if len(self) <= MOST_POINTS:
            return self
        points = self.distinct()
        if len(points) <= MOST_POINTS:
            return points
        steps = np.sqrt(np.diff(points.x, prepend=points.x[0]))
        for _ in range(_CAPPING_ROUNDS):
            cell = steps.sum() / _SUMMARY_CELLS
            np.minimum(steps, _OVER_A_CELL * cell, out=steps)
        # A much repeated value gets a cell of its own, so that it is still seen as a tie.
        tied = np.flatnonzero((points.count > points.count.sum() / _SUMMARY_CELLS) & (points.extent == 0))
        steps[tied] = _OVER_A_CELL * cell
        steps[np.minimum(tied + 1, len(steps) - 1)] = _OVER_A_CELL * cell
        return points.merged(run_starts((np.cumsum(steps) / cell).astype(np.int64)))

    def merged(self, starts: Array) -> Points:
        """One point for each run that begins at one of `starts`."""
        sizes = np.diff(starts, append=len(self))
        first, last = starts, starts + sizes - 1
        pull = np.abs(self.weight) + TINY
        offset = np.add.reduceat(pull * (self.x - np.repeat(self.x[first], sizes)), starts)
        x = self.x[first] + offset / np.add.reduceat(pull, starts)
        extent = self.x[last] - self.x[first] + (self.extent[first] + self.extent[last]) / 2
        return Points(x, *self._sums(starts), extent)

    def _sums(self, starts: Array) -> tuple[Array, Array, Array]:
        weight, variance, count = (
            np.add.reduceat(column, starts) for column in (self.weight, self.variance, self.count)
        )
        return weight, variance, count


def gathered(blocks: Iterable[Block]) -> Points:
    """The summary of a stream of blocks, in bounded memory."""
    whole = Points.of_events(np.empty(0))
    for values, weights in blocks:
        part = Points.of_events(values[:, 0], weights).summary()
        whole = Points.joined(whole, part).summary()
    return whole


def finely_binned(blocks: Iterable[Block], low: float, high: float) -> Points:
    """The stream in `MOST_POINTS` equal cells: one pass and no sort, but blind below the cell size."""
    import boost_histogram as bh

    step = (high - low) / (MOST_POINTS - 1)
    axis = bh.axis.Regular(MOST_POINTS, low - step / 2, high + step / 2, underflow=False, overflow=False)
    counts = bh.Histogram(axis)
    sums = None
    for values, weights in blocks:
        counts.fill(values[:, 0])
        if weights is not None:
            if sums is None:
                sums = bh.Histogram(axis, storage=bh.storage.Weight())
            sums.fill(values[:, 0], weight=weights)
    filled = np.flatnonzero(counts.values())
    count = counts.values()[filled]
    weight = count if sums is None else sums.values()[filled]
    variance = count if sums is None else np.asarray(sums.variances())[filled]
    x = np.minimum(low + step * filled, high)
    return Points(x, weight, variance, count, np.broadcast_to(step, x.shape))


def _mean_and_variance(x: Array, weight: Array) -> tuple[float, float]:
    total = weight.sum()
    mean = (x * weight).sum() / total
    return float(mean), float(((x - mean) ** 2 * weight).sum() / total)
