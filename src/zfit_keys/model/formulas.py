"""The Gaussian and the exponential, which are in most models, with exact derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from ..density.arrays import Array
from .cells import Cells, Span
from .jets import Jet
from .lattices.context import Context
from .lattices.line_shape import LineShape
from .lattices.refinement import LatticeInput
from .node import Node
from .ranges import Range
from .values import Evaluator, Values

# Stands for an infinite limit.
_FAR = 1e100
# Below this, the derivatives of (eᵘ − 1) / u come from their series.
_SMALL_EXPONENT = 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class Gauss(Node):
    """`numbers` are the mean and the width."""

    is_differenced = False

    def _unnormalised(self, cells: Cells) -> Evaluator:
        (x,) = cells.values()

        def evaluate(values: Values) -> Jet:
            mean, width = (number.jet(values) for number in self.numbers)
            inverse = width.with_value(np.where(width.value > 0, width.value, np.nan)).power(-1)
            if not isinstance(x, Span):
                pull = (x - mean) * inverse
                height = np.exp(-0.5 * pull.value**2)
                return pull.chained(height, -pull.value * height, (pull.value**2 - 1) * height) * inverse
            lower, upper = ((np.clip(end, -_FAR, _FAR) - mean) * inverse for end in (x.lower, x.upper))
            # Mirrored into the upper tail, where the difference of two small numbers keeps its digits.
            side = np.where(lower.value + upper.value < 0, -1.0, 1.0)
            return _tail(lower, side) - _tail(upper, side)

        return evaluate

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return context.confined(_GaussShape(*(number.at(row) for number in self.numbers)))

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        mean, width = (number.at(row) for number in self.numbers)
        return [LatticeInput(mean, True, False), LatticeInput(width, False, True)]


def _tail(pull: Jet, side: Array) -> Jet:
    """Minus the integral of exp(−u²/2) up to the pull, apart from a constant."""
    height = np.exp(-0.5 * pull.value**2)
    area = side * erfc(side * pull.value / math.sqrt(2)) * math.sqrt(math.pi / 2)
    return pull.chained(area, -height, pull.value * height)


class _GaussShape(LineShape):
    def __init__(self, mean: float, width: float) -> None:
        self._mean, self._inverse_width = mean, 1 / width
        self.place_line(mean, abs(width))

    def density(self, x: Array) -> Array:
        pull = (x - self._mean) * self._inverse_width
        return np.exp(pull * pull * -0.5) * self._inverse_width

    def integral(self, limits: Sequence[Range]) -> float:
        pulls = (np.array(limits) - self._mean) * self._inverse_width
        tails = _tail(Jet(pulls), np.where(pulls.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)).value
        return np.sum(tails[:, 0] - tails[:, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Exponential(Node):
    """`numbers` holds the slope. Its limits are finite."""

    is_differenced = False

    def _unnormalised(self, cells: Cells) -> Evaluator:
        (x,), ((lo, hi),) = cells.values(), self.frame.hull

        def evaluate(values: Values) -> Jet:
            slope = self.numbers[0].jet(values)
            # Measured from the higher end, nothing overflows.
            rises = slope.value > 0
            top = np.where(rises, hi, lo)
            if not isinstance(x, Span):
                return (slope * (x - top)).exp()
            high, low = np.where(rises, x.upper, x.lower), np.where(rises, x.lower, x.upper)
            return (
                (slope * (high - top)).exp() * _mean_exponential(slope * (low - high)) * (x.upper - x.lower)
            )

        return evaluate

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return context.confined(_ExponentialShape(self.numbers[0].at(row), sum(self.frame.hull[0]) / 2))


def _mean_exponential(exponent: Jet) -> Jet:
    """(eᵘ − 1) / u."""
    u = exponent.value
    is_small = np.abs(u) < _SMALL_EXPONENT
    safe = np.where(u == 0, 1.0, u)
    value = np.where(u == 0, 1.0, np.expm1(safe) / safe)
    slope = np.where(is_small, 1 / 2 + u * (1 / 3 + u * (1 / 8 + u / 30)), (np.exp(u) - value) / safe)
    curvature = np.where(
        is_small, 1 / 3 + u * (1 / 4 + u * (1 / 10 + u / 36)), (np.exp(u) - 2 * slope) / safe
    )
    return exponent.chained(value, slope, curvature)


class _ExponentialShape(LineShape):
    def __init__(self, slope: float, centre: float) -> None:
        self._slope, self._centre = slope, centre

    def density(self, x: Array) -> Array:
        return np.exp((x - self._centre) * self._slope)
