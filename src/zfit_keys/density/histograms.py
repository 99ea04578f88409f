"""Histograms as input: their edges, contents and variances, checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .arrays import Array, finite_range
from .bin_variances import bin_variances
from .typing import Histogram, HistogramAxis

# A difference of sums below this share of the content is rounding error, not flow.
_ROUNDING = 1e-9


class Bins(NamedTuple):
    """`edges` has one array an axis, and `flow` is the content of the bins beyond them."""

    edges: list[Array]
    contents: Array
    variances: Array
    flow: float


def read_histogram(histogram: Histogram) -> Bins:
    # zfit's binned data have no kind.
    if getattr(histogram, "kind", "COUNT") != "COUNT":
        raise InputError("a profile histogram holds means, not counts")
    edges = [_edges(axis) for axis in histogram.axes]
    contents = np.asarray(histogram.values(), dtype=float)
    finite_range(contents, "the histogram")
    variances = bin_variances(histogram, contents)
    finite_range(variances, "the histogram's variances")
    if np.any((variances <= 0) & (contents != 0)):
        raise InputError("the histogram has filled bins whose variance is not positive")
    return Bins(edges, contents, variances, _flow(histogram, contents))


def _edges(axis: HistogramAxis) -> Array:
    if any(isinstance(entry, str) for entry in axis) or "Category" in type(axis).__name__:
        raise InputError("a histogram with a category axis has no density")
    # In uproot this is a method, and in boost-histogram a property.
    found = axis.edges() if callable(axis.edges) else axis.edges
    edges = np.asarray(found, dtype=float).ravel()
    finite_range(edges, "the histogram's edges")
    return edges


def _flow(histogram: Histogram, contents: Array) -> float:
    try:
        flow = float(np.sum(histogram.values(flow=True)) - contents.sum())
    except TypeError:
        return 0.0
    return flow if abs(flow) > _ROUNDING * np.abs(contents).sum() else 0.0
