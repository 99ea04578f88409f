"""A node's arguments: constants, parameters, and formulas of them."""

from __future__ import annotations

import abc
import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from .jets import Jet, Places, joined, total, union
from .values import Values

# In powers of α²: it meets |α| at ±1 with the same slope and curvature.
ROUNDED_ABS = (0, 15 / 8, -10 / 8, 3 / 8)


class Number(abc.ABC):
    """Two are equal if they are the same formula."""

    @property
    def is_differenced(self) -> bool:
        """True if its derivatives take further evaluations."""
        return False

    @property
    @abc.abstractmethod
    def places(self) -> Places: ...

    @abc.abstractmethod
    def at(self, row: Array) -> float: ...

    @abc.abstractmethod
    def jet(self, values: Values) -> Jet:
        """With one entry."""

    def changed(self, change: Callable[[Number], Number]) -> Number:
        """With a change applied to each of the numbers that it is a formula of."""
        return change(self)

    def degree(self, varying: frozenset[int]) -> float:
        """As a polynomial in these parameters; infinite if it is none."""
        return 0 if varying.isdisjoint(self.places) else math.inf


@dataclass(frozen=True)
class Constant(Number):
    value: float

    @property
    def places(self) -> Places:
        return ()

    def at(self, row: Array) -> float:
        return np.float64(self.value)

    def jet(self, values: Values) -> Jet:
        return self._jet

    @functools.cached_property
    def _jet(self) -> Jet:
        return Jet(np.full((1, 1), float(self.value)))


ZERO, ONE = Constant(0.0), Constant(1.0)


@dataclass(frozen=True)
class Parameter(Number):
    place: int

    @property
    def places(self) -> Places:
        return (self.place,)

    def at(self, row: Array) -> float:
        return row[self.place]

    def jet(self, values: Values) -> Jet:
        return values.jet((self.place,))

    def degree(self, varying: frozenset[int]) -> float:
        return self.place in varying


def _power(base: Jet, exponent: Jet) -> Jet:
    if exponent.places or len(exponent.value) > 1:
        return (base.log() * exponent).exp()
    return base.power(exponent.value[0, 0])


# For plain numbers, and for jets.
_OPERATIONS: dict[str, tuple[Callable[..., float], Callable[..., Jet]]] = {
    "add": (lambda *terms: sum(terms), lambda *terms: total(terms)),
    "subtract": (operator.sub, operator.sub),
    "multiply": (operator.mul, operator.mul),
    "divide": (operator.truediv, operator.truediv),
    "power": (operator.pow, _power),
    "exp": (np.exp, Jet.exp),
    "log": (np.log, Jet.log),
}


@dataclass(frozen=True)
class Operation(Number):
    """`name` is that of NumPy's function. A sum may have any number of terms."""

    name: str
    operands: tuple[Number, ...]

    @functools.cached_property
    def places(self) -> Places:
        return places_of(self.operands)

    @property
    def is_differenced(self) -> bool:
        return any(operand.is_differenced for operand in self.operands)

    def at(self, row: Array) -> float:
        return _OPERATIONS[self.name][0](*(operand.at(row) for operand in self.operands))

    def jet(self, values: Values) -> Jet:
        return _OPERATIONS[self.name][1](*(operand.jet(values) for operand in self.operands))

    def changed(self, change: Callable[[Number], Number]) -> Number:
        return Operation(self.name, tuple(operand.changed(change) for operand in self.operands))

    def degree(self, varying: frozenset[int]) -> float:
        degrees = [operand.degree(varying) for operand in self.operands]
        if self.name in ("add", "subtract"):
            return max(degrees)
        if self.name == "multiply" or (self.name == "divide" and not degrees[1]):
            return sum(degrees)
        return super().degree(varying)


def sum_of(terms: Sequence[Number]) -> Number:
    return Operation("add", tuple(terms))


def places_of(numbers: Sequence[Number]) -> Places:
    return union(*(number.places for number in numbers))


def row_of(numbers: Sequence[Number], row: Array) -> Array:
    return np.array([number.at(row) for number in numbers], float)


class Vector:
    """Several numbers as the entries of one jet."""

    def __init__(self, numbers: Sequence[Number]) -> None:
        self.numbers, self.places = tuple(numbers), places_of(numbers)
        self._plain = tuple(number.place for number in numbers if isinstance(number, Parameter))

    def at(self, row: Array) -> Array:
        return row[list(self._plain)] if len(self._plain) == len(self.numbers) else row_of(self.numbers, row)

    def jet(self, values: Values) -> Jet:
        if len(self._plain) == len(self.numbers):
            return values.jet(self._plain)
        return joined([number.jet(values) for number in self.numbers])
