"""Two estimates as one cloud of points, each with its likelihood ratio and its share of either."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from ..density.arrays import Array, query
from ..density.base import Estimate
from ..density.sample import by_name, check_names

_CELLS = 2048
_POINTS = {2: 2**18, 3: 2**17}
_POINTS_SUMMED = 2**14
# Beyond this a ratio only says that one of the two is absent.
LARGEST_LOG_RATIO = 60.0


def check_pair(signal: Any, background: Any) -> None:
    for role, shape in (("signal", signal), ("background", background)):
        if not isinstance(shape, Estimate):
            raise InputError(f"the {role} must be an estimate, not {type(shape).__name__}: use zk.estimate")
    if signal.ndim != background.ndim:
        raise InputError(
            f"the signal has {signal.ndim} dimension(s), but the background has {background.ndim}"
        )
    check_names(signal.names, background.names, "the signal's columns", "the background's")


def as_points(shape: Estimate, x: Any) -> Array:
    """Any number of events, none too, in the form that the estimate takes: shape (n,) or (n, d)."""
    x = by_name(shape.names, x)
    if np.size(x) == 0:
        return np.empty((0,) if shape.ndim == 1 else (0, shape.ndim))
    if shape.ndim > 1:
        return shape._points(x).reshape(-1, shape.ndim)  # type: ignore[attr-defined]
    points = query(x)
    if points.shape[1:] not in ((), (1,)):
        raise InputError(f"events of one dimension must have shape (n,), not {points.shape}")
    return points.ravel()


def log_ratio(signal: Estimate, background: Estimate, x: Any) -> tuple[Array, Array]:
    """log f_s − log f_b, and where both are zero; the ratio is then taken as one."""
    upper, lower = np.asarray(signal.logpdf(x)), np.asarray(background.logpdf(x))
    nowhere = np.isneginf(upper) & np.isneginf(lower)
    return np.where(nowhere, 0, upper) - np.where(nowhere, 0, lower), nowhere


def bounded(logs: Array) -> Array:
    return np.clip(logs, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)


def shared_edges(signal: Any, background: Any, cells: int) -> Array:
    """Edges along a line: `cells` of equal probability under the two together, and some for the tails."""
    knots = np.union1d(signal._table.curve.knots, background._table.curve.knots)
    both = sum(
        np.interp(knots, own._table.curve.knots, own._table.curve.cumulative) for own in (signal, background)
    )
    even = np.interp(np.linspace(0, 2, cells + 1), both, knots)
    return np.union1d(even, np.append(knots[:: -(-len(knots) // cells)], knots[-1]))


@dataclass(frozen=True)
class Overlap:
    """`signal` and `background` each sum to one. On a line the points are cells; else a fixed sample."""

    points: Array
    log_ratio: Array
    signal: Array
    background: Array

    @classmethod
    def of(cls, signal: Estimate, background: Estimate) -> Overlap:
        if signal.ndim == 1:
            edges = shared_edges(signal, background, _CELLS)
            middles = (edges[1:] + edges[:-1]) / 2
            shares = (np.maximum(np.diff(own.cdf(edges)), 0) for own in (signal, background))
            return cls(middles, bounded(log_ratio(signal, background, middles)[0]), *shares)
        rng, count = np.random.default_rng(0), _POINTS.get(signal.ndim, _POINTS_SUMMED)
        points = np.vstack([signal.sample(count, rng), background.sample(count, rng)])
        logs = bounded(log_ratio(signal, background, points)[0])
        purity = 1 / (1 + np.exp(-logs))
        # Under the even mixture the mean purity is one half; weights that make it so remove most noise.
        excess = purity - purity.mean()
        share = (1 + excess * (0.5 - purity.mean()) / max(excess.var(), 1e-6)) / count
        return cls(points, logs, share * purity, share / (1 + np.exp(logs)))
