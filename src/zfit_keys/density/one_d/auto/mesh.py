"""A mesh whose cells are fine wherever the sample could show structure."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..points import Points

_FIRST_CELLS = 64
# A cell is halved if it holds more than this share of the events, so that a peak spans several cells,
_LARGEST_SHARE = 1 / 80
# or if its quarters differ by more than this χ², which equal ones do in one cell in two hundred;
_UNEVEN = 13.0
# but not if it has this few events, which can show no shape.
_FEWEST_EVENTS = 5
# Nor is it halved below so many extents of a merged point, or so many representable numbers.
_EXTENTS_PER_CELL = 4
_DOUBLES_PER_CELL = 2**14
# Rounding in the running sums, as a share of their total, must not pass for unevenness.
_ROUNDING = 1e-14
# Bounds the time that a comb of narrow peaks can take.
_MOST_CELLS = 6000
_QUARTERS = np.arange(4) / 4


class Ranks:
    """How many points lie below a position, with each point spread evenly over its extent."""

    def __init__(self, points: Points) -> None:
        ends = np.empty(2 * len(points))
        half = points.extent / 2
        ends[0::2] = points.x - half
        ends[1::2] = points.x + half
        self._ends = np.maximum.accumulate(ends) if half.any() else ends
        self._ranks = np.arange(len(points) + 1.0).repeat(2)[1:-1]

    def __call__(self, edges: Array) -> Array:
        """The outer edges take in everything."""
        rank = np.interp(edges, self._ends, self._ranks)
        rank[0] = 0
        rank[-1] = self._ranks[-1]
        return rank


def running_sums(*quantities: Array) -> Array:
    """One row for each quantity of the points: its sum below each rank."""
    sums = np.zeros((len(quantities), len(quantities[0]) + 1))
    for row, quantity in zip(sums, quantities, strict=True):
        quantity.cumsum(out=row[1:])
    return sums


def between(sums: Array, rank: Array) -> Array:
    """For each row of running sums, the content between neighbouring ranks, which need not be whole."""
    whole = np.minimum(rank.astype(np.int64), sums.shape[1] - 2)
    before = sums.take(whole, axis=1)
    below = before + (rank - whole) * (sums.take(whole + 1, axis=1) - before)
    return below[:, 1:] - below[:, :-1]


def mesh_edges(points: Points, ranks: Ranks, lo: float, hi: float, periodic: bool) -> Array:
    """Halve cells that are crowded, unevenly filled, or much wider than a neighbour."""
    sums = running_sums(points.weight, points.variance, points.count)
    _, all_variance, all_events = sums[:, -1]
    finest = _DOUBLES_PER_CELL * np.spacing(max(abs(lo), abs(hi)))
    fractions = np.linspace(0, 1, _FIRST_CELLS + 1)
    while len(fractions) < _MOST_CELLS:
        size = fractions[1:] - fractions[:-1]
        quarters = np.append(fractions[:-1, None] + size[:, None] * _QUARTERS, 1)
        rank = ranks(lo + (hi - lo) * quarters)
        weight, variance, count = between(sums, rank).reshape(3, -1, 4)
        scatter = ((weight - weight.sum(axis=1, keepdims=True) / 4) ** 2).sum(axis=1)
        uneven = scatter > _UNEVEN * variance.sum(axis=1) / 4 + _ROUNDING * all_variance
        events = count.sum(axis=1)
        wanted = (uneven | (events > _LARGEST_SHARE * all_events)) & (events > _FEWEST_EVENTS)
        middle_point = np.minimum(rank[2::4].astype(np.int64), len(points) - 1)
        wide_enough = size * (hi - lo) > _EXTENTS_PER_CELL * points.extent[middle_point] + finest
        several_points = rank[4::4] - rank[:-4:4] > 1
        beside = np.concatenate((size[-1:], size, size[:1]) if periodic else (size[:1], size, size[-1:]))
        split = (wanted & wide_enough & several_points) | (size > 2 * np.minimum(beside[:-2], beside[2:]))
        if not split.any():
            break
        fractions = np.union1d(fractions, quarters[2::4][split])
    return np.append(lo + (hi - lo) * fractions[:-1], hi)
