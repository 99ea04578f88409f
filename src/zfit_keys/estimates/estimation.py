"""`estimate`: from whatever holds a sample to its density."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sized

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, unknown, warn
from ..density.columns import column_order
from ..density.histograms import read_histogram
from ..density.kernels import Kernel
from ..density.models.interface import DensityModel
from ..density.models.multivariate import Multivariate
from ..density.models.regional import Regional
from ..density.models.univariate import Univariate
from ..density.multi_d import streaming
from ..density.multi_d.events import WeightedEvents, scattered
from ..density.multi_d.fast_sum import MOST_TABULATED_DIMENSIONS
from ..density.one_d.binned import spread_bins
from ..density.one_d.building import points_of
from ..density.one_d.points import gathered
from ..density.sample import Block, Sample, as_sample
from ..density.settings import Options, Settings
from ..density.training import Training
from ..density.typing import (
    BandwidthLike,
    BoundaryLike,
    BoundsLike,
    Chunk,
    ConstraintsLike,
    Histogram,
    RegionLike,
    SampleLike,
)
from .estimate import Estimate


def estimate(
    data: SampleLike | Sample,
    weights: ArrayLike | None = None,
    bounds: BoundsLike = None,
    bandwidth: BandwidthLike = "auto",
    rho: float = 1.0,
    boundary: BoundaryLike = "auto",
    kernel: str | Kernel = "gaussian",
    exact: bool = False,
    *,
    constraints: ConstraintsLike = None,
    decorrelate: bool = True,
    d_prime: float | str | None = None,
    region: RegionLike = None,
) -> Estimate:
    """Estimate the density that a sample was drawn from.

    Args:
        data: Shape (n,) or (n, d), as an array, DataFrame, awkward array or `zfit.Data`; what `read`
            returns; a histogram; or an iterator of chunks, each a sample or a (sample, weights) tuple.
        weights: One per event. They may be negative, and their scale does not matter.
        bounds: (lo, hi), or one pair per axis; None or infinity is an open side. The default is no
            bounds, or those of a `zfit.Data` or histogram. Events outside are left out, with a warning.
        bandwidth: "auto"; the "fixed" or "adaptive" rule of Cranmer's paper; "roofit", as RooKeysPdf;
            "robust", the adaptive rule for a narrow core with long tails; or a number, the kernel's
            standard deviation (one per axis, if you like).
        rho: A factor on every width.
        boundary: "reflect", "none" (cut off and renormalise), "periodic" or "slope" (keep the slope
            at the edge), or a (lower, upper) pair of them; in more dimensions one name, or one such
            entry per axis. "auto" is "slope" for the automatic bandwidth and "reflect" for the others.
        kernel: "gaussian", "triangular", "epanechnikov" or a `Kernel`.
        exact: Sum over all events at every call instead of reading a table.
        constraints: Linear boundaries c·x ≤ C, as a list of pairs (c, C).
        decorrelate: False keeps multivariate kernels parallel to the axes.
        d_prime: The d′ of the multivariate adaptive rule: a number, or "cv" for cross-validation.
            The default is the number of dimensions.
        region: In two or three dimensions, a function that maps points of shape (n, d) to booleans, such as
            `dalitz_region`. The estimate is then a spline that is zero where the function is false, and
            unbiased at that edge. It needs finite bounds.

    Raises:
        InputError: For input that has no density; the message names the cause.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).exponential(size=5000), bounds=(0, None))
        >>> round(shape.integrate((0, 1)), 1)
        0.6
    """
    options = Options(
        bounds=bounds,
        bandwidth=bandwidth,
        rho=rho,
        boundary=boundary,
        kernel=kernel,
        exact=exact,
        constraints=constraints,
        decorrelate=decorrelate,
        d_prime=d_prime,
        region=region,
    )
    if not isinstance(data, Histogram | Iterator):
        return Estimate(_from_sample(as_sample(data, weights), options))
    if weights is not None:
        raise InputError("histograms and chunks carry their own weights: do not pass `weights` as well")
    if isinstance(data, Histogram):
        if region is not None:
            raise InputError(
                "a region needs events: a histogram does not say where in a bin its content lies"
            )
        return Estimate(_from_histogram(data, options))
    return Estimate(_from_chunks(data, options))


def check_options(options: Iterable[str]) -> None:
    """Refuse a keyword that was to be passed on to `estimate`, but is none of its options."""
    for name in options:
        if name not in Options.__annotations__:
            raise UnknownOption(*unknown("option", name, Options.__annotations__).args)


class UnknownOption(InputError, TypeError):
    """A misspelt keyword. It is a TypeError too, as Python's own complaint would be."""


def check_finished(role: str, weights: object, options: Iterable[str]) -> None:
    """Refuse weights or options that came with a finished estimate, on which they can have no effect."""
    given = list(options) if weights is None else ["weights", *options]
    if given:
        raise InputError(
            f"{role} is a finished estimate, which cannot take weights or further options: {', '.join(given)}"
        )


def as_estimate(
    role: str, data: Estimate | SampleLike, weights: ArrayLike | None, options: Options
) -> Estimate:
    """A finished estimate as it is, and a sample estimated with the options."""
    if isinstance(data, Estimate):
        check_finished(role, weights, options)
        return data
    check_options(options)
    return estimate(data, weights, **options)


def _settings(ndim: int, options: Options, container_bounds: BoundsLike) -> Settings:
    if ndim == 1 and options["region"] is not None:
        raise InputError("a region is for two or three dimensions: in one, give bounds")
    return Settings.checked(ndim, options, container_bounds)


def _from_sample(sample: Sample, options: Options) -> DensityModel:
    settings = _settings(sample.ndim, options, sample.bounds)
    if sample.ndim > 1:
        return _multivariate(sample.blocks(), settings, sample.names)
    points = points_of(sample, settings)
    outside = len(sample.values) - round(points.count.sum())
    return Univariate.from_points(points, settings, outside, sample.names)


def _multivariate(
    blocks: Iterable[Block], settings: Settings, names: tuple[str, ...] | None, summarise: bool = False
) -> DensityModel:
    outside = 0

    def events_inside() -> Iterator[WeightedEvents]:
        nonlocal outside
        for values, weights in blocks:
            inside = settings.contains(values)
            outside += len(inside) - int(np.count_nonzero(inside))
            events = WeightedEvents(values, np.ones(len(values)) if weights is None else weights)
            # This copies them, so a reader may use its buffer again.
            yield events[inside]

    found = streaming.gathered(events_inside(), summarise and settings.region is None)
    if isinstance(found, streaming.Summary):
        return Multivariate.from_summary(found, settings, outside, names)
    if settings.region is not None:
        return Regional.from_events(Training.of_events(found.values, found.weights), settings, outside, names)
    return Multivariate.from_events(found, settings, outside, names)


def _from_chunks(chunks: Iterator[Chunk], options: Options) -> DensityModel:
    samples = _samples(chunks)
    first = next(samples, None)
    if first is None:
        raise InputError("the sample is empty: no chunk holds an event")
    settings = _settings(first.ndim, options, first.bounds)
    if settings.exact:
        raise InputError("exact=True needs every event in memory, so it cannot be combined with chunks")
    seen = 0

    def blocks() -> Iterator[Block]:
        nonlocal seen
        for sample in itertools.chain([first], samples):
            order = _order_like(first, sample)
            seen += len(sample.values)
            for values, weights in sample.blocks(settings.axes if first.ndim == 1 else ()):
                yield values if order is None else values[:, order], weights

    if first.ndim > 1:
        return _multivariate(blocks(), settings, first.names, first.ndim <= MOST_TABULATED_DIMENSIONS)
    points = gathered(blocks())
    return Univariate.from_points(points, settings, seen - round(points.count.sum()), first.names)


def _samples(chunks: Iterator[Chunk]) -> Iterator[Sample]:
    """The chunks that hold events."""
    for chunk in chunks:
        parts = chunk if isinstance(chunk, tuple) else (chunk,)
        if len(parts) not in (1, 2):
            raise InputError(f"a chunk is a sample or a (sample, weights) tuple, not a tuple of {len(parts)}")
        empty = np.iterable(parts[0]) and isinstance(parts[0], Sized) and len(parts[0]) == 0
        if not empty:
            yield as_sample(*parts)


def _order_like(first: Sample, sample: Sample) -> list[int] | None:
    """Where a later chunk has the columns of the first, if it has them in another order."""
    if sample.ndim != first.ndim:
        raise InputError(f"some chunks have {first.ndim} column(s) and some have {sample.ndim}")
    if (sample.weights is None) != (first.weights is None):
        raise InputError("some chunks have weights and some have none")
    return None if sample.names == first.names else column_order(first.names, sample.names)


def _from_histogram(histogram: Histogram, options: Options) -> DensityModel:
    all_edges, contents, variances, flow = read_histogram(histogram)
    settings = Settings.checked(len(all_edges), options, [(edges[0], edges[-1]) for edges in all_edges])
    if not variances.any():
        raise InputError("the histogram is empty")
    if flow:
        warn(f"the histogram's flow bins, with a content of {flow:g}, were left out")
    if len(all_edges) > 1:
        return _multivariate([scattered(all_edges, contents, variances)], settings, None)
    (edges,), (axis,) = all_edges, settings.axes
    counts = variances * np.abs(contents).sum() ** 2 / variances.sum() ** 2
    points = spread_bins(edges[:-1], edges[1:], contents, variances, counts).clipped(axis.lo, axis.hi)
    outside = round(counts.sum() - points.count.sum())
    return Univariate.from_points(points, settings, outside)
