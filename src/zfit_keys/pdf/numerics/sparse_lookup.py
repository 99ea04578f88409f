"""Interpolation in a table that depends on parameters, at events that do not.

The interpolation is then a fixed sparse matrix. SciPy multiplies by it several times faster than
TensorFlow gathers the entries, and the gradient is a product with its transpose.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import sparse

from ...bridge.gradients import with_gradient
from ...density.arrays import Array

# For positions along one axis, the first of four neighbouring entries and their weights, of shape (n, 4).
# With True, the weights give the derivative along that axis.
Stencil = Callable[[Array, bool], tuple[Array, Array]]
# Enough for the channels of a simultaneous fit. An event takes 200 bytes.
_MATRICES_KEPT, _EVENTS_KEPT = 32, 2**21


@dataclass(frozen=True)
class TableAxis:
    size: int
    stencil: Stencil


class SparseLookup:
    """Reads tables with the given axes, and remembers its matrices for the latest sets of events."""

    def __init__(self, axes: Sequence[TableAxis]) -> None:
        self._axes = axes
        self._entries = int(np.prod([axis.size for axis in axes]))
        self._kept: list[tuple[list[Array], sparse.csr_array]] = []
        self._lock = threading.Lock()

    def __call__(self, tables: tf.Tensor, columns: Sequence[tf.Tensor]) -> tf.Tensor:
        """Shape (tables, n), from `tables` of shape (tables, entries) and a column for each axis."""

        def gradient(upstream: tf.Tensor) -> list[tf.Tensor]:
            # Events seldom depend on a parameter, and then a graph drops their slopes uncomputed.
            slopes = [self._product(tables, columns, slope_along=axis) for axis in range(len(columns))]
            of_events = [tf.reduce_sum(upstream * slope, axis=0) for slope in slopes]
            return [self._linear(upstream, columns, transposed=True), *of_events]

        return with_gradient(self._product(tables, columns), [tables, *columns], gradient)

    def _linear(self, rows: tf.Tensor, columns: Sequence[tf.Tensor], transposed: bool) -> tf.Tensor:
        """The product, which can be differentiated any number of times."""
        value = self._product(rows, columns, transposed)
        return with_gradient(
            value, [rows], lambda upstream: [self._linear(upstream, columns, not transposed)]
        )

    def _product(
        self,
        rows: tf.Tensor,
        columns: Sequence[tf.Tensor],
        transposed: bool = False,
        slope_along: int | None = None,
    ) -> tf.Tensor:
        def multiplied(rows: Array, *columns: Array) -> Array:
            matrix = self._remembered(columns) if slope_along is None else self._matrix(columns, slope_along)
            matrix = matrix.T if transposed else matrix
            return np.array([matrix @ row for row in rows])

        inputs = [tf.stop_gradient(tensor) for tensor in (rows, *columns)]
        found = tf.numpy_function(multiplied, inputs, tf.float64, stateful=False)
        found.set_shape([rows.shape[0], self._entries if transposed else columns[0].shape[0]])
        return found

    def _remembered(self, columns: Sequence[Array]) -> sparse.csr_array:
        with self._lock:
            for known, matrix in self._kept:
                if all(map(_is_same, known, columns)):
                    return matrix
            self._kept.insert(0, ([column.copy() for column in columns], self._matrix(columns)))
            events = np.cumsum([len(known[0]) for known, _ in self._kept])
            allowed = max(_EVENTS_KEPT, 2 * len(columns[0]))
            del self._kept[min(int(np.count_nonzero(events <= allowed)), _MATRICES_KEPT) :]
            return self._kept[0][1]

    def _matrix(self, columns: Sequence[Array], slope_along: int | None = None) -> sparse.csr_array:
        first: Array = np.zeros(1)
        offsets: Array = np.zeros(1, np.int32)
        factors = []
        for place, (axis, column) in enumerate(zip(self._axes, columns, strict=True)):
            own_first, own_weights = axis.stencil(column, place == slope_along)
            first = first * axis.size + own_first
            offsets = (offsets[:, None] * axis.size + np.arange(4, dtype=np.int32)).ravel()
            factors.append(own_weights)
        weights = functools.reduce(_outer_rows, factors)
        entries = np.clip(first, 0, self._entries - offsets[-1] - 1).astype(np.int32)[:, None] + offsets
        starts = np.arange(
            0, weights.size + 1, len(offsets), dtype=np.int32 if weights.size < 2**31 else np.int64
        )
        return sparse.csr_array((weights.ravel(), entries.ravel(), starts), (len(weights), self._entries))


def _outer_rows(a: Array, b: Array) -> Array:
    return np.einsum("ni,nj->nij", a, b).reshape(len(a), a.shape[1] * b.shape[1])


def _is_same(a: Array, b: Array) -> bool:
    return np.array_equal(a[:8], b[:8]) and np.array_equal(a, b)
