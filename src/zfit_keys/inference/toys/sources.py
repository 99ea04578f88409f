"""Where the events of each channel of a toy come from, and how many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import zfit

from ..._errors import InputError, positive_number
from ...fitting.channel import Channel
from ...fitting.parameters import value_of
from ...model.data.events import Events, Totals
from .generation import Sampler
from .weights import WeightModel

# The share of a generator's events that fall into the fit range is found from this many.
_ACCEPTANCE_EVENTS = 50_000


@dataclass(frozen=True)
class Source:
    """Where one channel's events come from.

    Attributes:
        sampler: Draws from the generating model.
        size: The mean number of events, or of their weights' sum.
        weights: For weighted data, how to draw weights.
    """

    sampler: Sampler
    size: float
    weights: WeightModel | None

    def count(self, poisson: bool, rng: np.random.Generator) -> int:
        """How many events to draw from the model."""
        mean = self.size if self.weights is None else self.weights.tries(self.size)
        return rng.poisson(mean) if poisson else round(mean)

    def draw(self, count: int, rng: np.random.Generator) -> Events:
        values = self.sampler(count, rng)
        return Events(values) if self.weights is None else self.weights.weighted(values, self.size, rng)


def sources_for(
    channels: Sequence[Channel], models: Sequence[zfit.pdf.BasePDF], events: float | Sequence[float] | None
) -> list[Source]:
    """A source for each channel, from its generating model and the number of events asked for."""
    sizes = [None] * len(models) if events is None else np.atleast_1d(events).tolist()
    if len(sizes) != len(models):
        raise InputError(f"events needs one number for each of the {len(models)} models")
    sources = []
    for channel, model, size in zip(channels, models, sizes, strict=True):
        data, sampler = channel.own_events(), Sampler(model)
        if size is None:
            size = value_of(model.get_yield()) if model.is_extended else _size_like(data, channel, sampler)
        weights = WeightModel(data) if Totals.of(data).is_weighted else None
        sources.append(Source(sampler, positive_number("the number of events", size), weights))
    return sources


def _size_like(data: Events, channel: Channel, sampler: Sampler) -> float:
    """How many events to generate, so that the fit range holds as many as it does in the data."""
    size = float(len(data.values) if data.weights is None else data.weights.sum())
    if sampler.pdf.norm == channel.norm and not channel.range.is_cut_inside_norm:
        return size
    kept = channel.range.select(Events(sampler(_ACCEPTANCE_EVENTS, np.random.default_rng(0))))
    if not len(kept.values):
        raise InputError("the generator gives no event inside the fit range")
    return size * (_ACCEPTANCE_EVENTS / len(kept.values))
