"""The sample as cross-validation sees it: its content in each cell of the mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, midpoints, running_sum
from ...domain import Axis
from ..clusters import Clusters
from ..points import Points
from .mesh import Ranks, between, mesh_edges, running_sums

# The floor holds a tenth of an event in all: too little to bias anything, but it keeps logarithms finite.
_FLOOR_EVENTS = 0.1
# This share of a typical event gives an empty cell the typical weight.
_TRACE = 1e-6


@dataclass(frozen=True)
class MeshContent:
    """The mesh's cells and, unless the axis is periodic, an empty cell of no size at each end.

    Attributes:
        edges: The mesh.
        at: The centres.
        size: The widths.
        finest: The narrowest window that each cell can judge.
        weight: The content, with negative weights cancelled.
        absolute: The sum of absolute weights.
        event: The weight of a typical event.
        floor: A low, flat density under every fit, so that no single event rules the loss.
        clusters: The events that the windows sum over.
    """

    edges: Array
    at: Array
    size: Array
    finest: Array
    weight: Array
    absolute: Array
    event: Array
    floor: float
    clusters: Clusters

    @classmethod
    def of(cls, points: Points, axis: Axis) -> MeshContent:
        reach = points.x[-1] - points.x[0]
        lo = axis.lo if math.isfinite(axis.lo) else points.x[0] - reach
        hi = axis.hi if math.isfinite(axis.hi) else points.x[-1] + reach
        ranks = Ranks(points)
        edges = mesh_edges(points, ranks, lo, hi, axis.periodic)

        def with_ends(inner: Array, first: float = 0.0, last: float = 0.0) -> Array:
            return inner if axis.periodic else np.concatenate(([first], inner, [last]))

        positive = _without_negatives(points.weight)
        magnitude = np.abs(points.weight)
        content = between(running_sums(positive, points.variance, magnitude), ranks(edges))
        weight, variance, absolute = (with_ends(row) for row in np.maximum(content, 0))
        typical = points.variance.sum() / magnitude.sum()
        size = np.diff(edges)
        filled = positive > 0
        return cls(
            edges=edges,
            at=with_ends(midpoints(edges), lo, hi),
            size=with_ends(size),
            finest=with_ends(size, size[0], size[-1]),
            weight=weight,
            absolute=absolute,
            event=(variance + _TRACE * typical**2) / (absolute + _TRACE * typical),
            floor=_FLOOR_EVENTS * min(typical, positive.sum()) / (hi - lo),
            clusters=Clusters(points.x[filled], positive[filled], points.extent[filled] ** 2 / 12),
        )


def _without_negatives(weight: Array) -> Array:
    """Cancel negative weights against their neighbours; the sum stays."""
    if weight.min() >= 0:
        return weight
    running = running_sum(weight)
    rising = (np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]) / 2
    rising[0] = 0
    rising[-1] = running[-1]
    return np.diff(np.clip(rising, 0, running[-1]))
