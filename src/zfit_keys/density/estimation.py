"""`estimate`: from whatever holds a sample to its density."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .arrays import Array
from .base import Estimate
from .histograms import is_histogram, read_histogram, scattered, spread_bins
from .multi.events import Events
from .multi.multivariate import Multivariate
from .points import MOST_POINTS, Points, finely_binned, gathered
from .rules import narrowest_width
from .sample import Sample, as_sample
from .settings import Settings
from .univariate import Univariate
from .walls import contains

SettingsFor = Callable[[int, Any], Settings]


def estimate(
    data: Any,
    weights: Any = None,
    bounds: Any = None,
    bandwidth: Any = "auto",
    rho: float = 1.0,
    boundary: Any = "auto",
    kernel: Any = "gaussian",
    exact: bool = False,
    *,
    constraints: Any = None,
    decorrelate: bool = True,
    d_prime: float | str | None = None,
) -> Estimate:
    """Estimate the density that a sample was drawn from.

    Args:
        data: Shape (n,) or (n, d), as an array, DataFrame, awkward array or `zfit.Data`; what `read`
            returns; a histogram; or an iterator of chunks, each a sample or a (sample, weights) tuple.
        weights: One an event. They may be negative, and their scale does not matter.
        bounds: (lo, hi), or one pair an axis; None or infinity is an open side. The default is no
            bounds, or those of a `zfit.Data` or histogram. Events outside are left out, with a warning.
        bandwidth: "auto"; the paper's "fixed" or "adaptive" rule; "roofit", as RooKeysPdf; or a
            number, the kernel's standard deviation (one an axis, if you like).
        rho: A factor on every width.
        boundary: "reflect", "none" (cut off and renormalise), "periodic" or "slope" (keep the slope
            at the edge), or a (lower, upper) pair of them; in more dimensions one name, or one such
            entry an axis. "auto" is "slope" for the automatic bandwidth and "reflect" for the others.
        kernel: "gaussian", "triangular", "epanechnikov" or a `Kernel`.
        exact: Sum over all events at every call instead of reading a table.
        constraints: Linear boundaries c·x ≤ C, as a list of pairs (c, C).
        decorrelate: False keeps multivariate kernels parallel to the axes.
        d_prime: The d′ of the multivariate adaptive rule: a number, or "cv" for cross-validation.
            The default is the number of dimensions.

    Raises:
        InputError: For input that has no density; the message names the cause.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).exponential(size=5000), bounds=(0, None))
        >>> round(shape.integrate((0, 1)), 1)
        0.6
    """

    def settings_for(ndim: int, own_bounds: Any) -> Settings:
        return Settings.checked(
            ndim,
            own_bounds if bounds is None else bounds,
            bandwidth=bandwidth,
            rho=rho,
            boundary=boundary,
            kernel=kernel,
            exact=exact,
            constraints=constraints,
            decorrelate=decorrelate,
            d_prime=d_prime,
        )

    if is_histogram(data) or isinstance(data, Iterator):
        if weights is not None:
            raise InputError("histograms and chunks carry their own weights: do not pass `weights` as well")
        return _from_histogram(data, settings_for) if is_histogram(data) else _from_chunks(data, settings_for)
    sample = as_sample(data, weights)
    return _from_sample(sample, settings_for(sample.ndim, sample.bounds))


def _from_sample(sample: Sample, settings: Settings) -> Estimate:
    if sample.ndim > 1:
        return _multivariate(sample.blocks(()), settings, sample.names)
    if settings.exact or settings.bandwidth == "auto" or len(sample.values) <= MOST_POINTS:
        values, weights = sample.inside(settings.axes)
        points = Points.of_events(values[:, 0], weights)
    else:
        points = _summary(sample, settings)
    return Univariate.from_points(
        points, settings, len(sample.values) - round(points.count.sum()), sample.names
    )


def _multivariate(
    blocks: Iterator[tuple[Array, Array | None]], settings: Settings, names: tuple[str, ...] | None
) -> Estimate:
    kept, outside = [], 0
    for values, weights in blocks:
        inside = contains(settings.axes, settings.walls, values)
        kept.append((values[inside], np.ones(inside.sum()) if weights is None else weights[inside]))
        outside += int((~inside).sum())
    events = Events(*(np.concatenate(column) for column in zip(*kept, strict=True)))
    return Multivariate.from_events(events, settings, outside, names)


def _summary(sample: Sample, settings: Settings) -> Points:
    """Equal cells if they are far finer than any kernel and hide no ties; else the slower sorted summary."""
    axis = settings.axes[0]
    low, high = max(sample.ranges[0][0], axis.lo), min(sample.ranges[0][1], axis.hi)
    if high - low > 2**8 * MOST_POINTS * np.spacing(max(abs(low), abs(high))):
        points = finely_binned(sample.blocks(settings.axes), low, high).without_zeros()
        if len(points) > 1 and points.weight.sum() > 0:
            cell, width = points.extent[0], narrowest_width(points, settings.bandwidth, settings.rho)
            heaviest = np.abs(points.weight).max() / points.weight.sum()
            if cell < width / 400 and heaviest * cell * points.moments()[1] < 4e-5 * width**2:
                return points
    return gathered(sample.blocks(settings.axes))


def _from_chunks(chunks: Iterator[Any], settings_for: SettingsFor) -> Estimate:
    pairs = (chunk if isinstance(chunk, tuple) else (chunk,) for chunk in chunks)
    samples = (as_sample(*pair) for pair in pairs if not hasattr(pair[0], "__len__") or len(pair[0]))
    first = next(samples, None)
    if first is None:
        raise InputError("the sample is empty: no chunk holds an event")
    settings = settings_for(first.ndim, first.bounds)
    if settings.exact:
        raise InputError("exact=True needs every event in memory, so it cannot be combined with chunks")
    seen = 0

    def blocks() -> Iterator[tuple[Array, Array | None]]:
        nonlocal seen
        for sample in itertools.chain([first], samples):
            if sample.ndim != first.ndim:
                raise InputError(f"some chunks have {first.ndim} column(s) and some have {sample.ndim}")
            if (sample.weights is None) != (first.weights is None):
                raise InputError("some chunks have weights and some have none")
            seen += len(sample.values)
            yield from sample.blocks(settings.axes if first.ndim == 1 else ())

    if first.ndim > 1:
        return _multivariate(blocks(), settings, first.names)
    points = gathered(blocks())
    return Univariate.from_points(points, settings, seen - round(points.count.sum()), first.names)


def _from_histogram(histogram: Any, settings_for: SettingsFor) -> Estimate:
    all_edges, contents, variances, flow = read_histogram(histogram)
    settings = settings_for(len(all_edges), [(edges[0], edges[-1]) for edges in all_edges])
    edges, axis = all_edges[0], settings.axes[0]
    if not variances.any():
        raise InputError("the histogram is empty")
    if flow:
        warn(f"the histogram's flow bins, with a content of {flow:g}, were left out")
    if len(all_edges) > 1:
        return _multivariate(iter([scattered(all_edges, contents, variances)]), settings, None)
    counts = variances * np.abs(contents).sum() ** 2 / variances.sum() ** 2
    points = spread_bins(edges[:-1], edges[1:], contents, variances, counts).clipped(axis.lo, axis.hi)
    outside = round(counts.sum() - points.count.sum())
    return Univariate.from_points(points, settings, outside)
