"""Events that lie much closer together than a kernel is wide, merged into one kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Odd numbers without a pattern. With them a cell's indices and size become one 64-bit key.
_KEY_FACTORS = np.random.default_rng(0).integers(2**62, size=7) * 2 + 1
# A cell's index must fit an integer, however far a stray event lies.
_FARTHEST_CELL = 2.0**61


@dataclass(frozen=True)
class Clusters:
    """Events in whitened coordinates, alone or merged.

    Attributes:
        centres: The weighted mean of each cluster's events.
        shares: Their share of the sample's weight.
        own_parts: The part of that share which a typical one of them has.
        scatters: Their variance about the centre, averaged over the axes.
    """

    centres: Array
    shares: Array
    own_parts: Array | float = 1.0
    scatters: Array | float = 0.0

    def __len__(self) -> int:
        return len(self.shares)

    def kernel_widths(self, widths: Array | float) -> Array:
        """The widths with which one kernel has the variance of all the kernels that it stands for."""
        return np.broadcast_to(np.sqrt(widths**2 + self.scatters), len(self))

    def merged(self, sides: Array | float) -> tuple[Clusters, Array]:
        """Those merged that share a sign and a cube, and the new cluster of each.

        The cubes' `sides` are equal or at least half an octave apart.
        """
        sizes = np.round(2 * np.log2(sides / np.max(sides))).astype(np.int64)
        keys = sizes * _KEY_FACTORS[-1:] + (self.shares < 0)
        columns = np.ascontiguousarray(self.centres.T)
        for column, factor in zip(columns, _KEY_FACTORS, strict=False):
            cells = np.clip(np.floor(column / sides), -_FARTHEST_CELL, _FARTHEST_CELL)
            keys += cells.astype(np.int64) * factor
        labels = np.unique(keys, return_inverse=True)[1]
        shares = np.bincount(labels, self.shares)
        parts = self.shares / shares[labels]
        centres = [np.bincount(labels, parts * column) for column in columns]
        squares = sum((column - centre[labels]) ** 2 for column, centre in zip(columns, centres, strict=True))
        scatters = np.bincount(labels, parts * (squares / len(columns) + self.scatters))
        own_parts = np.bincount(labels, parts**2 * self.own_parts)
        return Clusters(np.column_stack(centres), shares, own_parts, scatters), labels
