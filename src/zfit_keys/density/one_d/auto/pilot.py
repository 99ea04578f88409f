"""The pilot estimate: a smooth picture of the density, and the kernel widths that go with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, run_starts
from ...domain import Axis
from ..clusters import Clusters
from ..cubic import Cubic, distinct_knots, subdivided
from ..points import Points
from .bandwidth_choice import candidate_probabilities, cross_validation_loss
from .cells import MeshContent
from .local_likelihood import WINDOW, local_fit, window_sums

# Neighbouring candidates give such similar fits that a blend of them is as good as any width between.
_CANDIDATE_RATIO = 2**0.5
# In a window of so many standard deviations the fit is a global one, and a wider window changes nothing.
_WIDEST = 6.0
# A window must be at least this share of a cell, or the cell's centre would not speak for its content.
_LEAST_WIDTH_IN_CELLS = 0.9
# Events within half a width are summed as one cluster. An irrational offset keeps regularly spaced values
# off the clusters' edges, where rounding would decide.
_CLUSTER_SIZE = 0.5
_CLUSTER_OFFSET = 1 / math.pi
# The logarithm is interpolated, and its exponential needs so many knots in each cell to be a cubic.
_KNOTS_PER_CELL = 4
# An open tail falls over the mean distance between so many outermost events, but over at least this share
# of σ, and by at most so many factors of e.
_TAIL_EVENTS = 10
_SHORTEST_TAIL = 0.1
_DEEPEST_TAIL = 25


@dataclass(frozen=True)
class Pilot:
    """A normalised density, and the logarithm of the width chosen at each place."""

    density: Cubic
    log_width: Cubic


def pilot_estimate(points: Points, axis: Axis, rho: float) -> Pilot:
    """Fit with a grid of bandwidths, and blend the fits by how well each predicts left-out events."""
    cells = MeshContent.of(points, axis)
    sigma = points.moments()[1]
    widths = _bandwidth_grid(cells, sigma)
    density, left_out_share = _fits(cells, axis, widths)
    loss = cross_validation_loss(cells, density, left_out_share) * points.weight.sum() / points.variance.sum()
    loss[~_usable(cells, widths)] = np.inf

    # On a circle, a turn before and a turn after make both ends alike.
    shifts = np.array([-axis.length, 0, axis.length] if axis.periodic else [0.0])
    turns = len(shifts)
    at = (shifts[:, None] + cells.at).ravel()
    chance = candidate_probabilities(np.tile(loss, (turns, 1)), widths, at)
    chance = chance.reshape(turns, *loss.shape)[turns // 2]

    if rho != 1:
        density, widths = _rescaled_fits(cells, axis, widths, rho)
    logs = np.log((chance * density).sum(axis=1) + cells.floor)
    logs = _with_falling_tails(logs, cells.at, points, axis, sigma)
    knots = distinct_knots(subdivided(cells.edges, _KNOTS_PER_CELL))
    log_density = Cubic.through(at, np.tile(logs, turns)).on(knots)
    values = np.exp(log_density.values)
    curve = Cubic(knots, values, values * log_density.slopes).floored(math.exp(logs.min()) / 2)
    log_width = Cubic.through(at, np.tile((chance * np.log(widths)).sum(axis=1), turns))
    return Pilot(curve.scaled(1 / curve.cumulative[-1]), log_width)


def _bandwidth_grid(cells: MeshContent, sigma: float) -> Array:
    """The candidates: from the finest cell to a window that takes in everything."""
    widest = max(min(_WIDEST * sigma, 2 * np.ptp(cells.edges)), 2 * cells.finest.max())
    count = math.ceil(math.log(widest / cells.finest.min()) / math.log(_CANDIDATE_RATIO))
    return widest * _CANDIDATE_RATIO ** np.arange(1.0 - count, 1)


def _usable(cells: MeshContent, widths: Array) -> Array:
    return widths >= _LEAST_WIDTH_IN_CELLS * cells.finest[:, None]


def _fits(cells: MeshContent, axis: Axis, widths: Array) -> tuple[Array, Array]:
    """`local_fit` for each cell and usable width, in arrays of shape (cells, widths)."""
    usable = _usable(cells, widths)
    clusters = cells.clusters
    origin = clusters.x[len(clusters.x) // 2]
    sums = []
    for width, rows in zip(widths.tolist(), usable.T, strict=True):
        labels = np.floor((clusters.x - origin) / (_CLUSTER_SIZE * width) + _CLUSTER_OFFSET)
        clusters = clusters.merged(run_starts(labels))
        if rows.any():
            sums.append(window_sums(_with_images(clusters, axis, width), cells.at[rows], width))
    lo = axis.lo if axis.edges[0] == "slope" else -np.inf
    hi = axis.hi if axis.edges[1] == "slope" else np.inf
    column, row = np.nonzero(usable.T)
    at, scale = cells.at[row], widths[column]
    fit, share = local_fit(np.hstack(sums), (lo - at) / scale, (hi - at) / scale, cells.event[row])
    density = np.zeros(usable.shape)
    density[row, column] = fit / scale
    left_out_share = np.ones(usable.shape)
    left_out_share[row, column] = share
    return density, left_out_share


def _rescaled_fits(cells: MeshContent, axis: Axis, widths: Array, rho: float) -> tuple[Array, Array]:
    """The fits and their widths with every candidate times ρ, or the narrowest that a cell can use."""
    widths = np.maximum(rho * widths, widths[0])
    widths[-1] = max(widths[-1], cells.finest.max())
    narrowest = _usable(cells, widths).argmax(axis=1)
    candidate = np.maximum(np.arange(len(widths)), narrowest[:, None])
    return np.take_along_axis(_fits(cells, axis, widths)[0], candidate, axis=1), widths[candidate]


def _with_images(clusters: Clusters, axis: Axis, width: float) -> Clusters:
    if not axis.mirrors and not axis.periodic:
        return clusters
    centres, source = axis.images(clusters.x, np.full(len(clusters.x), (WINDOW + 1) * width))
    order = np.argsort(centres)
    return Clusters(centres[order], clusters.weight[source[order]], clusters.variance[source[order]])


def _with_falling_tails(logs: Array, at: Array, points: Points, axis: Axis, sigma: float) -> Array:
    """Past the last event on an open side, at most the exponential that the outermost events suggest."""
    for bound, inward, outward in ((axis.lo, points.x, -1), (axis.hi, points.x[::-1], 1)):
        if math.isinf(bound):
            outermost = inward[:_TAIL_EVENTS]
            length = max(abs(outermost.mean() - outermost[-1]), _SHORTEST_TAIL * sigma)
            beyond = outward * (at - outermost[0]) / length
            fallen = np.interp(outermost[0], at, logs) - np.minimum(beyond, _DEEPEST_TAIL)
            logs = np.where(beyond > 0, np.minimum(logs, fallen), logs)
    return logs
