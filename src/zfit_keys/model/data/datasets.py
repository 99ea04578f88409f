"""A channel's events as a series of ever better stand-ins, which ends with the events themselves."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...density.arrays import Array
from .events import Events, Points, Totals
from .summary import Summary

# Each grid has eight times the cells of the one before, so that it can judge that one.
CELLS = (256, 2048, 16384, 131072)
# A summary pays if it has several times fewer nodes than there are events.
_EVENTS_PER_CELL = 8
# Below this many events, a call of the likelihood costs little more than its overhead.
_FEWEST_SUMMARISED = _EVENTS_PER_CELL * CELLS[1]
# Columns with few values, such as a tag or a category, split the events into at most this many groups.
_MOST_GROUPS = 32
_CELLS_PER_GROUP = 512
# The pilot fit takes this share of the events, but at least so many, and only from several times as many.
_PILOT_SHARE, _SMALLEST_PILOT, _FEWEST_FOR_PILOT = 1 / 20, 4000, 30_000


class Level(NamedTuple):
    """One stand-in for the events.

    Attributes:
        cells: For a summary in one dimension, its number of cells; else zero.
        share: For a random subsample, which is good for starting values only, its share; else zero.
    """

    cells: int = 0
    share: float = 0


class Dataset(Protocol):
    """What a fit knows of a channel's events."""

    @property
    def totals(self) -> Totals: ...

    @property
    def levels(self) -> Sequence[Level]:
        """The stand-ins, coarsest first."""

    @property
    def is_stream(self) -> bool:
        """True if the events themselves are not kept."""

    def points(self, level: int) -> Points:
        """Past the last level these are the events themselves, which a stream cannot give."""

    def chunks(self) -> Iterable[Events] | None:
        """All the events; None if they could be read only once."""


class InMemory:
    """Events in an array."""

    is_stream = False

    def __init__(self, events: Events) -> None:
        self.events, self.totals = events, Totals.of(events)
        self.levels: list[Level] = []
        self._groups = None
        count, ndim = events.values.shape
        if count < _FEWEST_SUMMARISED:
            return
        if ndim == 1:
            self.levels = [Level(cells) for cells in CELLS[:-1] if count >= _EVENTS_PER_CELL * cells]
            return
        self._groups = _groups(events.values)
        if self._groups is not None:
            self.levels = [Level()]
        elif count >= _FEWEST_FOR_PILOT:
            self.levels = [Level(share=max(_PILOT_SHARE, _SMALLEST_PILOT / count))]

    def points(self, level: int) -> Points:
        if level >= len(self.levels):
            return self.events.points()
        if self.levels[level].share:
            return self._subsample(self.levels[level].share)
        if self._groups is not None:
            return self._grouped(*self._groups)
        return self._summary.points(self.levels[level].cells, self.totals.is_weighted)

    def chunks(self) -> Iterable[Events]:
        return [self.events]

    @functools.cached_property
    def _summary(self) -> Summary:
        return _summarised(self.events, 0, self.levels[-1].cells)

    def _grouped(self, axis: int, labels: Array) -> Points:
        pieces = []
        for label in np.flatnonzero(np.bincount(labels)):
            events = self.events.where(np.flatnonzero(labels == label))
            points = _summarised(events, axis, _CELLS_PER_GROUP).points(
                _CELLS_PER_GROUP, self.totals.is_weighted
            )
            values = np.tile(events.values[0], (len(points.values), 1))
            values[:, axis] = points.values[:, 0]
            pieces.append(points._replace(values=values))
        return Points(*map(np.concatenate, zip(*pieces, strict=True)))

    def _subsample(self, share: float) -> Points:
        count = self.totals.entries
        size = round(share * count)
        chosen = np.random.default_rng(0).choice(count, size, replace=False, shuffle=False)
        values, weights, variances = self.events.where(np.sort(chosen)).points()
        return Points(values, weights * (count / size), variances * (count / size))


def _summarised(events: Events, axis: int, cells: int) -> Summary:
    x = events.values[:, axis]
    return Summary.of(x, events.weights, float(x.min()), float(x.max()), cells)


def _groups(values: Array) -> tuple[int, Array] | None:
    """The one continuous axis, and a label for each combination of the others; None if there is none."""
    # A glance at some rows spares a continuous column the sorting of all.
    glance = [np.unique(column) for column in values[:: len(values) // 1024].T]
    axis = int(np.argmax([len(seen) for seen in glance]))
    others = [index for index in range(values.shape[1]) if index != axis]
    if np.prod([len(glance[index]) for index in others], dtype=float) > _MOST_GROUPS:
        return None
    labels, count = np.zeros(len(values), dtype=np.intp), 1
    for index in others:
        column = values[:, index]
        distinct = np.union1d(glance[index], column[~np.isin(column, glance[index])])
        count *= len(distinct)
        if count > _MOST_GROUPS:
            return None
        labels = labels * len(distinct) + np.searchsorted(distinct, column)
    return axis, labels


class Counts:
    """The contents of bins, or the events that are expected at points. Only true weights correct an error.

    Args:
        values: Shape (n, d), or (n, 0) for the bins of a channel.
        counts: One for each.
        variances: Theirs, if they are sums of weights.
    """

    is_stream = False
    levels: Sequence[Level] = ()

    def __init__(self, values: Array, counts: Array, variances: Array | None = None) -> None:
        self._points = Points(values, counts, np.abs(counts) if variances is None else variances)
        is_weighted = variances is not None and not np.allclose(variances, counts, rtol=1e-9, atol=0)
        size, squares = float(np.abs(counts).sum()), float(self._points.variances.sum())
        self.totals = Totals(round(size**2 / squares) if squares else 0, size, squares, is_weighted)

    @classmethod
    def in_bins(cls, counts: Array, variances: Array | None = None) -> Counts:
        return cls(
            np.empty((counts.size, 0)), counts.ravel(), None if variances is None else variances.ravel()
        )

    def points(self, level: int) -> Points:
        return self._points

    def chunks(self) -> Iterable[Events]:
        return [Events(self._points.values, self._points.weights)]


def finest(dataset: Dataset) -> Points:
    """The events themselves, or the best summary of a stream."""
    return dataset.points(len(dataset.levels) - dataset.is_stream)
