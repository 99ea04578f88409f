"""Cells that are fine wherever the sample could show structure, and the sample's content in them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..points import Points

_FIRST_CELLS = 64
_LARGEST_SHARE = 1 / 80
_FEWEST_EVENTS = 5
# Four equal quarters exceed this χ² in one cell in two hundred.
_UNEVEN = 13.0
_MOST_CELLS = 6000


class Content:
    """Sums of per-point quantities between edges, with each point spread evenly over its extent."""

    def __init__(self, points: Points) -> None:
        ends = np.column_stack([points.x - points.extent / 2, points.x + points.extent / 2])
        self._ends = np.maximum.accumulate(ends.ravel())
        self._ranks = np.repeat(np.arange(len(points) + 1.0), 2)[1:-1]

    def rank(self, edges: Array) -> Array:
        """How many points lie below each edge. The outer edges take in everything."""
        rank = np.interp(edges, self._ends, self._ranks)
        rank[0], rank[-1] = 0, self._ranks[-1]
        return rank

    @staticmethod
    def running(quantity: Array) -> Array:
        return np.append(0, np.cumsum(quantity))

    @staticmethod
    def between(running: Array, rank: Array) -> Array:
        whole = np.minimum(rank.astype(np.int64), len(running) - 2)
        return np.diff(running[whole] + (rank - whole) * (running[whole + 1] - running[whole]))


def mesh_edges(points: Points, lo: float, hi: float, periodic: bool) -> Array:
    """Halve cells that are crowded, unevenly filled, or much wider than a neighbour."""
    content = Content(points)
    weights, variances, counts = map(content.running, (points.weight, points.variance, points.count))
    finest = 2**14 * np.spacing(max(abs(lo), abs(hi)))
    fractions = np.linspace(0, 1, _FIRST_CELLS + 1)
    while len(fractions) < _MOST_CELLS:
        size = np.diff(fractions)
        quarters = np.append((fractions[:-1, None] + size[:, None] * np.arange(4) / 4).ravel(), 1)
        rank = content.rank(lo + (hi - lo) * quarters)
        weight, variance, count = (
            content.between(running, rank).reshape(-1, 4) for running in (weights, variances, counts)
        )
        events = count.sum(axis=1)
        uneven = 4 * weight.var(axis=1) > _UNEVEN * variance.mean(axis=1) + 1e-14 * variances[-1]
        wanted = (uneven | (events > _LARGEST_SHARE * counts[-1])) & (events > _FEWEST_EVENTS)
        middle = np.minimum(rank[2::4].astype(np.int64), len(points) - 1)
        wanted &= (size * (hi - lo) > 4 * points.extent[middle] + finest) & (np.diff(rank[::4]) > 1)
        padded = np.pad(size, 1, mode="wrap") if periodic else np.pad(size, 1, mode="edge")
        split = wanted | (size > 2 * np.minimum(padded[:-2], padded[2:]))
        if not split.any():
            break
        fractions = np.union1d(fractions, quarters[2::4][split])
    return np.append(lo + (hi - lo) * fractions[:-1], hi)
