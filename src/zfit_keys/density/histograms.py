"""Histograms as input: their contents spread smoothly over each bin."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError, whole_number
from .arrays import Array, finite_range, query
from .cubic import Cubic
from .points import Points

_MOST_PARTS = 16
_POINTS_WANTED = 2**15
_MOST_SCATTERED = 2**21


def is_histogram(data: Any) -> bool:
    """True for the plottable protocol of UHI: boost-histogram, hist, uproot and zfit's binned data."""
    return hasattr(data, "axes") and callable(getattr(data, "variances", None))


def read_histogram(histogram: Any) -> tuple[list[Array], Array, Array, float]:
    """Edges an axis, contents, variances, and the content of the flow bins."""
    if getattr(histogram, "kind", "COUNT") != "COUNT":
        raise InputError("a profile histogram holds means, not counts")
    edges = []
    for axis in histogram.axes:
        if any(isinstance(entry, str) for entry in axis) or "Category" in type(axis).__name__:
            raise InputError("a histogram with a category axis has no density")
        found = axis.edges() if callable(axis.edges) else axis.edges
        edges.append(np.asarray(found, dtype=float).ravel())
        finite_range(edges[-1], "the histogram's edges")
    contents = np.asarray(histogram.values(), dtype=float)
    finite_range(contents, "the histogram")
    stored = histogram.variances()
    if stored is None:
        raise InputError(
            "the histogram was filled with weights or scaled, but kept no variances: "
            "fill one with Weight storage"
        )
    variances = np.asarray(stored, dtype=float)
    finite_range(variances, "the histogram's variances")
    if np.any((variances <= 0) & (contents != 0)):
        raise InputError("the histogram has filled bins whose variance is not positive")
    try:
        flow = float(np.sum(histogram.values(flow=True)) - contents.sum())
    except TypeError:
        flow = 0.0
    return edges, contents, variances, flow if abs(flow) > 1e-9 * np.abs(contents).sum() else 0.0


def bin_edges(bins: Any, limits: Any) -> Array:
    """Checked edges, from a number of bins between limits or from the edges themselves."""
    if np.isscalar(bins):
        return np.linspace(limits[0], limits[1], whole_number("bins", bins, 1) + 1)
    edges = query(bins, "bins")
    if edges.ndim != 1 or len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("the edges of the bins must be finite and increasing, and at least two")
    return edges


def spread_bins(lower: Array, upper: Array, weight: Array, variance: Array, count: Array) -> Points:
    """Sorted, disjoint bins as finer points.

    Each bin keeps its content. Inside it the content follows a smooth, monotonic cumulative curve, so
    that the binning neither shows as steps nor widens a peak.
    """
    parts = int(np.clip(_POINTS_WANTED // len(weight), 1, _MOST_PARTS))
    width = upper - lower
    edges = lower[:, None] + width[:, None] * np.linspace(0, 1, parts + 1)
    gathered = np.cumsum(np.abs(weight))
    knots, below = np.column_stack([lower, upper]), np.column_stack([gathered - np.abs(weight), gathered])
    own = np.column_stack([np.append(True, lower[1:] - upper[:-1] > 1e-3 * width[1:]), width > 0])
    shares = np.maximum(np.diff(Cubic.through(knots[own], below[own])(edges), axis=1), 0)
    if parts > 1:
        from scipy.interpolate import CubicSpline

        # A spline is the more accurate, but it rings beside a step; the monotonic curve serves there.
        smoother = np.diff(CubicSpline(knots[own], below[own])(edges), axis=1)
        shares = np.where(np.all(np.abs(smoother - shares) < 0.3 * shares, axis=1)[:, None], smoother, shares)
    shares += 1e-12 * gathered[-1]
    shares /= shares.sum(axis=1, keepdims=True)
    weights, variances, counts = ((shares * column[:, None]).ravel() for column in (weight, variance, count))
    centres = (edges[:, 1:] + edges[:, :-1]).ravel() / 2
    return Points(centres, weights, variances, counts, np.repeat(width / parts, parts))


def scattered(edges: list[Array], contents: Array, variances: Array) -> tuple[Array, Array]:
    """Weighted events with each bin's content and about its variance, strewn evenly inside it."""
    bins = np.nonzero(contents)
    effective = contents[bins] ** 2 / variances[bins]
    counts = np.maximum(np.round(effective * min(1, _MOST_SCATTERED / effective.sum())), 1).astype(np.int64)
    rng = np.random.default_rng(0)
    columns = [
        rng.uniform(np.repeat(own[index], counts), np.repeat(own[index + 1], counts))
        for own, index in zip(edges, bins, strict=True)
    ]
    return np.column_stack(columns), np.repeat(contents[bins] / counts, counts)
