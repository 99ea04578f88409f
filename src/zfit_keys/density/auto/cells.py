"""The sample as cross-validation sees it: its content in each cell of the mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..domain import Axis
from ..points import Points
from .local_fit import Clusters
from .mesh import Content, mesh_edges

_STRAY_EVENTS = 0.1


@dataclass(frozen=True)
class Cells:
    """The mesh's cells and, unless the axis is periodic, an empty cell of no size at each end.

    Attributes:
        edges: The mesh.
        at: The centres.
        size: The widths.
        finest: The narrowest window that each cell can judge.
        weight: The content, with negative weights cancelled.
        absolute: The sum of absolute weights.
        event: The weight of a typical event.
        stray: A faint, flat density under every fit, so that no single event rules the loss.
        clusters: The events that the windows sum over.
    """

    edges: Array
    at: Array
    size: Array
    finest: Array
    weight: Array
    absolute: Array
    event: Array
    stray: float
    clusters: Clusters

    @classmethod
    def of(cls, points: Points, axis: Axis) -> Cells:
        reach = points.x[-1] - points.x[0]
        lo = axis.lo if math.isfinite(axis.lo) else points.x[0] - reach
        hi = axis.hi if math.isfinite(axis.hi) else points.x[-1] + reach
        edges = mesh_edges(points, lo, hi, axis.periodic)
        ends = 0 if axis.periodic else 1
        content = Content(points)
        rank, positive = content.rank(edges), _without_negatives(points.weight)
        weight, variance, absolute = (
            np.pad(np.maximum(content.between(content.running(column), rank), 0), ends)
            for column in (positive, points.variance, np.abs(points.weight))
        )
        typical = points.variance.sum() / np.abs(points.weight).sum()
        filled = positive > 0
        return cls(
            edges=edges,
            at=np.pad((edges[1:] + edges[:-1]) / 2, ends, constant_values=(lo, hi)),
            size=np.pad(np.diff(edges), ends),
            finest=np.pad(np.diff(edges), ends, mode="edge"),
            weight=weight,
            absolute=absolute,
            event=(variance + 1e-6 * typical**2) / (absolute + 1e-6 * typical),
            stray=_STRAY_EVENTS * min(typical, positive.sum()) / (hi - lo),
            clusters=Clusters(points.x[filled], positive[filled], points.extent[filled] ** 2 / 12),
        )


def _without_negatives(weight: Array) -> Array:
    """Cancel negative weights against their neighbours; the sum stays."""
    if weight.min() >= 0:
        return weight
    running = Content.running(weight)
    rising = (np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]) / 2
    rising[0], rising[-1] = 0, running[-1]
    return np.diff(np.clip(rising, 0, running[-1]))
