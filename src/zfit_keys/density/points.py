"""A one-dimensional sample in sorted form, and its summary when it is too large to keep."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from .arrays import Array, run_starts

MOST_POINTS = 2**18
_SUMMARY_CELLS = 2**16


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
        ones, zeros = np.broadcast_to(1.0, x.shape), np.broadcast_to(0.0, x.shape)
        if weights is None:
            return cls(np.sort(x), ones, ones, ones, zeros)
        order = np.argsort(x)
        sorted_weights = weights[order]
        return cls(x[order], sorted_weights, sorted_weights**2, ones, zeros)

    @classmethod
    def joined(cls, *parts: Points) -> Points:
        whole = cls(*(np.concatenate(column) for column in zip(*(p.columns for p in parts), strict=True)))
        return whole[np.argsort(whole.x, kind="stable")]

    @property
    def columns(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Array) -> Points:
        return Points(*(column[rows] for column in self.columns))

    @property
    def effective_size(self) -> float:
        return float(self.weight.sum() ** 2 / self.variance.sum())

    def moments(self) -> tuple[float, float]:
        """The weighted mean and standard deviation; of |weights| if the variance would be negative."""
        for weight in (self.weight, np.abs(self.weight)):
            mean = np.average(self.x, weights=weight)
            variance = np.average((self.x - mean) ** 2, weights=weight)
            if variance > 0:
                break
        return float(mean), math.sqrt(variance)

    def without_zeros(self) -> Points:
        useful = self.variance > 0
        return self if useful.all() else self[useful]

    def clipped(self, lo: float, hi: float) -> Points:
        """The part of extended points that lies between lo and hi."""
        lower, upper = (np.clip(self.x + side * self.extent / 2, lo, hi) for side in (-1, 1))
        share = (upper - lower) / self.extent
        parts = (self.weight * share, self.variance * share, self.count * share)
        return Points((lower + upper) / 2, *parts, upper - lower)[share > 1e-9]

    def distinct(self) -> Points:
        """With equal values joined."""
        starts = run_starts(self.x)
        if len(starts) == len(self):
            return self
        sums = (np.add.reduceat(column, starts) for column in (self.weight, self.variance, self.count))
        weight, variance, count = sums
        return Points(self.x[starts], weight, variance, count, np.maximum.reduceat(self.extent, starts))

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
        for _ in range(3):
            cell = steps.sum() / _SUMMARY_CELLS
            np.minimum(steps, 1.001 * cell, out=steps)
        tied = np.flatnonzero((points.count > points.count.sum() / _SUMMARY_CELLS) & (points.extent == 0))
        steps[tied] = steps[np.minimum(tied + 1, len(steps) - 1)] = 1.001 * cell
        return points._merged(run_starts((np.cumsum(steps) / cell).astype(np.int64)))

    def _merged(self, starts: Array) -> Points:
        sizes = np.diff(starts, append=len(self))
        first, last = starts, starts + sizes - 1
        pull = np.abs(self.weight) + 1e-300
        offset = np.add.reduceat(pull * (self.x - np.repeat(self.x[first], sizes)), starts)
        weight, variance, count = (
            np.add.reduceat(column, starts) for column in (self.weight, self.variance, self.count)
        )
        extent = self.x[last] - self.x[first] + (self.extent[first] + self.extent[last]) / 2
        return Points(self.x[first] + offset / np.add.reduceat(pull, starts), weight, variance, count, extent)


def gathered(blocks: Iterable[tuple[Array, Array | None]]) -> Points:
    """The summary of a stream of (values of shape (n, 1), weights), in bounded memory."""
    whole = Points.of_events(np.empty(0))
    for values, weights in blocks:
        part = Points.of_events(values[:, 0], weights).summary()
        whole = Points.joined(whole, part).summary()
    return whole


def finely_binned(blocks: Iterable[tuple[Array, Array | None]], low: float, high: float) -> Points:
    """The stream in `MOST_POINTS` equal cells: one pass and no sort, but blind below the cell size."""
    import boost_histogram as bh

    step = (high - low) / (MOST_POINTS - 1)
    axis = bh.axis.Regular(MOST_POINTS, low - step / 2, high + step / 2, underflow=False, overflow=False)
    counts, sums = bh.Histogram(axis), None
    for values, weights in blocks:
        counts.fill(values[:, 0])
        if weights is not None:
            sums = bh.Histogram(axis, storage=bh.storage.Weight()) if sums is None else sums
            sums.fill(values[:, 0], weight=weights)
    filled = np.flatnonzero(counts.values())
    count = counts.values()[filled]
    weight = count if sums is None else sums.values()[filled]
    variance = count if sums is None else np.asarray(sums.variances())[filled]
    x = np.minimum(low + step * filled, high)
    return Points(x, weight, variance, count, np.broadcast_to(step, x.shape))
