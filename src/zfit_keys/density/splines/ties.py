"""Rounded values and copies of events, which a fit would otherwise take for narrow peaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, run_starts
from ..geometry.region import CurvedRegion
from ..multi_d.auto.rounding import differs_from_previous, rounding_steps
from ..settings import Settings
from ..training import Training
from .counts import CellSums, Counts

# A lone column is discrete if it repeats fewer values than these, or if this share of their gaps is equal.
_FEW_VALUES = 100
_EVEN_GAPS = 0.3
_TRIES_TO_SPREAD = 10


def merged_copies(sample: Training) -> tuple[Training, Array]:
    """Single events with each one's copies merged into a heavier event, and each column's rounding step."""
    sample = sample[np.lexsort((sample.weights, *sample.values.T[::-1]))]
    values = sample.values
    steps = rounding_steps(values) if values.shape[1] > 1 else _lone_step(values[:, 0])
    # Rounding makes different events equal, and a bootstrap's copies stand for different events.
    if steps.all() or sample.bootstrapped:
        return sample, steps
    starts = np.flatnonzero(differs_from_previous(values))
    return Training.of_events(values[starts], np.add.reduceat(sample.weights, starts)), steps


def counts_over_flat(
    sample: Training, settings: Settings, region: CurvedRegion, generated: float | None
) -> Counts:
    """As `Counts.over_flat`, with copies merged, and rounded values spread over their step."""
    sample, steps = merged_copies(sample)
    if not steps.any():
        return Counts.over_flat(CellSums.of(sample, region.in_cube(sample.values)), region, generated)
    sums = CellSums.of(sample, region.in_cube(_spread(sample.values, steps, settings)))
    counts = Counts.over_flat(sums, region, generated)
    # Cells at the edge whose events were rounded to a point outside have lost them, and do not count.
    shape, origin = counts.contents.shape, sample.values[0]
    centres = region.lower + (np.indices(shape).reshape(len(shape), -1).T + 0.5) / shape * region.lengths
    rounded = origin + steps * np.round((centres - origin) / np.where(steps, steps, 1))
    is_seen = settings.contains(np.where(steps, rounded, centres)).reshape(shape)
    return replace(counts, contents=counts.contents * is_seen, exposure=counts.exposure * is_seen)


def _lone_step(ordered: Array) -> Array:
    """With no other column to tell rounding from copies, the values themselves must show it."""
    gaps = np.diff(ordered[run_starts(ordered)])
    if not 0 < len(gaps) < len(ordered) - 1:
        return np.zeros(1)
    step = np.median(gaps)
    is_discrete = len(gaps) < _FEW_VALUES or np.isclose(gaps, step, rtol=0.01, atol=0).mean() > _EVEN_GAPS
    return np.array([step * is_discrete])


def _spread(values: Array, steps: Array, settings: Settings) -> Array:
    """Within the region. An event that keeps leaving it stays where it is."""
    rng, spread, waiting = np.random.default_rng(0), values.copy(), np.arange(len(values))
    for _ in range(_TRIES_TO_SPREAD):
        moved = values[waiting] + steps * rng.uniform(-0.5, 0.5, (len(waiting), len(steps)))
        inside = settings.contains(moved)
        spread[waiting[inside]] = moved[inside]
        waiting = waiting[~inside]
    return spread
