"""The sample that a model keeps, and other samples that chance could have given in its place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array

# A spread of weights below this share of their mean is rounding error.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class Training:
    """The entries that a model was made from. An entry is one event, or several that were merged.

    Attributes:
        values: Shape (n, d).
        weights: Each entry's sum of weights.
        variances: Its sum of squared weights.
        counts: How many events it stands for.
        extents: In one dimension, the length of the stretch that they lie in; else zero.
        bootstrapped: Whether events were drawn with replacement, so that some are copies of others.
    """

    values: Array
    weights: Array
    variances: Array
    counts: Array
    extents: Array
    bootstrapped: bool = False

    @classmethod
    def of_events(cls, values: Array, weights: Array | None = None) -> Training:
        ones = np.broadcast_to(1.0, len(values))
        weights = ones if weights is None else weights
        return cls(
            values[:, None] if values.ndim == 1 else values,
            weights,
            weights**2,
            ones,
            np.broadcast_to(0.0, len(values)),
        )

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array | slice) -> Training:
        columns = (self.values, self.weights, self.variances, self.counts, self.extents)
        values, weights, variances, counts, extents = (column[rows] for column in columns)
        return Training(values, weights, variances, counts, extents, self.bootstrapped)

    @property
    def holds_events(self) -> bool:
        """False for a histogram or a summary, whose entries are not at the events' own values."""
        if self.values.shape[1] == 1:
            return not self.extents.any()
        return bool((self.counts == 1).all())

    def along(self, axes: Sequence[int]) -> Training:
        return replace(self, values=self.values[:, list(axes)])

    def as_single_events(self) -> Training:
        """Each entry as so many equal events as it counts."""
        rows = np.repeat(np.arange(len(self)), self.counts.astype(np.int64))
        single = Training.of_events(self.values[rows], (self.weights / self.counts)[rows])
        return replace(single, bootstrapped=self.bootstrapped)

    def with_counts(self, counts: Array, rng: np.random.Generator) -> Training:
        """The entries with `counts` events each in place of theirs. Those with none are dropped."""
        mean = self.weights / self.counts
        mean_square = self.variances / self.counts
        # A merged entry no longer knows its events' weights, only their spread.
        spread = np.where(self.counts > 1, np.sqrt(counts * np.maximum(mean_square - mean**2, 0)), 0)
        spread[spread < _LEAST_SPREAD * np.abs(mean)] = 0
        weights = counts * mean + spread * rng.standard_normal(len(self))
        changed = replace(self, weights=weights, variances=counts * mean_square, counts=counts.astype(float))
        return changed[counts > 0]

    def bootstrap_counts(self, rng: np.random.Generator) -> Array:
        """How often each entry is drawn when as many events are drawn again, with replacement."""
        total = self.counts.sum()
        return rng.multinomial(round(total), self.counts / total)

    def bootstrap(self, rng: np.random.Generator) -> Training:
        return replace(self.with_counts(self.bootstrap_counts(rng), rng), bootstrapped=True)

    def split_counts(self, parts: int, part: int, rng: np.random.Generator) -> Array:
        """How many of each entry's events go to one part. With equal generators, each goes to exactly one."""
        whole = np.diff(np.round(np.cumsum(self.counts)), prepend=0).astype(np.int64)
        if whole.max() == 1:
            return np.where(rng.integers(parts, size=len(whole)) == part, whole, 0)
        return rng.multinomial(whole, np.full(parts, 1 / parts))[:, part]
