"""Events, and the weighted points that stand for them in a sum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...density.arrays import Array


class Points(NamedTuple):
    """Points x with Σ weights · g(x) ≈ Σ w g(event) and Σ variances · g(x) ≈ Σ w² g(event)."""

    values: Array
    weights: Array
    variances: Array

    @classmethod
    def without_weight(cls, values: Array) -> Points:
        """Points at which only the density is wanted."""
        return cls(values, np.zeros(len(values)), np.zeros(len(values)))

    @classmethod
    def stacked(cls, members: Sequence[Points]) -> Points:
        """With a first axis for the members of a batch. The shorter ones are filled up with no weight."""
        longest = max((member.values for member in members), key=len)
        values, (weights, variances) = (
            np.tile(longest, (len(members), 1, 1)),
            np.zeros((2, len(members), len(longest))),
        )
        for index, member in enumerate(members):
            count = len(member.weights)
            values[index, :count], weights[index, :count], variances[index, :count] = member
        return cls(values, weights, variances)


class Events(NamedTuple):
    """One channel's events, of shape (n, d), and their weights."""

    values: Array
    weights: Array | None = None

    @classmethod
    def joined(cls, pieces: Sequence[Events], ndim: int) -> Events:
        if len(pieces) == 1:
            return pieces[0]
        values = np.concatenate([np.empty((0, ndim)), *(piece.values for piece in pieces)])
        if all(piece.weights is None for piece in pieces):
            return cls(values)
        return cls(
            values, np.concatenate([np.ones(len(x)) if weights is None else weights for x, weights in pieces])
        )

    def copied(self) -> Events:
        return Events(self.values.copy(), None if self.weights is None else self.weights.copy())

    def points(self) -> Points:
        """The events themselves. Those of weight zero are left out, since the model may vanish there."""
        if self.weights is None:
            ones = np.ones(len(self.values))
            return Points(self.values, ones, ones)
        values, weights = self if self.weights.all() else self.where(self.weights != 0)
        assert weights is not None
        return Points(values, weights, weights**2)

    def where(self, selection: Array) -> Events:
        return Events(self.values[selection], None if self.weights is None else self.weights[selection])


class Totals(NamedTuple):
    """The number of events, and the sums of the absolute values and of the squares of their weights."""

    entries: int = 0
    absolute: float = 0.0
    squares: float = 0.0
    is_weighted: bool = False

    @classmethod
    def of(cls, events: Events) -> Totals:
        count, weights = len(events.values), events.weights
        if weights is None:
            return cls(count, count, count)
        return cls(count, float(np.abs(weights).sum()), float(weights @ weights), bool((weights != 1).any()))

    def merged(self, other: Totals) -> Totals:
        return Totals(
            self.entries + other.entries,
            self.absolute + other.absolute,
            self.squares + other.squares,
            self.is_weighted or other.is_weighted,
        )

    @property
    def effective_size(self) -> float:
        return self.absolute / self.typical_weight

    @property
    def typical_weight(self) -> float:
        """The factor by which the likelihood overstates the information in the events."""
        return self.squares / self.absolute if self.absolute else 1.0
