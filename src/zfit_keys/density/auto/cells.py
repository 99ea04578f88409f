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
_SIGNIFICANT = 3.5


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
        rank, positive = content.rank(edges), _without_negatives(points.weight, points.variance)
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


def _without_negatives(weight: Array, variance: Array) -> Array:
    """Cancel negative weights against their neighbours, except where they truly prevail: those count as none."""
    if weight.min() >= 0:
        return weight
    kept = _prevailing_sign(Content.running(weight), Content.running(variance)) > 0
    running = Content.running(weight * kept if weight[kept].sum() > 0 else weight)
    rising = (np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]) / 2
    rising[0], rising[-1] = 0, running[-1]
    return np.diff(np.clip(rising, 0, running[-1]))


def _prevailing_sign(running: Array, variance: Array) -> Array:
    """−1 in stretches whose sum is significantly negative, but not in significant peaks inside them."""
    signs = np.ones(len(running) - 1)
    stretches = [(0, len(signs), -1)]
    while stretches:
        lo, hi, sign = stretches.pop()
        own = sign * running[lo : hi + 1]
        end = int((own - np.minimum.accumulate(own)).argmax())
        start = int(own[: end + 1].argmin())
        if (own[end] - own[start]) ** 2 > _SIGNIFICANT**2 * (variance[lo + end] - variance[lo + start]) > 0:
            signs[lo + start : lo + end] = sign
            stretches += [(lo, lo + start, sign), (lo + end, hi, sign), (lo + start, lo + end, -sign)]
    return signs
