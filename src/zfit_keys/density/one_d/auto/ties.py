"""Equal values. Cross-validation would take them for infinitely narrow peaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array, midpoints
from ...domain import Axis
from ..binned import spread_bins
from ..points import Points

# Rounding is suspected if this share of the events is tied. The rounded values must hold the second share.
_TIED_SHARE = 0.1
_ROUNDED_SHARE = 0.25
# In a sample that is only partly rounded, a value counts as rounded if it has more copies than this.
_COPIES_OF_A_ROUNDED_VALUE = 3
# Fewer values than this can look regular by chance, unless they are the whole sample.
_FEWEST_GRID_VALUES = 4
# Gaps below 1.5 times the smallest are single steps. Up to 20 steps, errors in the step have not added up.
_SINGLE_STEP = 1.5
_MOST_STEPS = 20.5
# On an even grid, this share of the gaps is within so much of a whole number of steps.
_ON_GRID_SHARE = 0.95
_ON_GRID_TOLERANCE = 0.05
# On an uneven one, neighbouring gaps differ by less than this in their logarithm; random ones by 1.1.
_SMOOTH_LOG_GAP = 0.25
# Rounding intervals touch if their centres are closer than this many times the sum of their widths.
_TOUCHING = 0.75
# A value with so many times the typical number of copies is a spike. It becomes a Gaussian of this share of
# the sample's central 68 % half-width: narrow, but wide enough to integrate and to draw.
_SPIKE_COPIES = 10
_SPIKE_WIDTH = 0.01
_SPIKE_PROFILE = np.linspace(-4, 4, 129)
# Repeats are worth a note above this share of the events.
_NOTABLE_REPEATS = 0.05


def untied(points: Points, axis: Axis) -> tuple[Points, list[str]]:
    """Points without ties, and a sentence on each kind that was found."""
    points = points.distinct()
    tied = (points.extent == 0) & (points.count > 1)
    if not tied.any():
        return points, []
    if points.count[tied].sum() > _TIED_SHARE * points.count.sum():
        unrounded = _unrounded(points, axis)
        if unrounded is not None:
            return unrounded
    return _without_repeats(points, tied, axis)


def _unrounded(points: Points, axis: Axis) -> tuple[Points, list[str]] | None:
    """Values on a grid, spread over their rounding intervals. Rare values may lie off the grid."""
    single_valued = points.extent == 0
    for rows in (single_valued, single_valued & (points.count > _COPIES_OF_A_ROUNDED_VALUE)):
        fewest = 2 if rows.all() else _FEWEST_GRID_VALUES
        if rows.sum() < fewest or points.count[rows].sum() <= _ROUNDED_SHARE * points.count.sum():
            continue
        if (found := _rounding(points.x[rows])) is not None:
            steps, note = found
            return Points.joined(_spread(points[rows], steps, axis), _as_single_events(points[~rows])), [note]
    return None


def _without_repeats(points: Points, tied: Array, axis: Axis) -> tuple[Points, list[str]]:
    """A few copies count as one heavier event, and many as a narrow peak."""
    events = points.count.sum()
    spikes = tied & (points.count >= _SPIKE_COPIES * np.median(points.count))
    rest = _as_single_events(points[~spikes])
    notes = []
    repeated = points.count[tied & ~spikes].sum() / events
    if repeated > _NOTABLE_REPEATS:
        notes.append(f"{repeated:.0%} of the events repeat a value; each value counts as one measurement")
    if not spikes.any():
        return rest, notes
    low, high = np.quantile(points.x, [0.16, 0.84])
    width = _SPIKE_WIDTH * (high - low) / 2
    peaks = points[spikes]
    notes.append(
        f"{peaks.count.sum() / events:.1%} of the events are tied at {len(peaks)} value(s), "
        f"most at {peaks.x[peaks.count.argmax()]:.6g}; each became a peak of width {width:.3g}"
    )
    return Points.joined(rest, _as_gaussians(peaks, width, axis)), notes


def _as_single_events(points: Points) -> Points:
    """Copies of an event fluctuate together, as one event of their joint weight would."""
    copies = np.where(points.extent == 0, points.count, 1)
    return replace(points, variance=points.variance * copies)


def _rounding(x: Array) -> tuple[Array, str] | None:
    """The width of each value's rounding interval, if the values lie on a grid."""
    gaps = np.diff(x)
    step = float(np.median(gaps[gaps < _SINGLE_STEP * gaps.min()]))
    multiples = gaps[gaps < _MOST_STEPS * step] / step
    on_grid = np.abs(multiples - np.round(multiples)) < _ON_GRID_TOLERANCE
    if len(multiples) >= len(gaps) / 2 and on_grid.mean() > _ON_GRID_SHARE:
        return np.full(len(x), step), f"the values are rounded to a step of {step:.4g}"
    if len(gaps) >= _FEWEST_GRID_VALUES and np.median(np.abs(np.diff(np.log(gaps)))) < _SMOOTH_LOG_GAP:
        steps = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
        return steps, f"the values are rounded to steps of {steps.min():.4g} to {steps.max():.4g}"
    return None


def _spread(points: Points, steps: Array, axis: Axis) -> Points:
    lower = points.x - steps / 2
    upper = points.x + steps / 2
    touching = np.diff(points.x) < _TOUCHING * (steps[1:] + steps[:-1])
    middle = midpoints(points.x)
    lower[1:] = np.where(touching, middle, lower[1:])
    upper[:-1] = np.where(touching, middle, upper[:-1])
    lower = np.maximum(lower, axis.lo)
    upper = np.minimum(upper, axis.hi)
    return spread_bins(lower, upper, points.weight, points.variance, points.count)


def _as_gaussians(spikes: Points, width: float, axis: Axis) -> Points:
    u = _SPIKE_PROFILE
    x = spikes.x[:, None] + width * u
    shares = np.where(axis.contains(x), np.exp(-0.5 * u * u), 0)
    shares /= shares.sum(axis=1, keepdims=True)
    weight, variance, count = (
        (shares * column[:, None]).ravel() for column in (spikes.weight, spikes.variance, spikes.count)
    )
    return Points(x.ravel(), weight, variance, count, np.full(x.size, width * (u[1] - u[0]))).without_zeros()
