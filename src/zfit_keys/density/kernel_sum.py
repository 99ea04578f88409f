"""A weighted sum of one-dimensional kernels, evaluated term by term."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, run_starts
from .domain import Axis
from .kernels import GAUSSIAN, UnitKernel

_PAIRS_AT_ONCE = 2**16
# Kernels this close in position (in widths) and in the logarithm of the width act as one.
_MERGE_DISTANCE = 1 / 24
_MERGE_LOG_WIDTH = 1 / 150


@dataclass(frozen=True)
class KernelSum:
    """Σ weight · K((x − centre) / width) / width."""

    centres: Array
    weights: Array
    widths: Array
    kernel: UnitKernel = GAUSSIAN

    def pdf(self, x: Array) -> Array:
        return self._over_pairs(x, lambda u, terms: self.kernel.pdf(u) @ self._heights(terms), np.add)

    def cdf(self, x: Array) -> Array:
        return self._over_pairs(x, lambda u, terms: self.kernel.cdf(u) @ self.weights[terms], np.add)

    def gaussian_logpdf(self, x: Array) -> Array:
        """The logarithm without underflow, for Gaussian kernels of positive weight."""

        def log_sum(u: Array, terms: slice) -> Array:
            logs = np.log(self._heights(terms)) - 0.5 * np.clip(u, -1e150, 1e150) ** 2
            top = logs.max(axis=1)
            return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))

        return self._over_pairs(x, log_sum, np.logaddexp) - 0.5 * math.log(2 * math.pi)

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

    def with_images(self, axis: Axis) -> KernelSum:
        """With every mirrored or wrapped copy that reaches into the axis."""
        if not axis.mirrors and not axis.periodic:
            return self
        # Folded into the axis from both sides, any wider kernel is just as flat.
        widths = np.minimum(self.widths, 3 * axis.length) if axis.closed else self.widths
        centres, source = axis.images(self.centres, self.kernel.reach * widths)
        return KernelSum(centres, self.weights[source], widths[source], self.kernel)

    def merged(self) -> KernelSum:
        """Fewer terms, each with the weight, mean and variance of the sorted neighbours it replaces."""
        signs = [self.weights > 0, self.weights < 0]
        if signs[0].all():
            parts = [self._merged_part(slice(None))]
        else:
            parts = [self._merged_part(rows) for rows in signs if rows.any()]
        centres, weights, widths = (np.concatenate(column) for column in zip(*parts, strict=True))
        return KernelSum(centres, weights, widths, self.kernel)

    def _merged_part(self, rows: Array | slice) -> tuple[Array, Array, Array]:
        x, weight, width = self.centres[rows], self.weights[rows], self.widths[rows]
        narrower = np.minimum(width[1:], width[:-1])
        steps = (np.diff(x) / _MERGE_DISTANCE + np.abs(np.diff(width)) / _MERGE_LOG_WIDTH) / narrower
        if self.kernel is not GAUSSIAN:
            steps *= 4
        starts = run_starts(np.append(0, np.cumsum(np.minimum(steps, 1.5))).astype(np.int64))
        offset = x - np.repeat(x[starts], np.diff(starts, append=len(x)))
        total = np.add.reduceat(weight, starts)
        mean = np.add.reduceat(weight * offset, starts) / total
        second = np.add.reduceat(weight * (offset * offset + width * width), starts) / total
        return x[starts] + mean, total, np.sqrt(second - mean * mean)
