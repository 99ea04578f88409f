"""A cubic spline on the unit cube."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..multi_d.b_splines import BASIS, Patch

# The upper face of the cube belongs to the last interval.
_BELOW_ONE = 1 - 1e-15


@dataclass(frozen=True, eq=False)
class Surface:
    """Coefficients of B-splines. An axis of n equal intervals has n + 3."""

    coefficients: Array

    @property
    def intervals(self) -> int:
        return len(self.coefficients) - 3

    def __call__(self, u: Array) -> Array:
        patch = Patch(1.0, np.full(self.coefficients.ndim, -1), np.ascontiguousarray(self.coefficients))
        return patch(np.clip(u, 0, _BELOW_ONE) * self.intervals)

    def on_grid(self, positions: Sequence[Array]) -> Array:
        """At every combination of one position from each axis."""
        return along_axes(self.coefficients, [spline_matrix(u, self.intervals).T for u in positions])

    def on_lines(self, axis: int, others: Sequence[int], at: Array, positions: Array) -> Array:
        """Shape (lines, positions): along an axis, with the `others` at the rows of `at`."""
        lines = self.coefficients.transpose(*others, axis)[None]
        for column in at.T:
            factors = spline_matrix(column, self.intervals)
            if len(lines) == 1:
                lines = np.tensordot(factors, lines[0], 1)
            else:
                lines = np.einsum("ij,ij...->i...", factors, lines)
        return lines @ spline_matrix(positions, self.intervals).T


def spline_matrix(u: Array, intervals: int) -> Array:
    """Each B-spline, in a column, at each position."""
    first, across = np.divmod(np.clip(u, 0, _BELOW_ONE) * intervals, 1)
    matrix = np.zeros((len(u), intervals + 3))
    columns = first.astype(np.int64)[:, None] + np.arange(4)
    np.put_along_axis(matrix, columns, np.vander(across, 4, increasing=True) @ BASIS.T, axis=1)
    return matrix


def along_axes(values: Array, matrices: Sequence[Array]) -> Array:
    """Each axis of an array contracted with the rows of its matrix."""
    for matrix in matrices:
        # The new axis comes last, so after all of them the order is as it was.
        values = np.tensordot(values, matrix, (0, 0))
    return values


def cell_centres(cells: int) -> Array:
    return (np.arange(cells) + 0.5) / cells
