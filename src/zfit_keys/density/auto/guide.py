"""The guide: a smooth picture of the density, and the kernel widths that go with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..cubic import Cubic, distinct_knots, subdivided
from ..domain import Axis
from ..points import Points
from .cells import Cells
from .local_fit import Clusters, local_fit
from .selection import rung_probabilities

_RUNG_RATIO = 2**0.5
_WIDEST = 6.0
_OPTIMISM = 1.3


@dataclass(frozen=True)
class Guide:
    """A normalised density, and the logarithm of the width chosen at each place."""

    density: Cubic
    log_width: Cubic


def find_guide(points: Points, axis: Axis, rho: float) -> Guide:
    """Fit with a ladder of widths, and blend the fits by how well each predicts left-out events."""
    cells = Cells.of(points, axis)
    finest = cells.finest[:, None]
    top = max(min(_WIDEST * points.moments()[1], 2 * np.ptp(cells.edges)), 2 * finest.max())
    rungs = math.ceil(math.log(top / finest.min()) / math.log(_RUNG_RATIO))
    widths = top * _RUNG_RATIO ** np.arange(1.0 - rungs, 1)
    usable = widths >= 0.9 * finest
    density, kept = _ladder(cells, axis, widths, usable)

    fitted = np.log(density + cells.stray)
    optimism = cells.absolute[:, None] * (fitted - np.log(density * kept + cells.stray))
    loss = density * cells.size[:, None] - cells.weight[:, None] * fitted + _OPTIMISM * optimism
    loss = np.where(usable, loss * points.weight.sum() / points.variance.sum(), np.inf)
    # On a circle, a turn before and a turn after make both ends alike.
    turns = np.array([-1, 0, 1]) * axis.length if axis.periodic else np.zeros(1)
    at = (turns[:, None] + cells.at).ravel()
    chance = rung_probabilities(np.tile(loss, (len(turns), 1)), widths, at)
    chance = chance.reshape(len(turns), *loss.shape)[len(turns) // 2]

    if rho != 1:
        widths = np.maximum(rho * widths, widths[0])
        widths[-1] = max(widths[-1], finest.max())
        usable = widths >= 0.9 * finest
        rung = np.maximum(np.arange(rungs), usable.argmax(axis=1)[:, None])
        density = np.take_along_axis(_ladder(cells, axis, widths, usable)[0], rung, axis=1)
        widths = widths[rung]
    logs = _with_falling_tails(np.log((chance * density).sum(axis=1) + cells.stray), cells.at, points, axis)
    log_density, log_width = (
        Cubic.through(at, np.tile(values, len(turns)))
        for values in (
            logs,
            (chance * np.log(widths)).sum(axis=1),
        )
    )
    log_density = log_density.on(distinct_knots(subdivided(cells.edges, 4)))
    values = np.exp(log_density.values)
    curve = Cubic(log_density.knots, values, values * log_density.slopes).floored(math.exp(logs.min()) / 2)
    return Guide(curve.scaled(1 / curve.cumulative[-1]), log_width)


def _with_falling_tails(logs: Array, at: Array, points: Points, axis: Axis) -> Array:
    """Past the last event on an open side, at most the exponential that the outermost events suggest."""
    for bound, outermost, outward in ((axis.lo, points.x[:10], -1), (axis.hi, points.x[:-11:-1], 1)):
        if math.isinf(bound):
            length = max(abs(outermost.mean() - outermost[-1]), 0.1 * points.moments()[1])
            beyond = outward * (at - outermost[0]) / length
            fallen = np.interp(outermost[0], at, logs) - np.minimum(beyond, 25)
            logs = np.where(beyond > 0, np.minimum(logs, fallen), logs)
    return logs


def _ladder(cells: Cells, axis: Axis, widths: Array, usable: Array) -> tuple[Array, Array]:
    """`local_fit` for each cell and width, in arrays of shape (cells, widths)."""
    clusters, at, event = cells.clusters, cells.at, cells.event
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
