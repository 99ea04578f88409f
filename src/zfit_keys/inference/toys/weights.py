"""Weighted toy events that follow a model, and fluctuate as much as the weighted data do.

A toy has three parts. The first follows the model, with the positive weights that the data have nearby.
The second is the data's events of negative weight, resampled. The third has positive weights in the same
places, and cancels the second on average, as the background under a peak cancels its sidebands.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..._errors import InputError
from ...density.arrays import Array
from ...model.data.events import Events

# Weights are taken from a neighbourhood of about this many events, since they depend on the place.
_EVENTS_PER_CELL, _MOST_CELLS = 100, 1000
# Tiny weights would need a great many events; they are raised until no more than this many are tried.
_TRIES_PER_EVENT, _TRIES_ALWAYS_ALLOWED = 30, 10**6


class WeightModel:
    """How the weights of some data are distributed, from place to place."""

    def __init__(self, data: Events) -> None:
        assert data.weights is not None
        self._total = float(data.weights.sum())
        if not self._total > 0:
            raise InputError(f"toys need data whose weights have a positive sum, not {self._total:g}")
        self._negative = data.where(data.weights < 0)
        values, weights = data.values[data.weights > 0], data.weights[data.weights > 0]

        spread = values.std(axis=0)
        self._unit = np.where(spread > 0, spread, 1)
        count = int(np.clip(len(values) // _EVENTS_PER_CELL, 1, _MOST_CELLS))
        centres = np.unique(np.random.default_rng(0).choice(values, count, replace=False), axis=0)
        self._tree = KDTree(centres / self._unit)

        cells = self._cell(values)
        self._sizes = np.bincount(cells)
        self._first = np.cumsum(self._sizes) - self._sizes
        means = np.bincount(cells, weights) / self._sizes
        lightest = self._total / max(_TRIES_PER_EVENT * len(values), _TRIES_ALWAYS_ALLOWED)
        self._means = np.maximum(means, lightest)
        self._weights = (weights * (self._means / means)[cells])[np.argsort(cells, kind="stable")]

    def _cell(self, values: Array) -> Array:
        return self._tree.query(values / self._unit)[1]

    def tries(self, size: float) -> float:
        """The mean number of the model's events from which `weighted` makes a toy of that sum of weights."""
        return float(size / self._means.min())

    def weighted(self, values: Array, size: float, rng: np.random.Generator) -> Events:
        """A toy, from events of the model. Where the weights are large, few of them are kept."""
        values = values[rng.random(len(values)) * self._means[self._cell(values)] < self._means.min()]

        places, weights = self._negative.values, np.asarray(self._negative.weights)
        rate = size / self._total
        cancelling = rng.poisson(rate * -weights / self._means[self._cell(places)])
        values = np.concatenate([values, np.repeat(places, cancelling, axis=0)])
        cells = self._cell(values)
        positive = self._weights[self._first[cells] + rng.integers(self._sizes[cells])]

        copies = rng.poisson(rate, len(places))
        return Events(
            np.concatenate([values, np.repeat(places, copies, axis=0)]),
            np.concatenate([positive, np.repeat(weights, copies)]),
        )
