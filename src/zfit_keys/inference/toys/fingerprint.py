"""Enough of a model to tell whether a checkpoint belongs to it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...density.arrays import Array
from ...fitting.problem import Problem
from ...model.cells import points_in
from ...model.likelihood import Order
from ...model.model import Channel, Model
from ...model.values import Values
from .checkpoint import StudySettings

_PROBES, _MOVES = 64, 2


def _moved(model: Model, row: Array) -> Array:
    """Two models may agree at the present values, and differ in what a parameter does."""
    shares = np.random.default_rng(0).uniform(0.005, 0.02, (_MOVES, len(row)))
    steps = shares * np.minimum(np.where(row != 0, np.abs(row), 1), np.ptp(model.limits, axis=0))
    steps *= [setting.floats and not setting.is_blind for setting in model.settings]
    return np.clip(np.where(row + steps <= model.limits[1], row + steps, row - steps), *model.limits)


def _plain(numbers: Array) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in np.ravel(numbers).astype(float).tolist()]


def behaviour_of(model: Model, row: Array, generators: Sequence[Channel] = ()) -> StudySettings:
    """The ranges, the densities and the constraints, without the events."""
    values, found = Values.at(row).moved_to(_moved(model, row)), []
    with np.errstate(all="ignore"):
        for channel in (*model.channels, *generators):
            box = np.nan_to_num(channel.range.norm[0], posinf=1, neginf=-1)
            probes = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (_PROBES, len(box)))
            heights = channel.node.density(points_in(channel.names, probes))(values).value
            found += [
                _plain(heights @ np.arange(1, _PROBES + 1)),
                _plain(channel.range.norm),
                _plain(channel.range.cut),
            ]
            is_shown = channel.size is not None and not any(
                model.settings[p].is_blind for p in channel.size.places
            )
            found += [_plain(channel.size.jet(values).value)] if channel.size is not None and is_shown else []
            found += [_plain(edges) for edges in (channel.edges or {}).values()]
        for constraint in model.constraints:
            found.append(_plain(constraint.jet(values, constraint.observed[None]).value))
    return {"behaviour": [[channel.statistic for channel in model.channels], *found]}


def values_of(problem: Problem, row: Array) -> StudySettings:
    """The parameters, and the likelihood of the events."""
    model = problem.model
    function = problem.function(_moved(model, row))
    settings = [[entry.name, *_plain(np.array(entry[2:4])), entry.floats] for entry in model.settings]
    events = [[dataset.totals.entries, float(dataset.totals.squares)] for dataset in problem.data.datasets]
    return {"limits": settings, "likelihood": [_plain(function(function.start, Order.VALUE).value), events]}
