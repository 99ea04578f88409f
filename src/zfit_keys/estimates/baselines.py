"""The two histogram-based estimators that Cranmer's paper compares kernels with."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, number_between, whole_number
from ..density.arrays import HUGE, Array, midpoints, query, running_sum
from ..density.histograms import read_histogram
from ..density.sample import as_sample, check_content
from ..density.typing import EventsLike, Histogram

# The fit is a dense least-squares problem, whose cost goes as the cube of this.
_MOST_SMOOTH_BINS = 5000
# Every call loops over the shifts, and so many are long since a triangular kernel.
_MOST_SHIFTS = 10**6
# Beyond these, the functions that SMOOTH fits are all alike.
_SMOOTHNESS_LIMITS = (1e-6, 1e6)


def averaged_shifted_histogram(
    data: EventsLike, width: float, shifts: int = 16, origin: float = 0.0, weights: ArrayLike | None = None
) -> Callable[[ArrayLike], Array]:
    """The mean of `shifts` histograms of bin width `width`, whose edges start at origin + i·width/shifts.

    With many shifts it becomes the triangular kernel estimate of bandwidth width/√6.

    Returns:
        The density, as a function of x.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> density = zk.averaged_shifted_histogram(np.random.default_rng(1).normal(size=5000), width=0.5)
        >>> density([0, 2]).round(1).tolist()
        [0.4, 0.1]
    """
    width = number_between("width", width, 1 / HUGE, HUGE)
    shifts = whole_number("shifts", shifts, 1, _MOST_SHIFTS)
    starts = finite_number("origin", origin) + width * np.arange(shifts) / shifts
    sample = as_sample(data, weights)
    if sample.ndim != 1:
        raise InputError(f"the sample must have one column, not {sample.ndim}")
    values, event_weights = sample.with_weights()
    check_content(len(values), 0, event_weights.sum(), float(event_weights @ event_weights))
    order = np.argsort(values[:, 0])
    ascending = values[order, 0]
    below = running_sum(event_weights[order]) / event_weights.sum()

    def density(x: ArrayLike) -> Array:
        x = query(x)
        total = np.zeros(x.shape)
        for start in starts:
            lower = start + width * np.floor((x - start) / width)
            total += (
                below[np.searchsorted(ascending, lower + width)] - below[np.searchsorted(ascending, lower)]
            )
        return np.asarray(total / (shifts * width))

    return density


def paw_smooth(
    histogram: Histogram, threshold: float = 1.0, smoothness: float = 1.0
) -> Callable[[ArrayLike], Array]:
    """PAW's SMOOTH as the paper outlines it: a χ² fit of multiquadrics at the bins of significant variation.

    Like the original it depends on the binning, and it can be negative.

    Args:
        histogram: One-dimensional, from boost-histogram, hist or uproot.
        threshold: A bin gets a multiquadric if its second difference is at least this significant.
            The first and the last bin always get one.
        smoothness: Each radius of curvature, in units of the distance to the nearest other chosen bin.

    Returns:
        The density, as a function of x; zero outside the histogram.

    Example:
        >>> import boost_histogram as bh, numpy as np, zfit_keys as zk
        >>> events = np.random.default_rng(1).normal(size=5000)
        >>> density = zk.paw_smooth(bh.Histogram(bh.axis.Regular(20, -4, 4)).fill(events))
        >>> density([0, 5]).round(1).tolist()
        [0.4, 0.0]
    """
    if not isinstance(histogram, Histogram) or len(histogram.axes) != 1:
        raise InputError("paw_smooth needs a one-dimensional histogram")
    (edges,), contents, variances, _ = read_histogram(histogram)
    if not 3 <= len(contents) <= _MOST_SMOOTH_BINS or not contents.sum() > 0:
        raise InputError(f"paw_smooth needs 3 to {_MOST_SMOOTH_BINS} bins with a positive sum")
    scale = contents.sum() * np.diff(edges)
    height = contents / scale
    # An empty bin is given the variance of the lightest filled one, or it would pin the fit.
    variance = np.maximum(variances, variances[variances > 0].min()) / scale**2
    significance = np.abs(np.diff(height, 2)) / np.sqrt(np.convolve(variance, [1, 4, 1], "valid"))
    centres = midpoints(edges)
    chosen = centres[np.pad(significance >= finite_number("threshold", threshold), 1, constant_values=True)]
    gaps = np.pad(np.diff(chosen), 1, mode="edge")
    radii = number_between("smoothness", smoothness, *_SMOOTHNESS_LIMITS) * np.minimum(gaps[1:], gaps[:-1])
    error = np.sqrt(variance)
    design = np.hypot(centres[:, None] - chosen, radii) / error[:, None]
    amplitudes = np.linalg.lstsq(design, height / error, rcond=None)[0]

    def density(x: ArrayLike) -> Array:
        x = query(x)
        within = np.clip(x, edges[0], edges[-1])
        return np.where(within == x, np.hypot(within[..., None] - chosen, radii) @ amplitudes, 0.0)

    return density
