"""Two estimates as one cloud of points, each with its likelihood ratio and its share of either."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..density.arrays import Array, logistic, midpoints, query
from ..density.containers import by_name, check_names
from ..estimates.estimate import Estimate, model_of

# On a line, cells of equal probability: so many that the ratio hardly varies within one.
_CELLS = 2048
# Draws from each estimate, by the number of dimensions. Above three, each costs a sum over the events.
_DRAWS = {2: 2**18, 3: 2**17}
_DRAWS_IF_SUMMED = 2**14
# Beyond this a ratio only says that one of the two is absent.
LARGEST_LOG_RATIO = 60.0
# With less variance than this the two estimates are the same, and the purity says nothing.
_LEAST_PURITY_VARIANCE = 1e-6


def check_pair(signal: Estimate, background: Estimate) -> None:
    model_of(signal, "the signal")
    model_of(background, "the background")
    if signal.ndim != background.ndim:
        raise InputError(
            f"the signal has {signal.ndim} dimension(s), but the background has {background.ndim}"
        )
    check_names(signal.names, background.names, "the signal's columns", "the background's")


def as_points(shape: Estimate, x: object) -> Array:
    """Any number of events, none too, in the form that the estimate takes: shape (n,) or (n, d)."""
    points = query(by_name(shape.names, x))
    if points.size == 0:
        return np.empty((0,) if shape.ndim == 1 else (0, shape.ndim))
    if shape.ndim == 1:
        if points.shape[1:] not in ((), (1,)):
            raise InputError(f"events of one dimension must have shape (n,), not {points.shape}")
        return points.ravel()
    if points.shape[-1:] != (shape.ndim,):
        raise InputError(f"points must have shape (..., {shape.ndim}), not {points.shape}")
    return points.reshape(-1, shape.ndim)


def log_ratio(signal: Estimate, background: Estimate, x: Array) -> tuple[Array, Array]:
    """log f_s − log f_b, and where both are zero; the ratio is then taken as one."""
    upper = np.asarray(signal.logpdf(x))
    lower = np.asarray(background.logpdf(x))
    nowhere = np.isneginf(upper) & np.isneginf(lower)
    return np.where(nowhere, 0, upper) - np.where(nowhere, 0, lower), nowhere


def bounded(logs: Array) -> Array:
    return np.clip(logs, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)


def shared_edges(signal: Estimate, background: Estimate, cells: int) -> Array:
    """Edges along a line: `cells` of equal probability under the two together, and some for the tails."""
    curves = [model_of(shape).table.curve for shape in (signal, background)]
    knots = np.union1d(*(curve.knots for curve in curves))
    both = np.add(*(np.interp(knots, curve.knots, curve.cumulative) for curve in curves))
    even = np.interp(np.linspace(0, 2, cells + 1), both, knots)
    some_knots = knots[:: math.ceil(len(knots) / cells)]
    return np.union1d(even, np.append(some_knots, knots[-1]))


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
            middles = midpoints(edges)
            shares = (np.maximum(np.diff(shape.cdf(edges)), 0) for shape in (signal, background))
            return cls(middles, bounded(log_ratio(signal, background, middles)[0]), *shares)
        rng = np.random.default_rng(0)
        count = _DRAWS.get(signal.ndim, _DRAWS_IF_SUMMED)
        points = np.vstack([signal.sample(count, rng), background.sample(count, rng)])
        logs = bounded(log_ratio(signal, background, points)[0])
        purity = logistic(logs)
        # Under the even mixture the mean purity is one half; weights that make it so remove most noise.
        excess = purity - purity.mean()
        share = (1 + excess * (0.5 - purity.mean()) / max(excess.var(), _LEAST_PURITY_VARIANCE)) / count
        return cls(points, logs, share * purity, share * logistic(-logs))

    @classmethod
    def of_equal_shapes(cls) -> Overlap:
        """A single point: events can only be counted."""
        return cls(np.zeros(1), np.zeros(1), np.ones(1), np.ones(1))
