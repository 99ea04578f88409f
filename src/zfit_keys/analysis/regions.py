"""The search for the window, box or contour with the best figure of merit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..density.arrays import Array
from ..density.base import Estimate
from ..density.cubic import Cubic
from .overlap import Overlap, shared_edges

Curve = Callable[[Array], Array]
# Of the signal's and the background's efficiency.
Merit = Callable[[Array, Array], Array]
_LINE_CELLS, _BOX_CELLS, _ZOOMS = 250, 40, 5
_STARTS, _SWEEPS = 6, 8


def best_window(
    signal: Curve, background: Curve, edges: Array, merit: Merit, kind: str
) -> tuple[float, float, float]:
    """The merit, and the ends; infinite where the window reaches the last edge. The curves are cumulative."""

    def table(lower: Array, upper: Array) -> Array:
        passed = (np.maximum(curve(upper) - curve(lower)[:, None], 0) for curve in (signal, background))
        return np.where(upper > lower[:, None], merit(*passed), -np.inf)

    if kind == "one-sided":
        return max(best_window(signal, background, edges, merit, side) for side in ("above", "below"))
    lower, upper = edges[:1] if kind == "below" else edges, edges[-1:] if kind == "above" else edges
    for _ in range(_ZOOMS):
        values = table(lower, upper)
        row, column = np.unravel_index(values.argmax(), values.shape)
        best, lo, hi = float(values[row, column]), lower[row], upper[column]
        lower, upper = _around(lower, int(row)), _around(upper, int(column))
    # A cut that gains nothing is no cut.
    for low, high in ((edges[0], edges[-1]), (edges[0], hi), (lo, edges[-1])):
        if (value := float(table(np.array([low]), np.array([high]))[0, 0])) >= best - 1e-7 * abs(best):
            best, lo, hi = value, low, high
            break
    return best, -np.inf if lo == edges[0] else float(lo), np.inf if hi == edges[-1] else float(hi)


def _around(grid: Array, index: int) -> Array:
    return np.union1d(
        np.linspace(grid[max(index - 2, 0)], grid[min(index + 2, len(grid) - 1)], 33), grid[index]
    )


def best_box(signal: Estimate, background: Estimate, merit: Merit, kinds: Sequence[str]) -> Array:
    """Shape (d, 2). Each axis in turn is searched in full, from several starts."""
    if signal.ndim == 1:
        edges = shared_edges(signal, background, _LINE_CELLS)
        return np.array([best_window(signal.cdf, background.cdf, edges, merit, kinds[0])[1:]])
    cloud = Overlap.of(signal, background)
    columns, whole = cloud.points.T.copy(), np.tile([-np.inf, np.inf], (signal.ndim, 1))
    spread = np.diff(np.quantile(columns[:, : columns.shape[1] // 2], [0.3, 0.7], axis=1), axis=0).T
    shares = cloud.signal * np.minimum(np.exp(cloud.log_ratio), 1e3)
    seeds = np.random.default_rng(0).choice(
        len(shares), _STARTS, p=np.maximum(shares, 0) / np.maximum(shares, 0).sum()
    )
    starts = [whole] + [cloud.points[seed, :, None] + spread * (-1, 1) for seed in seeds]
    found = (_climbed(cloud, columns, box.copy(), merit, kinds, first) for first, box in enumerate(starts))
    return max(found, key=lambda pair: pair[0])[1]


def _climbed(
    cloud: Overlap, columns: Array, box: Array, merit: Merit, kinds: Sequence[str], first: int
) -> tuple[float, Array]:
    inside, value = (columns >= box[:, :1]) & (columns <= box[:, 1:]), -np.inf
    for _ in range(_SWEEPS):
        before = value
        for axis in np.roll(np.arange(len(box)), first).tolist():
            rows = np.flatnonzero(np.delete(inside, axis, axis=0).all(axis=0))
            x = columns[axis, rows]
            if len(x) < _BOX_CELLS:
                return -np.inf, box
            ranks = (1 - np.cos(np.linspace(0, np.pi, _BOX_CELLS + 1))) / 2
            edges = np.unique([x.min(), *np.quantile(x[:: len(x) // 8192 + 1], ranks[1:-1]), x.max()])
            cell = np.searchsorted(edges[1:-1], x)
            # Coarse cells and a smooth curve through them keep the cloud's graininess out of the figure.
            signal, background = (
                Cubic.through(edges, np.append(0, np.cumsum(np.bincount(cell, own[rows], len(edges) - 1))))
                for own in (cloud.signal, cloud.background)
            )
            value, *box[axis] = best_window(signal, background, edges, merit, kinds[axis])
            inside[axis] = (columns[axis] >= box[axis, 0]) & (columns[axis] <= box[axis, 1])
        if value <= before + 1e-5 * abs(value):
            break
    return value, box


def best_contour(signal: Any, background: Any, merit: Merit) -> tuple[float, float, float]:
    """The least log ratio that passes, and the two efficiencies."""
    cloud = Overlap.of(signal, background)
    order = np.argsort(-cloud.log_ratio)
    logs, passed = cloud.log_ratio[order], [np.cumsum(own[order]) for own in (cloud.signal, cloud.background)]
    ends = np.flatnonzero(np.append(np.diff(logs) < 0, True))
    best = ends[merit(passed[0][ends], passed[1][ends]).argmax()]
    least = (logs[best] + logs[best + 1]) / 2 if best + 1 < len(logs) else -np.inf
    return float(least), float(passed[0][best]), float(passed[1][best])
