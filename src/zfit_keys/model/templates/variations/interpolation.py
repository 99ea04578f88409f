"""How a variation depends on its parameters: α · odd + r(α) · even, with r = |α| but for its corner."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval

from ....density.arrays import Array
from ...differences import Differences
from ...jets import Jet, Places, joined
from ...numbers import ROUNDED_ABS, Number, Vector
from ...values import Evaluator, Values
from .reweighting import Reweighting

_CORNER = Polynomial(ROUNDED_ABS)(Polynomial([0, 0, 1]))
_CORNER_DERIVATIVES = np.array([np.pad(_CORNER.deriv(order).coef, (0, order)) for order in range(3)])


def odd_and_even(alphas: Vector, values: Values) -> Jet:
    """The numbers, followed by their rounded absolute values."""
    plain = alphas.jet(values)
    return values.shared((plain, "odd and even"), lambda: joined([plain, _rounded_abs(plain)]))


def _rounded_abs(alphas: Jet) -> Jet:
    inner = np.clip(alphas.value, -1, 1)
    value, slope, curvature = polyval(inner, _CORNER_DERIVATIVES.T)
    return alphas.chained(value + np.abs(alphas.value - inner), slope, curvature)


@dataclass(frozen=True, eq=False)
class BetweenSides(Number):
    """The sum over some variations. `parts` has shape (2, variations): the odd ones, and the even ones."""

    alphas: Vector
    parts: Array

    @property
    def places(self) -> Places:
        return self.alphas.places

    @property
    def is_differenced(self) -> bool:
        return any(number.is_differenced for number in self.alphas.numbers)

    def at(self, row: Array) -> float:
        return self.jet(Values.at(row)).value[0, 0]

    def jet(self, values: Values) -> Jet:
        return values.shared(
            self, lambda: odd_and_even(self.alphas, values).through(self.parts.reshape(1, -1, 1))
        )


@dataclass(frozen=True, eq=False)
class Reweighted(Number):
    """The log of the rate under a function's weights."""

    reweighting: Reweighting
    arguments: Vector

    @property
    def places(self) -> Places:
        return self.arguments.places

    @property
    def is_differenced(self) -> bool:
        return True

    def at(self, row: Array) -> float:
        return self._all_at(row)[0]

    def jet(self, values: Values) -> Jet:
        return self._all(values).take(np.array([0]))

    def coefficients(self, values: Values) -> Jet:
        found = self._all(values)
        return found.take(np.arange(1, found.value.shape[1]))

    def _all_at(self, row: Array) -> Array:
        return self.reweighting.at(tuple(self.arguments.at(row).tolist()))

    def _all(self, values: Values) -> Jet:
        evaluate: Evaluator = values.kept(
            (self, "differences"), functools.partial(Differences, self, self.places, self._all_at)
        )
        return evaluate(values)
