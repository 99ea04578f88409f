"""Equal values. Cross-validation would take them for infinitely narrow peaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..domain import Axis
from ..histograms import spread_bins
from ..points import Points

_SPIKE_WIDTH = 0.01
_SPIKE_EVENTS = 10


def untied(points: Points, axis: Axis) -> tuple[Points, list[str]]:
    """Points without ties, and a sentence on each kind that was found."""
    points = points.distinct()
    single_valued = points.extent == 0
    tied = single_valued & (points.count > 1)
    if not tied.any():
        return points, []
    if points.count[tied].sum() > 0.1 * points.count.sum():
        for rows in (single_valued, single_valued & (points.count > 3)):
            enough = (
                rows.sum() >= (2 if rows.all() else 4) and points.count[rows].sum() > points.count.sum() / 4
            )
            if enough and (found := _rounding(points[rows])) is not None:
                steps, note = found
                spread = _spread(points[rows], steps, axis)
                return Points.joined(spread, _as_single_events(points[~rows])), [note]

    typical = np.median(points.count)
    spikes = tied & (points.count >= _SPIKE_EVENTS * typical)
    rest = _as_single_events(points[~spikes])
    notes = []
    repeated = points.count[tied & ~spikes].sum() / points.count.sum()
    if repeated > 0.05:
        notes.append(f"{repeated:.0%} of the events repeat a value; each value counts as one measurement")
    if not spikes.any():
        return rest, notes
    low, high = np.quantile(points.x, [0.16, 0.84])
    width = _SPIKE_WIDTH * (high - low) / 2
    heaviest = points.x[np.argmax(points.count * spikes)]
    notes.append(
        f"{points.count[spikes].sum() / points.count.sum():.1%} of the events are tied at "
        f"{spikes.sum()} value(s), most at {heaviest:.6g}; each became a peak of width {width:.3g}"
    )
    return Points.joined(rest, _peaks(points[spikes], width, axis)), notes


def _as_single_events(points: Points) -> Points:
    """Copies of an event fluctuate together, as one event of their joint weight would."""
    copies = np.where(points.extent == 0, points.count, 1)
    return replace(points, variance=points.variance * copies)


def _rounding(points: Points) -> tuple[Array, str] | None:
    """The width of each value's rounding interval, if the values lie on a grid."""
    gaps = np.diff(points.x)
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps[gaps < 20.5 * step] / step
    if len(multiples) >= len(gaps) / 2 and np.mean(np.abs(multiples - np.round(multiples)) < 0.05) > 0.95:
        return np.full(len(points), step), f"the values are rounded to a step of {step:.4g}"
    if len(gaps) >= 4 and np.median(np.abs(np.diff(np.log(gaps)))) < 0.25:
        steps = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
        return steps, f"the values are rounded to steps of {steps.min():.4g} to {steps.max():.4g}"
    return None


def _spread(points: Points, steps: Array, axis: Axis) -> Points:
    lower, upper = points.x - steps / 2, points.x + steps / 2
    touching = np.diff(points.x) < 0.75 * (steps[1:] + steps[:-1])
    middle = (points.x[1:] + points.x[:-1]) / 2
    lower[1:], upper[:-1] = np.where(touching, middle, lower[1:]), np.where(touching, middle, upper[:-1])
    lower, upper = np.maximum(lower, axis.lo), np.minimum(upper, axis.hi)
    return spread_bins(lower, upper, points.weight, points.variance, points.count)


def _peaks(spikes: Points, width: float, axis: Axis) -> Points:
    u = np.linspace(-4, 4, 129)
    x = spikes.x[:, None] + width * u
    shares = np.exp(-0.5 * u * u) * ((x >= axis.lo) & (x <= axis.hi))
    shares /= shares.sum(axis=1, keepdims=True)
    weight, variance, count = (
        (shares * column[:, None]).ravel() for column in (spikes.weight, spikes.variance, spikes.count)
    )
    return Points(x.ravel(), weight, variance, count, np.full(x.size, width * (u[1] - u[0]))).without_zeros()
