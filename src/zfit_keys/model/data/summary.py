"""Events in one dimension, summarised by their first four moments in each of many equal cells.

Those moments fix a two-point Gauss rule in every cell, whose sum equals the sum over the events for any
function that is cubic there. Its nodes lie among the events, and it is exact for a cell with two values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from .events import Points

_MOMENTS = 4
_POSITIVE, _NEGATIVE, _SQUARED = range(3)
# Blocks of this many events stay in the processor's cache through all the passes over them.
_BLOCK = 2**15
# A variance below this, in squared cell widths, is rounding: the cell holds a single value.
_SINGLE_VALUE = 1e-11


@dataclass(frozen=True)
class Summary:
    """Sums of w uᵏ for k = 0 to 3, where u runs from 0 to 1 across a cell.

    Attributes:
        lo: Where the first cell begins.
        hi: Where the last one ends.
        sums: Shape (3, 4, cells): for the positive weights, for the size of the negative ones, and for the
            squares of all. A Gauss rule needs weights of one sign.
    """

    lo: float
    hi: float
    sums: Array

    @classmethod
    def of(cls, x: Array, weights: Array | None, lo: float, hi: float, cells: int) -> Summary:
        """Of events between lo and hi."""
        sums, size = np.zeros((3, _MOMENTS, cells)), max(_BLOCK, 4 * cells)
        for start in range(0, len(x), size):
            offset = x[start : start + size] - lo
            offset *= cells / (hi - lo) if hi > lo else 0
            cell = offset.astype(np.intp)
            np.minimum(cell, cells - 1, out=cell)
            offset -= cell
            if weights is None:
                _add(sums[_POSITIVE], cell, offset, None)
                continue
            block = weights[start : start + size]
            _add(sums[_POSITIVE], cell, offset, np.maximum(block, 0))
            _add(sums[_SQUARED], cell, offset, block**2)
            negative = np.flatnonzero(block < 0)
            _add(sums[_NEGATIVE], cell[negative], offset[negative], -block[negative])
        if weights is None:
            sums[_SQUARED] = sums[_POSITIVE]
        return cls(lo, hi, sums)

    def merged(self, other: Summary) -> Summary:
        """Of the events of both, which have the same cells."""
        return Summary(self.lo, self.hi, self.sums + other.sums)

    def points(self, cells: int, weighted: bool) -> Points:
        """The Gauss rule on so many cells, a divisor of the number kept."""
        x, weights = self._rule(self.sums[_POSITIVE], cells)
        if not weighted:
            return Points(x[:, None], weights, weights)
        (x_negative, negative), (x_squared, squared) = (
            self._rule(self.sums[k], cells) for k in (_NEGATIVE, _SQUARED)
        )
        return Points(
            np.concatenate([x, x_negative, x_squared])[:, None],
            np.concatenate([weights, -negative, np.zeros(len(squared))]),
            np.concatenate([np.zeros(len(x) + len(negative)), squared]),
        )

    def _rule(self, sums: Array, cells: int) -> tuple[Array, Array]:
        sums = _coarser(sums, cells)
        filled = np.flatnonzero(sums[0])
        total, (mean, second, third) = sums[0, filled], sums[1:, filled] / sums[0, filled]
        variance = second - mean**2
        single = variance < _SINGLE_VALUE
        variance[single] = 1
        # The nodes are the roots of the quadratic that is orthogonal to 1 and u.
        lean = (third - mean * (3 * second - 2 * mean**2)) / (2 * variance)
        reach = np.sqrt(lean**2 + variance)
        shares = np.array([1 + lean / reach, 1 - lean / reach]) / 2
        offsets = np.array([lean - reach, lean + reach])
        offsets[:, single] = 0
        position = filled + np.clip(mean + offsets, 0, 1)
        x = np.minimum(self.lo + position * ((self.hi - self.lo) / cells), self.hi)
        return x.ravel(), (shares * total).ravel()


def _add(sums: Array, cell: Array, offset: Array, weights: Array | None) -> None:
    cells = sums.shape[1]
    sums[0] += np.bincount(cell, weights, cells)
    term = offset.copy() if weights is None else offset * weights
    sums[1] += np.bincount(cell, term, cells)
    for power in range(2, _MOMENTS):
        term *= offset
        sums[power] += np.bincount(cell, term, cells)


def _coarser(sums: Array, cells: int) -> Array:
    """Neighbouring cells joined. In the j-th of n, the new u is (j + u) / n, whose powers are binomials."""
    joined = sums.shape[1] // cells
    if joined == 1:
        return sums
    place, grouped = np.arange(joined, dtype=float), sums.reshape(_MOMENTS, cells, joined)
    return np.array(
        [
            sum(math.comb(new, old) * (grouped[old] @ place ** (new - old)) for old in range(new + 1))
            / joined**new
            for new in range(_MOMENTS)
        ]
    )
