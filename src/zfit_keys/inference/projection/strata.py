"""The observables that are summed over, not integrated: discrete ones, and those that the model is given.

A stratum is a group of events that agree in what is given. The model is normalised in each, and scaled to
its share of the events, which is how a conditional PDF is projected.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...density.arrays import Array
from .view import Observable

# A column with at most so many values is discrete, unless it has too few events to tell.
_MOST_VALUES, _EVENTS_PER_VALUE = 32, 4
# Events that differ in a continuous given observable are gathered in so many boxes for each such observable.
_BOXES = 48


class Strata(NamedTuple):
    """One row for each stratum and each combination of the discrete values that it allows.

    Attributes:
        rows: The columns of the given and the discrete observables.
        owners: The stratum of each row.
        weights: Σw in each stratum.
        variances: Σw² in each.
    """

    rows: dict[str, Array]
    owners: Array
    weights: Array
    variances: Array


def discrete_values(column: Array) -> Array | None:
    # A glance at some rows spares a continuous column the sorting of all.
    if len(np.unique(column[:: len(column) // 1024 + 1])) > _MOST_VALUES:
        return None
    values = np.unique(column)
    if not 0 < len(values) <= _MOST_VALUES:
        return None
    is_tag = np.isin(values, (-1, 0, 1)).all()
    return values if is_tag or len(column) >= _EVENTS_PER_VALUE * len(values) else None


def has_untagged(observable: Observable) -> bool:
    """A tag of 0 beside ±1 is no outcome that the model predicts, but the mark of an event without a tag."""
    ends = observable.ranges.min(), observable.ranges.max()
    return np.array_equal(observable.values, (-1, 0, 1)) and ends == (-1, 1)  # type: ignore[arg-type]


def strata_of(observables: Sequence[Observable], columns: Mapping[str, Array], weights: Array) -> Strata:
    smooth = [entry.name for entry in observables if entry.is_given and entry.values is None]
    labels = {
        entry.name: columns[entry.name]
        for entry in observables
        if entry.is_given and entry.values is not None
    }
    labels |= {
        entry.name: np.abs(columns[entry.name])
        for entry in observables
        if has_untagged(entry) and not entry.is_given
    }
    discrete = [entry for entry in observables if entry.values is not None]
    table = np.column_stack([np.sign(weights) if smooth else np.ones(len(weights)), *labels.values()])
    keys, groups = _distinct_rows(table)
    rows, owners = [], []
    sums: list[tuple[float, float]] = []
    for number, key in enumerate(keys):
        members, given = np.flatnonzero(groups == number), dict(zip(labels, key[1:], strict=True))
        points = np.column_stack([np.empty((len(members), 0)), *(columns[name][members] for name in smooth)])
        boxes = max(round(_BOXES * len(smooth) * (len(members) / len(weights)) ** 0.5), 1)
        for node, weight, variance in _nodes(points, weights[members], boxes):
            for values in itertools.product(*(_allowed(entry, given) for entry in discrete)):
                rows.append([*node, *values])
                owners.append(len(sums))
            sums.append((weight, variance))
    names = [*smooth, *(entry.name for entry in discrete)]
    table = np.reshape(rows, (len(rows), len(names)))
    return Strata(dict(zip(names, table.T, strict=True)), np.array(owners, int), *np.reshape(sums, (-1, 2)).T)


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """As `np.unique` along the first axis, which is slow."""
    code = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        values = np.unique(column)
        code = code * len(values) + np.searchsorted(values, column)
    _, first, groups = np.unique(code, return_index=True, return_inverse=True)
    return table[first], groups


def _allowed(observable: Observable, given: Mapping[str, float]) -> Array:
    if observable.name not in given:
        assert observable.values is not None
        return observable.values
    value = given[observable.name]
    return np.array([value]) if observable.is_given else np.unique([-value, value])


def _nodes(points: Array, weights: Array, boxes: int) -> list[tuple[Array, float, float]]:
    """Two points for each box of events, which keep their mean and their variances."""
    if not points.shape[1]:
        return [(points[0], weights.sum(), weights @ weights)]
    nodes = []
    for number, members in enumerate(_boxes(points, boxes)):
        entry, sizes = points[members], weights[members]
        mean = np.average(entry, axis=0, weights=sizes)
        spread = np.sqrt(np.average((entry - mean) ** 2, axis=0, weights=sizes))
        # The signs differ from box to box, so that the correlations which two points bring with them cancel.
        spread *= (-1.0) ** (number >> np.arange(len(mean)))
        for node in (mean - spread, mean + spread):
            nodes.append(
                (np.clip(node, entry.min(axis=0), entry.max(axis=0)), sizes.sum() / 2, sizes @ sizes / 2)
            )
    return nodes


def _boxes(points: Array, count: int) -> list[Array]:
    """The events' places in each. The box with the largest sum of squares is cut at its mean each time."""
    scales = points.std(axis=0)
    scaled, order = points / np.where(scales > 0, scales, 1), itertools.count()

    def entry(members: Array) -> tuple[float, int, int, Array]:
        entry = scaled[members]
        squares = len(members) * entry.var(axis=0) * (np.ptp(entry, axis=0) > 1e-9)
        return -squares.max(), next(order), int(squares.argmax()), members

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        _, _, axis, members = heapq.heappop(heap)
        below = scaled[members, axis] <= scaled[members, axis].mean()
        heapq.heappush(heap, entry(members[below]))
        heapq.heappush(heap, entry(members[~below]))
    return [members for *_, members in heap]
