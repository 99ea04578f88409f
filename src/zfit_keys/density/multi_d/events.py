"""A multivariate sample inside its domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# A fuller histogram is stood in for by so many heavier events.
_MOST_SCATTERED = 2**21


@dataclass(frozen=True)
class WeightedEvents:
    """Values of shape (n, d), and weights that are not zero.

    In the summary of a long stream, an entry stands for `counts` events, whose squared weights add up to
    its entry in `variances`.
    """

    values: Array
    weights: Array
    variances: Array | None = None
    counts: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array | slice) -> WeightedEvents:
        if isinstance(rows, slice):
            values = self.values[rows]
        else:
            # This is several times faster than indexing the rows.
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            values = self.values.take(rows, axis=0)
        if self.variances is None or self.counts is None:
            return WeightedEvents(values, self.weights[rows])
        return WeightedEvents(values, self.weights[rows], self.variances[rows], self.counts[rows])

    @property
    def entries(self) -> int:
        return len(self) if self.counts is None else round(self.counts.sum())

    @property
    def squared_weights(self) -> Array:
        return self.weights**2 if self.variances is None else self.variances

    @property
    def own_parts(self) -> Array | float:
        """The part of each entry's weight that a typical one of its events has."""
        return 1.0 if self.variances is None else np.minimum(self.variances / self.weights**2, 1)

    @property
    def ndim(self) -> int:
        return self.values.shape[1]

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    @property
    def effective_size(self) -> float:
        return float(1 / (self.shares**2 * self.own_parts).sum())

    def sorted(self) -> WeightedEvents:
        """In an order that does not depend on the one that they came in."""
        ordered = self[np.argsort(self.values[:, 0])]
        if (np.diff(ordered.values[:, 0]) == 0).any():
            return self[np.lexsort((self.weights, *self.values.T[::-1]))]
        return ordered


def scattered(edges: list[Array], contents: Array, variances: Array) -> tuple[Array, Array]:
    """Weighted events with each bin's content and about its variance, strewn evenly inside it."""
    bins = np.nonzero(contents)
    effective = contents[bins] ** 2 / variances[bins]
    counts = np.maximum(np.round(effective * min(1, _MOST_SCATTERED / effective.sum())), 1).astype(np.int64)
    rng = np.random.default_rng(0)
    columns = [
        rng.uniform(np.repeat(along[index], counts), np.repeat(along[index + 1], counts))
        for along, index in zip(edges, bins, strict=True)
    ]
    return np.column_stack(columns), np.repeat(contents[bins] / counts, counts)
