"""Whole experiments from a model, with every random number of a toy from its one NumPy generator."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ...model.cells import bins_of, reordered, same_boxes
from ...model.composites import sampler_along
from ...model.data.datasets import Counts, Dataset, InMemory
from ...model.data.events import Events
from ...model.likelihood import Data
from ...model.model import Channel, Model
from ...model.node import Node
from ...model.sampling import Draw, Generators
from ...model.values import Values
from ..expectation import expected_total
from .weights import WeightModel

# The share of a generator's events that fall into the fit range is found from this many.
_ACCEPTANCE_EVENTS = 50_000
# Toys are made and fitted in batches of about so many events, and of no more toys than this.
_EVENTS_IN_A_BATCH, _MOST_TOYS_IN_A_BATCH = 100_000, 500


@dataclass(frozen=True, eq=False)
class EventSource:
    """Where one channel's events come from.

    Attributes:
        channel: The one that they are fitted in.
        node: The generating density, at the values `truth`.
        size: The mean number of events, or of their weights' sum.
        weights: For weighted data, how to draw weights.
        is_poisson: False for exactly that number.
    """

    channel: Channel
    node: Node
    truth: Array
    size: float
    weights: WeightModel | None
    is_poisson: bool

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_draw"}

    @functools.cached_property
    def _draw(self) -> Draw:
        names = self.channel.names
        return sampler_along(
            self.node, self.truth, names, reordered(self.node.frame.norm, self.node.names, names)
        )

    @functools.cached_property
    def bin_shares(self) -> Array:
        """And last, the share of the events that miss all bins."""
        assert self.channel.edges is not None
        shares = self.node.density(bins_of(self.channel.edges))(Values.at(self.truth)).value[0]
        if not shares.min() > -1e-12:
            raise InputError(
                f"cannot generate from {self.node.frame.label}: some of its bins are negative or NaN"
            )
        shares = np.maximum(shares, 0)
        is_whole = same_boxes(
            reordered(self.node.frame.norm, self.node.names, self.channel.names), self.channel.range.norm
        )
        return (
            np.append(shares / shares.sum(), 0) if is_whole else np.append(shares, max(1 - shares.sum(), 0))
        )

    def count(self, rng: np.random.Generator) -> int:
        """How many events to draw from the density."""
        mean = self.size if self.weights is None else self.weights.tries(self.size)
        return rng.poisson(mean) if self.is_poisson else round(mean)

    def datasets(self, counts: Sequence[int], generators: Generators) -> list[Dataset]:
        if self.channel.edges is not None:
            pairs = zip(counts, generators, strict=True)
            return [
                Counts.in_bins(rng.multinomial(n, self.bin_shares)[:-1].astype(float)) for n, rng in pairs
            ]
        fit_range, found = self.channel.range, []
        is_inside = not fit_range.is_cut_inside_norm and same_boxes(
            reordered(self.node.frame.norm, self.node.names, fit_range.names), fit_range.norm
        )
        for values, rng in zip(self._draw(counts, generators), generators, strict=True):
            events = Events(values) if self.weights is None else self.weights.weighted(values, self.size, rng)
            found.append(InMemory(events if is_inside else fit_range.select(events)))
        return found  # type: ignore[return-value]

    def share_in_range(self) -> float:
        """Of the density's events."""
        norm = reordered(self.node.frame.norm, self.node.names, self.channel.names)
        if same_boxes(norm, self.channel.range.norm) and not self.channel.range.is_cut_inside_norm:
            return 1.0
        plain = EventSource(self.channel, self.node, self.truth, self.size, None, False)
        (kept,) = plain.datasets([_ACCEPTANCE_EVENTS], [np.random.default_rng(0)])
        if not kept.totals.entries:
            raise InputError("the generator gives no event inside the fit range")
        return kept.totals.entries / _ACCEPTANCE_EVENTS


def weights_like(channel: Channel, dataset: Dataset) -> WeightModel | None:
    if not dataset.totals.is_weighted:
        return None
    if channel.edges is not None:
        raise InputError("toys of a binned fit need data without weights")
    if (chunks := dataset.chunks()) is None:
        raise InputError("toys need the events' weights, and an iterator cannot be read again")
    return WeightModel(Events.joined(list(chunks), len(channel.names)))


@dataclass(frozen=True, eq=False)
class Generator:
    """Experiments for a model.

    Attributes:
        truth: The values around which the constraints are measured.
        repeated: For each constraint, whether a toy measures it anew.
    """

    model: Model
    truth: Array
    sources: Sequence[EventSource]
    repeated: Sequence[bool]

    @classmethod
    def like(cls, model: Model, data: Data, truth: Array) -> Generator:
        """The whole real experiment again. One that is not extended keeps its number of events."""
        sources = []
        for channel, dataset in zip(model.channels, data.datasets, strict=True):
            size, weights = expected_total(channel, dataset, truth), weights_like(channel, dataset)
            sources.append(
                EventSource(
                    channel,
                    channel.node,
                    truth,
                    size,
                    weights,
                    channel.size is not None or weights is not None,
                )
            )
        return cls(model, truth, sources, [True] * len(model.constraints))

    @property
    def batch_size(self) -> int:
        if not self.model.differenced_places.isdisjoint(self.model.floating):
            return 1
        events = sum(
            len(source.bin_shares) if source.channel.edges else source.size for source in self.sources
        )
        return int(np.clip(_EVENTS_IN_A_BATCH / max(events, 1), 1, _MOST_TOYS_IN_A_BATCH))

    def experiments(self, generators: Generators) -> list[Data]:
        counts = np.array([[source.count(rng) for source in self.sources] for rng in generators])
        channels = [
            source.datasets(column.tolist(), generators)
            for source, column in zip(self.sources, counts.T, strict=True)
        ]
        return list(map(self.completed, zip(*channels, strict=True), generators))

    def completed(self, datasets: Sequence[Dataset], rng: np.random.Generator) -> Data:
        """These events, with the constraints measured anew."""
        pairs = zip(self.model.constraints, self.repeated, strict=True)
        measured = [term.repeated(self.truth, rng) if again else term.observed for term, again in pairs]
        return Data.of(self.model, datasets, measured)
