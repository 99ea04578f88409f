"""Numbers that carry their first and second derivatives through arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...density.arrays import Array
from ..typing import Expansion


class Jet(NamedTuple):
    """A value with its gradient and Hessian in all parameters."""

    value: float
    gradient: Array
    hessian: Array

    @classmethod
    def constant(cls, value: float, size: int) -> Jet:
        return cls(np.float64(value), np.zeros(size), np.zeros((size, size)))

    @classmethod
    def of(cls, expansion: Expansion, selection: Array) -> Jet:
        """A function of a few arguments; `selection` holds the gradient of each argument in a row."""
        value, gradient, hessian = expansion
        return cls(np.float64(value), gradient @ selection, selection.T @ hessian @ selection)

    def plus(self, other: Jet) -> Jet:
        return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def negated(self) -> Jet:
        return Jet(-self.value, -self.gradient, -self.hessian)

    def times(self, other: Jet) -> Jet:
        cross = np.outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    def inverse(self) -> Jet:
        return self._chained(1 / self.value, -1 / self.value**2, 2 / self.value**3)

    def exp(self) -> Jet:
        value = np.exp(self.value)
        return self._chained(value, value, value)

    def _chained(self, value: float, slope: float, curvature: float) -> Jet:
        square = np.outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, slope * self.hessian + curvature * square)


def total(jets: Sequence[Jet]) -> Jet:
    result = jets[0]
    for jet in jets[1:]:
        result = result.plus(jet)
    return result
