"""Which events of a varied sample are those of the nominal one. Their fluctuations cancel in the ratio."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....density.arrays import Array
from ....density.training import Training

# A column identifies events if no more than this share of its values occur twice.
_MOST_TIES = 0.02
# Rows are the same events, measured differently, if some column is correlated by more than this.
_LEAST_CORRELATION = 0.5


def event_numbers(nominal: Training, varied: Sequence[Training]) -> list[Array]:
    """For the nominal sample and each varied one, a number for each entry. An event keeps its number."""
    numbers, count = [np.arange(len(nominal))], len(nominal)
    for sample in varied:
        found = count + np.arange(len(sample))
        if nominal.holds_events and sample.holds_events:
            in_nominal, in_sample = _shared(nominal.values, sample.values)
            found[in_sample] = in_nominal
        numbers.append(found)
        count += len(sample)
    return numbers


def _shared(first: Array, second: Array) -> tuple[Array, Array]:
    """The rows of each that are the same events."""
    if first is second or (len(first) == len(second) and any(map(_follows, first.T, second.T))):
        return np.arange(len(first)), np.arange(len(first))
    found = np.empty(0, int), np.empty(0, int)
    for one, other in zip(first.T, second.T, strict=True):
        # Rounded values coincide by chance, between two samples as often as within one.
        if len(np.unique(one)) >= (1 - _MOST_TIES) * len(one):
            _, in_first, in_second = np.intersect1d(one, other, return_indices=True)
            found = (in_first, in_second) if len(in_first) > len(found[0]) else found
    return found


def _follows(one: Array, other: Array) -> bool:
    """Steps from row to row are compared, since two independent samples may both have been sorted."""
    steps, other_steps = np.sign(np.diff(one)), np.sign(np.diff(other))
    if len(steps) < 30 or not (steps.std() > 0.5 and other_steps.std() > 0.5):
        return False
    return bool(np.corrcoef(steps, other_steps)[0, 1] > _LEAST_CORRELATION)
