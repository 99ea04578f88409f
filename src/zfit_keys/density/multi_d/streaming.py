"""A stream of events in two or three dimensions, summarised in bounded memory.

Space is halved along one axis after another, for as long as a cell is both full and large. The events of a
cell become one entry at their mean. So cells are small in a peak, and events in a tail stay single.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, run_starts
from .events import WeightedEvents

# A stream of up to so many events is kept whole. A longer one is cut down to a summary again and again.
MOST_EVENTS = 2**20
_ENTRIES = 2**19
# Events that are kept as they are, at random, for cross-validation.
_SINGLE_EVENTS = 2**16
# The bits of a cell's key, for all axes together, and how many of an axis are interleaved at a time.
_KEY_BITS = 60
_BITS_AT_ONCE = 10
# An axis's finest detail is judged by the shortest interval that holds this share of the events.
_DETAIL_SHARE = 0.05
# A spike has no width, so the detail is taken as at least this share of the bulk.
_FINEST_DETAIL = 1e-3
_BULK = (0.01, 0.99)
# Beyond the bulk, cells grow with the distance. The outermost begins sinh(12) bulk widths away.
_FARTHEST = 12.0
# New cells blur the old entries, so they are laid out again only if the sample has changed by this factor.
_OUTDATED = 3.0


class Summary(NamedTuple):
    """Entries, a random sample of the events behind them, and each entry's variance along each axis."""

    entries: WeightedEvents
    single_events: WeightedEvents
    scatters: Array


def gathered(blocks: Iterable[WeightedEvents], summarise: bool) -> WeightedEvents | Summary:
    """All the events, or a summary if they are many and one is allowed."""
    summariser = _Summariser()
    waiting: list[WeightedEvents] = []
    count = 0
    for block in blocks:
        if summarise and count + len(block) > MOST_EVENTS and waiting:
            summariser.add(_joined(waiting))
            waiting, count = [], 0
        waiting.append(block)
        count += len(block)
    if summariser.summary is None:
        return _joined(waiting)
    summariser.add(_joined(waiting))
    return summariser.summary


def _joined(parts: list[WeightedEvents]) -> WeightedEvents:
    values = np.concatenate([part.values for part in parts])
    return WeightedEvents(values, np.concatenate([part.weights for part in parts]))


@dataclass(frozen=True)
class _Cells:
    """For each axis: the middle and the width of the sample's bulk, and the size of its finest detail."""

    middle: Array
    bulk: Array
    detail: Array

    @classmethod
    def of(cls, values: Array) -> _Cells:
        ordered = np.sort(values, axis=0)
        low, high = np.quantile(ordered, _BULK, axis=0)
        bulk = np.where(high > low, high - low, np.ptp(ordered, axis=0))
        bulk[bulk == 0] = 1
        apart = int(_DETAIL_SHARE * len(ordered))
        shortest = (ordered[apart:] - ordered[: len(ordered) - apart]).min(axis=0)
        return cls((low + high) / 2, bulk, np.maximum(shortest / _DETAIL_SHARE, _FINEST_DETAIL * bulk))

    def suits(self, other: _Cells) -> bool:
        ratios = np.append(other.bulk / self.bulk, other.detail / self.detail)
        moved = np.abs(other.middle - self.middle) > self.bulk
        return bool(np.abs(np.log(ratios)).max() < np.log(_OUTDATED) and not moved.any())

    def keys(self, values: Array) -> Array:
        """The bits of all axes interleaved, so that each cell of any size is one range of keys."""
        ndim = values.shape[1]
        bits = _KEY_BITS // ndim
        digits = np.arange(2**_BITS_AT_ONCE)
        spread = sum(((digits >> bit) & 1) << (bit * ndim) for bit in range(_BITS_AT_ONCE))
        stretches = self.bulk / self.detail
        keys = np.zeros(len(values), dtype=np.int64)
        for axis, column in enumerate(values.T):
            position = np.arcsinh((column - self.middle[axis]) / self.bulk[axis]) / _FARTHEST
            position = np.clip(position * stretches[axis] / stretches.max(), -1, 1)
            cells = ((position + 1) / 2 * (2**bits - 1)).astype(np.int64)
            for low in range(0, bits, _BITS_AT_ONCE):
                keys |= np.take(spread, (cells >> low) & digits[-1]) << (low * ndim + axis)
        return keys


class _Summariser:
    def __init__(self) -> None:
        self.summary: Summary | None = None
        self._cells: _Cells | None = None
        self._rng = np.random.default_rng(0)
        self._lots = np.empty(0)

    def add(self, events: WeightedEvents) -> None:
        events = events[events.weights != 0]
        if not len(events):
            return
        single_events = self._drawn(events)
        cells = _Cells.of(single_events.values)
        if self._cells is None or not self._cells.suits(cells):
            self._cells = cells
        columns = [events.values, events.weights, events.squared_weights, np.ones(len(events))]
        columns.append(np.zeros(events.values.shape))
        if self.summary is not None:
            old = self.summary.entries
            assert old.counts is not None
            before = (old.values, old.weights, old.squared_weights, old.counts, self.summary.scatters)
            columns = [np.concatenate(pair) for pair in zip(before, columns, strict=True)]
        values, weights, variances, counts, scatters = columns
        # The sign is the highest bit: the mean of events with both signs could lie anywhere.
        keys = self._cells.keys(values) | ((weights < 0).astype(np.int64) << _KEY_BITS)
        labels = _cell_labels(keys, counts, events.ndim)
        sums = np.bincount(labels, weights)
        parts = weights / sums[labels]
        means, merged_scatters = np.empty((2, len(sums), events.ndim))
        for axis, column in enumerate(values.T):
            # Measured from one of its events, the mean of a cell of equal values is exactly that value.
            means[labels, axis] = column
            means[:, axis] += np.bincount(labels, parts * (column - means[labels, axis]))
            squares = scatters[:, axis] + (column - means[labels, axis]) ** 2
            merged_scatters[:, axis] = np.bincount(labels, parts * squares)
        entries = WeightedEvents(means, sums, np.bincount(labels, variances), np.bincount(labels, counts))
        self.summary = Summary(entries, single_events, merged_scatters)

    def _drawn(self, events: WeightedEvents) -> WeightedEvents:
        """Of all events so far, those with the lowest lots."""
        lots = np.append(self._lots, self._rng.random(len(events)))
        if self.summary is not None:
            events = _joined([self.summary.single_events, events])
        kept = np.argpartition(lots, min(_SINGLE_EVENTS, len(lots) - 1))[:_SINGLE_EVENTS]
        self._lots = lots[kept]
        return events[kept]


def _cell_labels(keys: Array, counts: Array, ndim: int) -> Array:
    """Each entry's cell, when the `_ENTRIES` cells with the largest count times size are halved."""
    order = np.argsort(keys)
    keys = keys[order]
    starts = run_starts(keys)
    before = np.append(0, np.cumsum(counts[order]))
    # Two neighbouring keys part where the smallest cell that holds both is halved.
    parting = starts[1:]
    depths = np.frexp((keys[parting] ^ keys[parting - 1]).astype(float))[1].astype(np.int64)
    first = keys[parting] >> depths << depths
    content = before[np.searchsorted(keys, first + (1 << depths))] - before[np.searchsorted(keys, first)]
    merits = content * 2 ** (depths / ndim)
    if len(parting) > _ENTRIES:
        parting = parting[merits > np.partition(merits, -_ENTRIES)[-_ENTRIES]]
    begins = np.zeros(len(keys), dtype=np.int64)
    begins[parting] = 1
    labels = np.empty(len(keys), dtype=np.int64)
    labels[order] = np.cumsum(begins)
    return labels
