"""The search for the window, box or contour with the best figure of merit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..density.arrays import Array, running_sum
from ..density.one_d.cubic import Cubic
from ..estimates.estimate import Estimate
from .overlap import Overlap, shared_edges

Curve = Callable[[Array], Array]
# Of the signal's and the background's efficiency.
Merit = Callable[[Array, Array], Array]

# Every pair of so many edges is tried along a line, and along one axis of a box.
_LINE_CELLS = 250
_BOX_CELLS = 40
# Then the four cells around the best are cut into 32, five times over: that finds an end to 1e-4 of a cell.
_ZOOM_REACH = 2
_ZOOM_EDGES = 33
_ZOOMS = 5
# Relative gains below these are no reason for a cut, and no reason for another sweep over the axes.
_LEAST_GAIN_OF_A_CUT = 1e-7
_LEAST_GAIN_OF_A_SWEEP = 1e-5
_MOST_SWEEPS = 8
# A box can have local optima, so the search also starts from small boxes around signal-like points.
_STARTS = 6
_START_QUANTILES = (0.3, 0.7)
# Without this cap, all starts would lie where there is no background, and little signal either.
_LARGEST_START_RATIO = 1e3
# So many points are enough to place the edges of the cells.
_POINTS_FOR_QUANTILES = 8192


def best_window(
    signal: Curve, background: Curve, edges: Array, merit: Merit, kind: str
) -> tuple[float, float, float]:
    """The merit, and the ends; infinite where the window reaches the last edge. The curves are cumulative."""
    if kind == "one-sided":
        return max(best_window(signal, background, edges, merit, side) for side in ("above", "below"))

    def merits(lower: Array, upper: Array) -> Array:
        passed = (np.maximum(curve(upper) - curve(lower)[:, None], 0) for curve in (signal, background))
        return np.where(upper > lower[:, None], merit(*passed), -np.inf)

    lower = edges[:1] if kind == "below" else edges
    upper = edges[-1:] if kind == "above" else edges
    for _ in range(_ZOOMS):
        values = merits(lower, upper)
        row, column = np.unravel_index(values.argmax(), values.shape)
        best, lo, hi = float(values[row, column]), lower[row], upper[column]
        lower = _around(lower, int(row))
        upper = _around(upper, int(column))
    # A cut that gains nothing is no cut.
    for low, high in ((edges[0], edges[-1]), (edges[0], hi), (lo, edges[-1])):
        value = float(merits(np.array([low]), np.array([high]))[0, 0])
        if value >= best - _LEAST_GAIN_OF_A_CUT * abs(best):
            best, lo, hi = value, low, high
            break
    return best, -np.inf if lo == edges[0] else float(lo), np.inf if hi == edges[-1] else float(hi)


def best_box(signal: Estimate, background: Estimate, merit: Merit, kinds: Sequence[str]) -> Array:
    """Shape (d, 2). Each axis in turn is searched in full, from several starts."""
    if signal.ndim == 1:
        edges = shared_edges(signal, background, _LINE_CELLS)
        return np.array([best_window(signal.cdf, background.cdf, edges, merit, kinds[0])[1:]])
    cloud = Overlap.of(signal, background)
    columns = cloud.points.T.copy()
    found = (_climbed(cloud, columns, box, merit, kinds, first) for first, box in enumerate(_starts(cloud)))
    return max(found, key=lambda pair: pair[0])[1]


def best_contour(signal: Estimate, background: Estimate, merit: Merit) -> tuple[float, float, float]:
    """The least log ratio that passes, and the two efficiencies."""
    cloud = Overlap.of(signal, background)
    order = np.argsort(-cloud.log_ratio)
    logs = cloud.log_ratio[order]
    kept = np.cumsum(cloud.signal[order])
    leaked = np.cumsum(cloud.background[order])
    ends = np.flatnonzero(np.append(np.diff(logs) < 0, True))
    best = ends[merit(kept[ends], leaked[ends]).argmax()]
    least = (logs[best] + logs[best + 1]) / 2 if best + 1 < len(logs) else -np.inf
    return float(least), float(kept[best]), float(leaked[best])


def _around(grid: Array, index: int) -> Array:
    first = grid[max(index - _ZOOM_REACH, 0)]
    last = grid[min(index + _ZOOM_REACH, len(grid) - 1)]
    return np.union1d(np.linspace(first, last, _ZOOM_EDGES), grid[index])


def _starts(cloud: Overlap) -> list[Array]:
    """The whole domain, and small boxes."""
    whole = np.tile([-np.inf, np.inf], (cloud.points.shape[1], 1))
    drawn_from_signal = cloud.points[: len(cloud.points) // 2]
    spread = np.diff(np.quantile(drawn_from_signal, _START_QUANTILES, axis=0), axis=0).T
    appeal = np.maximum(cloud.signal * np.minimum(np.exp(cloud.log_ratio), _LARGEST_START_RATIO), 0)
    seeds = np.random.default_rng(0).choice(len(appeal), _STARTS, p=appeal / appeal.sum())
    return [whole] + [cloud.points[seed, :, None] + spread * (-1, 1) for seed in seeds]


def _climbed(
    cloud: Overlap, columns: Array, box: Array, merit: Merit, kinds: Sequence[str], first_axis: int
) -> tuple[float, Array]:
    """The merit and the box, after sweeps that each set one axis after another to its best window."""
    inside = (columns >= box[:, :1]) & (columns <= box[:, 1:])
    value = -np.inf
    for _ in range(_MOST_SWEEPS):
        before = value
        for axis in np.roll(np.arange(len(box)), first_axis).tolist():
            rows = np.flatnonzero(np.delete(inside, axis, axis=0).all(axis=0))
            if len(rows) < _BOX_CELLS:
                return -np.inf, box
            edges, signal, background = _cumulatives(
                columns[axis, rows], cloud.signal[rows], cloud.background[rows]
            )
            value, lo, hi = best_window(signal, background, edges, merit, kinds[axis])
            box[axis] = lo, hi
            inside[axis] = (columns[axis] >= lo) & (columns[axis] <= hi)
        if value <= before + _LEAST_GAIN_OF_A_SWEEP * abs(value):
            break
    return value, box


def _cumulatives(x: Array, signal: Array, background: Array) -> tuple[Array, Cubic, Cubic]:
    """Coarse cells and smooth curves through them, which keep the cloud's graininess out of the figure."""
    ranks = (1 - np.cos(np.linspace(0, np.pi, _BOX_CELLS + 1))) / 2
    inner = np.quantile(x[:: len(x) // _POINTS_FOR_QUANTILES + 1], ranks[1:-1])
    edges = np.unique([x.min(), *inner, x.max()])
    cell = np.searchsorted(edges[1:-1], x)

    def curve(shares: Array) -> Cubic:
        return Cubic.through(edges, running_sum(np.bincount(cell, shares, len(edges) - 1)))

    return edges, curve(signal), curve(background)
