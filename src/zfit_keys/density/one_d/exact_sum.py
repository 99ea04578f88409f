"""The one-dimensional density as a direct sum over events: the reference for the table."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array, running_sum
from ..kernels import GAUSSIAN
from .cubic import Cubic, distinct_knots
from .kernel_sum import KernelSum
from .table import Table

# With more kernels than this, each one's kinks are too slight to need knots of the quadrature.
_MOST_KERNELS_WITH_KINKS = 3000
_QUADRATURE_NODES = 4
# Each correction of the inverse gains about four digits.
_INVERSE_CORRECTIONS = 4
_BELOW_ONE = 1 - 1e-16


class ExactSum:
    """max(factor · Σ kernels, floor), normalised on the axis.

    The table of the same density lends its knots to the quadrature and first guesses to the inverse,
    but no value.
    """

    def __init__(self, kernels: KernelSum, factor: Cubic | None, table: Table) -> None:
        self.kernels = kernels.with_images(table.axis)
        self.factor = factor
        self._table = table
        self._positive = bool(kernels.weights.min() > 0)
        self._closed_form = self._positive and factor is None
        if self._closed_form:
            self._start, end = self.kernels.cdf(np.array([table.axis.lo, table.axis.hi]))
            self.norm = float(end - self._start)
        else:
            self._knots = self._quadrature_knots()
            self._cumulative = running_sum(self._area(self._knots[:-1], self._knots[1:]))
            self.norm = float(self._cumulative[-1])

    def pdf(self, x: Array) -> Array:
        if not self._never_zero:
            return np.exp(self.logpdf(x))
        return np.where(self._inside(x), self._unnormalised(x) / self.norm, 0.0)

    def logpdf(self, x: Array) -> Array:
        if self._never_zero:
            log = self.kernels.gaussian_logpdf(x) + np.log(self._factor(x) / self.norm)
        else:
            log = np.log(np.maximum(self._unnormalised(x) / self.norm, np.exp(self._table.log_floor(x))))
            log -= self._table.beyond(x)
        return np.where(self._inside(x), log, -np.inf)

    def cdf(self, x: Array) -> Array:
        if self._closed_form:
            area = self.kernels.cdf(np.clip(x, self._table.axis.lo, self._table.axis.hi)) - self._start
        else:
            x = np.clip(x, self._knots[0], self._knots[-1])
            index = np.searchsorted(self._knots, x, side="right") - 1
            area = self._cumulative[index] + self._area(self._knots[index], x)
        return np.clip(area / self.norm, 0, 1)

    def ppf(self, q: Array) -> Array:
        # The table is so close that correcting its argument converges, and cannot leave the domain.
        asked = q
        for _ in range(_INVERSE_CORRECTIONS):
            reached = self.cdf(self._table.curve.inverse_integral(asked))
            asked = np.clip(asked + q - reached, TINY, _BELOW_ONE)
        return self._table.ppf(np.where((q == 0) | (q == 1), q, asked))

    @property
    def _never_zero(self) -> bool:
        return self._positive and self.kernels.kernel is GAUSSIAN

    def _inside(self, x: Array) -> Array:
        return self._table.axis.contains(x) & np.isfinite(x)

    def _factor(self, x: Array) -> Array:
        return np.ones(len(x)) if self.factor is None else np.maximum(self.factor(x), TINY)

    def _unnormalised(self, x: Array) -> Array:
        return np.maximum(self.kernels.pdf(x), 0) * self._factor(x)

    def _quadrature_knots(self) -> Array:
        knots, terms = self._table.curve.knots, self.kernels
        if terms.kernel is GAUSSIAN or len(terms.centres) > _MOST_KERNELS_WITH_KINKS:
            return knots
        kinks = terms.centres + np.outer([-1, 0, 1], terms.kernel.reach * terms.widths)
        return distinct_knots(np.union1d(knots, np.clip(kinks, knots[0], knots[-1])))

    def _area(self, start: Array, end: Array) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
        half = (end - start) / 2
        x = (start + half)[:, None] + half[:, None] * nodes
        return half * (self._unnormalised(x.ravel()).reshape(x.shape) @ weights)
