"""A multivariate sample inside its domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Events:
    """Values of shape (n, d), and weights that are not zero."""

    values: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array | slice) -> Events:
        return Events(self.values[rows], self.weights[rows])

    @property
    def ndim(self) -> int:
        return self.values.shape[1]

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    @property
    def effective_size(self) -> float:
        return float(1 / (self.shares**2).sum())

    def sorted(self) -> Events:
        """In an order that does not depend on the one that they came in."""
        order = np.argsort(self.values[:, 0])
        if (np.diff(self.values[order, 0]) == 0).any():
            order = np.lexsort((self.weights, *self.values.T[::-1]))
        return self[order]
