"""Which events belong in a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ...density.columns import column_order
from ...density.sample import as_sample
from ..cells import in_any_box
from .events import Events


@dataclass(frozen=True)
class FitRange:
    """Three regions, each an array of boxes of shape (pieces, axes, 2).

    Attributes:
        names: The observables.
        space: Where the model is defined.
        norm: Where it is normalised.
        cut: The limits of the loss's own data.
    """

    names: tuple[str, ...]
    space: Array
    norm: Array
    cut: Array

    def read(self, data: object) -> Events:
        """A user's events, with the columns in the order of the observables."""
        sample = as_sample(data)
        order = column_order(self.names, sample.names)
        values = sample.values if order in (None, list(range(sample.ndim))) else sample.values[:, order]
        if values.shape[1] != len(self.names):
            raise InputError(
                f"the events have {values.shape[1]} column(s), but the model has {len(self.names)}"
            )
        weights = None if sample.weights is None else sample.weights.astype(float, copy=False)
        return Events(values.astype(float, copy=False), weights)

    def select(self, events: Events) -> Events:
        """The events inside the fit range."""
        extent = _extent(events.values)
        for region in (self.norm, self.cut):
            if not _covers(region, extent):
                events = events.where(in_any_box(events.values, region))
        return events

    def refuse_undefined(self, events: Events) -> None:
        """Events where the model is not defined at all point to a mistake, such as another unit."""
        values = events.values
        if _covers(self.space, _extent(values)):
            return
        count = (~in_any_box(values, self.space) & ~in_any_box(values, self.norm)).sum()
        if count:
            ends = zip(self.names, self.space[:, :, 0].min(0), self.space[:, :, 1].max(0), strict=True)
            limits = ", ".join(f"{name} from {lo:g} to {hi:g}" for name, lo, hi in ends)
            raise InputError(
                f"{count} of {len(values)} events are outside the model's limits ({limits}): "
                "check their unit, or cut them first"
            )

    def checked(self, data: object) -> Events:
        """A user's events inside the fit range, with a warning if others were left out."""
        events = self.read(data)
        selected = self.select(events)
        if len(selected.values) < len(events.values):
            self.refuse_undefined(events)
            report_left_out(len(events.values), len(selected.values))
        return selected

    @property
    def is_cut_inside_norm(self) -> bool:
        """True if the model is normalised over a region in which the data cannot lie."""
        return not all(_covers(self.cut, box) for box in self.norm)


def report_left_out(offered: int, selected: int) -> None:
    if selected < offered:
        warn(f"{offered - selected} of {offered} events are outside the fit range and were left out")


def _extent(values: Array) -> Array:
    """The smallest box around the events. Most often it settles that all of them are inside a region."""
    return np.array([(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in values.T])


def _covers(boxes: Array, box: Array) -> bool:
    return bool(((boxes[:, :, 0] <= box[:, 0]) & (boxes[:, :, 1] >= box[:, 1])).all(axis=1).any())
