"""The guide: a smooth picture of the density, and the kernel widths that go with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..cubic import Cubic, distinct_knots, subdivided
from ..domain import Axis
from ..points import Points
from .local_fit import Clusters, local_fit
from .mesh import Content, mesh_edges
from .selection import rung_probabilities

_RUNG_RATIO = 2**0.5
_WIDEST = 6.0
_OPTIMISM = 1.3
# The share of one event that is spread over the whole range, so that no single event rules the loss.
_STRAY = 0.1


@dataclass(frozen=True)
class Guide:
    """A normalised density, and the logarithm of the width chosen at each place."""

    density: Cubic
    log_width: Cubic


def find_guide(points: Points, axis: Axis, rho: float) -> Guide:
    """Fit with a ladder of widths, and blend the fits by how well each predicts left-out events."""
    reach = points.x[-1] - points.x[0]
    lo = axis.lo if math.isfinite(axis.lo) else points.x[0] - reach
    hi = axis.hi if math.isfinite(axis.hi) else points.x[-1] + reach
    edges = mesh_edges(points, lo, hi)
    at = np.concatenate(([lo], (edges[1:] + edges[:-1]) / 2, [hi]))
    size = np.pad(np.diff(edges), 1)
    finest = np.pad(np.diff(edges), 1, mode="edge")

    content = Content(points)
    rank = content.rank(edges)
    positive = _without_negatives(points.weight)
    weight, variance, absolute = (
        np.pad(np.maximum(content.between(content.running(column), rank), 0), 1)
        for column in (positive, points.variance, np.abs(points.weight))
    )
    total = positive.sum()
    typical = points.variance.sum() / np.abs(points.weight).sum()
    event = (variance + 1e-6 * typical**2) / (absolute + 1e-6 * typical)

    top = max(min(_WIDEST * points.moments()[1], 2 * (hi - lo)), 2 * finest.max())
    rungs = math.ceil(math.log(top / finest.min()) / math.log(_RUNG_RATIO))
    widths = top * _RUNG_RATIO ** np.arange(1.0 - rungs, 1)
    usable = widths >= 0.9 * finest[:, None]
    clusters = Clusters(points.x, positive, points.extent**2 / 12)
    density, kept = _ladder(clusters, axis, at, widths, usable, event)

    stray = _STRAY * min(typical, total) / (hi - lo)
    fitted = np.log(density + stray)
    optimism = absolute[:, None] * (fitted - np.log(density * kept + stray))
    loss = density * size[:, None] - weight[:, None] * fitted + _OPTIMISM * optimism
    loss *= total / points.variance.sum()
    chance = rung_probabilities(np.where(usable, loss, np.inf), widths, at)
    if rho != 1:
        widths = np.clip(rho * widths, widths[0], None)
        scaled = np.maximum(widths, finest[:, None])
        usable = widths >= 0.9 * finest[:, None]
        density = _ladder(clusters, axis, at, widths, usable, event)[0]
        narrowest = np.minimum(np.argmax(usable, axis=1), rungs - 1)
        density = np.where(usable, density, density[np.arange(len(at)), narrowest, None])
        log_width = (chance * np.log(scaled)).sum(axis=1)
    else:
        log_width = chance @ np.log(widths)
    log_density = Cubic.through(at, np.log((chance * density).sum(axis=1) + stray))
    log_density = log_density.on(distinct_knots(subdivided(edges, 4)))
    values = np.exp(log_density.values)
    curve = Cubic(log_density.knots, values, values * log_density.slopes).floored(stray / 2)
    return Guide(curve.scaled(1 / curve.cumulative[-1]), Cubic.through(at, log_width))


def _without_negatives(weight: Array) -> Array:
    """Cancel negative weights against their neighbours; the sum stays."""
    if weight.min() >= 0:
        return weight
    running = Content.running(weight)
    rising = (np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]) / 2
    rising[0], rising[-1] = 0, running[-1]
    return np.diff(np.clip(rising, 0, running[-1]))


def _ladder(
    clusters: Clusters, axis: Axis, at: Array, widths: Array, usable: Array, event: Array
) -> tuple[Array, Array]:
    """`local_fit` for each point and width, in arrays of shape (points, widths)."""
    filled = clusters.weight > 0
    clusters = Clusters(clusters.x[filled], clusters.weight[filled], clusters.variance[filled])
    origin = clusters.x[len(clusters.x) // 2]
    sums = np.zeros((3, *usable.shape))
    for rung, width in enumerate(widths):
        clusters = clusters.coarsened(origin, width / 2)
        rows = usable[:, rung]
        if rows.any():
            sums[:, rows, rung] = _with_images(clusters, axis, width).window_sums(at[rows], width)
    lo = axis.lo if axis.edges[0] == "slope" else -np.inf
    hi = axis.hi if axis.edges[1] == "slope" else np.inf
    row, column = np.nonzero(usable)
    scale = widths[column]
    fit, share = local_fit(sums[:, usable], (lo - at[row]) / scale, (hi - at[row]) / scale, event[row])
    density, kept = np.zeros(usable.shape), np.ones(usable.shape)
    density[usable], kept[usable] = fit / scale, share
    return density, kept


def _with_images(clusters: Clusters, axis: Axis, width: float) -> Clusters:
    if not axis.mirrors and not axis.periodic:
        return clusters
    centres, source = axis.images(clusters.x, np.full(len(clusters.x), 7 * width))
    order = np.argsort(centres)
    return Clusters(centres[order], clusters.weight[source[order]], clusters.variance[source[order]])
