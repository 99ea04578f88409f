"""A weighted sum of one-dimensional kernels, evaluated term by term."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, log_sum_exp, run_starts, running_sum
from ..domain import Axis
from ..kernels import GAUSSIAN, UnitKernel
from .clusters import Clusters

# Half a megabyte of pairs stays in the cache.
_PAIRS_AT_ONCE = 2**16
# Kernels this close in position (in widths) and in the logarithm of the width act as one, to 1e-5.
_MERGE_DISTANCE = 1 / 24
_MERGE_LOG_WIDTH = 1 / 150
# A kernel with kinks must be so many times closer.
_MERGE_FACTOR_WITH_KINKS = 4
# A step of this size is sure to start a new group; a longer one would only waste digits.
_LONGEST_STEP = 1.5
# Folded into a closed axis, a kernel of so many lengths is flat, and any wider one is just the same.
_FLAT_WIDTH = 3
# Beyond this the square of a distance overflows.
_FARTHEST = 1e150


@dataclass(frozen=True)
class KernelSum:
    """Σ weight · K((x − centre) / width) / width."""

    centres: Array
    weights: Array
    widths: Array
    kernel: UnitKernel = GAUSSIAN

    def __getitem__(self, rows: Array) -> KernelSum:
        return KernelSum(self.centres[rows], self.weights[rows], self.widths[rows], self.kernel)

    def pdf(self, x: Array) -> Array:
        return self._over_pairs(x, lambda u, terms: self.kernel.pdf(u) @ self._heights(terms), np.add)

    def cdf(self, x: Array) -> Array:
        return self._over_pairs(x, lambda u, terms: self.kernel.cdf(u) @ self.weights[terms], np.add)

    def gaussian_logpdf(self, x: Array) -> Array:
        """The logarithm without underflow, for Gaussian kernels of positive weight."""

        def log_sum(u: Array, terms: slice) -> Array:
            return log_sum_exp(np.log(self._heights(terms)) - 0.5 * np.clip(u, -_FARTHEST, _FARTHEST) ** 2)

        return self._over_pairs(x, log_sum, np.logaddexp) - 0.5 * math.log(2 * math.pi)

    def with_images(self, axis: Axis) -> KernelSum:
        """With every mirrored or wrapped copy that reaches into the axis."""
        if not axis.mirrors and not axis.periodic:
            return self
        widths = np.minimum(self.widths, _FLAT_WIDTH * axis.length) if axis.closed else self.widths
        centres, source = axis.images(self.centres, self.kernel.reach * widths)
        return KernelSum(centres, self.weights[source], widths[source], self.kernel)

    def merged(self) -> KernelSum:
        """Fewer terms, each with the weight, mean and variance of the sorted neighbours it replaces."""
        positive = self.weights > 0
        if positive.all():
            parts = [_merged_neighbours(self)]
        else:
            parts = [_merged_neighbours(self[rows]) for rows in (positive, self.weights < 0) if rows.any()]
        centres, weights, variances = (np.concatenate(column) for column in zip(*parts, strict=True))
        return KernelSum(centres, weights, np.sqrt(variances), self.kernel)

    def _heights(self, terms: slice) -> Array:
        return self.weights[terms] / self.widths[terms]

    def _over_pairs(self, x: Array, reduce: Callable[[Array, slice], Array], combine: np.ufunc) -> Array:
        result = np.full(len(x), float(combine.identity))
        rows_at_once = max(1, _PAIRS_AT_ONCE // len(self.centres))
        for first_term in range(0, len(self.centres), _PAIRS_AT_ONCE):
            terms = slice(first_term, first_term + _PAIRS_AT_ONCE)
            for first_row in range(0, len(x), rows_at_once):
                rows = slice(first_row, first_row + rows_at_once)
                u = (x[rows, None] - self.centres[terms]) / self.widths[terms]
                result[rows] = combine(result[rows], reduce(u, terms))
        return result


def _merged_neighbours(kernels: KernelSum) -> Clusters:
    """Of kernels whose weights have one sign."""
    widths = kernels.widths
    narrower = np.minimum(widths[1:], widths[:-1])
    steps = (
        np.diff(kernels.centres) / _MERGE_DISTANCE + np.abs(np.diff(widths)) / _MERGE_LOG_WIDTH
    ) / narrower
    if kernels.kernel is not GAUSSIAN:
        steps *= _MERGE_FACTOR_WITH_KINKS
    group = running_sum(np.minimum(steps, _LONGEST_STEP)).astype(np.int64)
    return Clusters(kernels.centres, kernels.weights, widths * widths).merged(run_starts(group))
