"""Arrays that carry their first and second derivatives through arithmetic.

First derivatives are kept for every entry. Second ones would be too many, so a jet only knows how to add up
theirs with given weights, which is all that a likelihood needs.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..density.arrays import Array

Places: TypeAlias = tuple[int, ...]
"""The positions of some parameters in the model's vector, in ascending order."""
Operand: TypeAlias = "Jet | Array | float"


@functools.lru_cache(maxsize=4096)
def union(*groups: Places) -> Places:
    return tuple(sorted(set().union(*groups)))


@functools.lru_cache(maxsize=4096)
def index_of(part: Places, whole: Places) -> slice | Array:
    """Where some places stand among more. A slice, where one will do, spares NumPy a copy."""
    found = np.searchsorted(whole, part)
    is_run = len(found) and found[-1] - found[0] == len(found) - 1
    return slice(found[0], found[-1] + 1) if is_run else found


@dataclass
class SecondDerivatives:
    """A sum of them that is being added up, of shape (batch, places, places).

    Attributes:
        is_rough: True if mixed derivatives that need further evaluations of a density may be left out.
    """

    places: Places
    matrix: Array
    is_rough: bool = False

    def add(self, rows: Places, columns: Places, block: Array) -> None:
        down, across = index_of(rows, self.places), index_of(columns, self.places)
        if isinstance(down, np.ndarray) and isinstance(across, np.ndarray):
            down = down[:, None]
        self.matrix[:, down, across] += block

    def member(self, index: int) -> SecondDerivatives:
        """A view of one member of the batch."""
        return SecondDerivatives(self.places, self.matrix[index : index + 1], self.is_rough)


Bend: TypeAlias = Callable[[Array, SecondDerivatives], None]


class Jet:
    """An axis of length one stands for all members of the batch, or for all entries.

    Attributes:
        value: Shape (batch, entries).
        places: The parameters in which it has derivatives.
        slopes: Shape (batch, places, entries).
    """

    __slots__ = ("_bend", "places", "slopes", "value")
    # Makes `array * jet` call the jet's operator.
    __array_ufunc__ = None

    def __init__(
        self, value: Array, places: Places = (), slopes: Array | None = None, bend: Bend | None = None
    ) -> None:
        self.value, self.places, self._bend = value, places, bend
        self.slopes = np.empty((1, 0, value.shape[1])) if slopes is None else slopes

    @property
    def is_curved(self) -> bool:
        return self._bend is not None

    def bend(self, weights: Array, sums: SecondDerivatives) -> None:
        """Add the entries' second derivatives, each times its weight."""
        if self._bend is not None:
            is_single = self.value.shape[1] == 1 != weights.shape[1]
            self._bend(weights.sum(axis=1, keepdims=True) if is_single else weights, sums)

    def __add__(self, other: Operand) -> Jet:
        return total([self, as_jet(other)])

    def __mul__(self, other: Operand) -> Jet:
        return sum_of_products([(self, as_jet(other))])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Operand) -> Jet:
        return self + -other

    def __rsub__(self, other: Operand) -> Jet:
        return -self + other

    def __truediv__(self, other: Operand) -> Jet:
        return self * (other.power(-1) if isinstance(other, Jet) else 1 / other)

    def chained(self, value: Array, slope: Array | float, curvature: Array | float) -> Jet:
        """A function of each entry, from that function's value and its two derivatives there."""
        if not self.places:
            return Jet(value)
        slope = np.broadcast_to(slope, value.shape)

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            sums.add(self.places, self.places, outer_sum(self.slopes, self.slopes, weights * curvature))
            if self.is_curved:
                self.bend(weights * slope, sums)

        return Jet(value, self.places, self.slopes * slope[:, None], bend)

    def exp(self) -> Jet:
        value = np.exp(self.value)
        return self.chained(value, value, value)

    def log(self) -> Jet:
        return self.chained(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def power(self, exponent: float) -> Jet:
        x = self.value
        if not self.places:
            return Jet(x**exponent)
        curvature = 0.0 if exponent == 1 else exponent * (exponent - 1) * x ** (exponent - 2)
        return self.chained(x**exponent, exponent * x ** (exponent - 1), curvature)

    def clipped(self, lo: Array | float, hi: Array | float) -> Jet:
        value = np.clip(self.value, lo, hi)
        return (self * (value == self.value).astype(float)).with_value(value) if self.places else Jet(value)

    def with_value(self, value: Array) -> Jet:
        """The same derivatives."""
        return Jet(value, self.places, self.slopes, self._bend)

    def offset(self) -> Jet:
        """The distance from the present value: zero, but with the derivatives."""
        return self.with_value(np.zeros(self.value.shape))

    def linear(self, forward: Callable[[Array], Array], transposed: Callable[[Array], Array]) -> Jet:
        """A linear map of the entries. Both functions act on the last of three axes."""
        value = forward(self.value[:, None])[:, 0]
        if not self.places:
            return Jet(value)

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            self.bend(transposed(weights[:, None])[:, 0], sums)

        return Jet(value, self.places, forward(self.slopes), bend if self.is_curved else None)

    def through(self, matrix: Array) -> Jet:
        """Times matrices of shape (batch, old entries, new entries)."""
        return self.linear(lambda rows: rows @ matrix, lambda rows: rows @ matrix.swapaxes(1, 2))

    def mapped(self, matrix: sparse.csr_array) -> Jet:
        """By a matrix of shape (new entries, old entries)."""
        return self.linear(lambda rows: _applied(matrix, rows), lambda rows: _applied(matrix.T, rows))

    def take(self, index: Array) -> Jet:
        """The entries that an index of shape (n,) names."""
        size = self.value.shape[1]

        def scattered(rows: Array) -> Array:
            return np.array([np.bincount(index, row[0], size) for row in rows])[:, None]

        return self.linear(lambda rows: rows.take(index, axis=2), scattered)

    def summed(self, run: int | None = None) -> Jet:
        """The sum of each run of so many entries; by default of all."""
        length = self.value.shape[1] if run is None else run
        return self.linear(
            lambda rows: rows.reshape(*rows.shape[:2], -1, length) @ np.ones(length),
            lambda rows: rows.repeat(length, axis=2),
        )

    def widened(self, entries: int) -> Jet:
        """With so many entries, if it has a single one for all."""
        return self if self.value.shape[1] == entries else self * np.ones((1, entries))


def as_jet(operand: Operand) -> Jet:
    return operand if isinstance(operand, Jet) else Jet(np.array(operand, float, ndmin=2))


def total(terms: Sequence[Jet]) -> Jet:
    value = functools.reduce(operator.add, (term.value for term in terms))
    moving = [term for term in terms if term.places]
    if not moving:
        return Jet(value)
    curved = [term for term in moving if term.is_curved]

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for term in curved:
            term.bend(weights, sums)

    places = union(*(term.places for term in moving))
    slopes = _gathered(value, places, ((term.places, term.slopes) for term in moving))
    return Jet(value, places, slopes, bend if curved else None)


def sum_of_products(pairs: Sequence[tuple[Jet, Jet]]) -> Jet:
    value = functools.reduce(operator.add, (left.value * right.value for left, right in pairs))
    moving = [(jet, other) for pair in pairs for jet, other in (pair, pair[::-1]) if jet.places]
    if not moving:
        return Jet(value)
    curved = [(jet, other) for jet, other in moving if jet.is_curved]
    mixed = [(left, right) for left, right in pairs if left.places and right.places]

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for left, right in mixed:
            block = outer_sum(left.slopes, right.slopes, weights)
            sums.add(left.places, right.places, block)
            sums.add(right.places, left.places, block.swapaxes(1, 2))
        for jet, other in curved:
            jet.bend(weights * other.value, sums)

    places = union(*(jet.places for jet, _ in moving))
    terms = ((jet.places, jet.slopes * other.value[:, None]) for jet, other in moving)
    return Jet(value, places, _gathered(value, places, terms), bend if curved or mixed else None)


def joined(jets: Sequence[Jet]) -> Jet:
    """The entries of several, one after another."""
    if len(jets) == 1:
        return jets[0]
    ends = np.cumsum([0, *(jet.value.shape[1] for jet in jets)])
    runs = list(zip(jets, map(slice, ends[:-1], ends[1:]), strict=True))
    places = union(*(jet.places for jet in jets))
    value = np.empty((max(len(jet.value) for jet in jets), ends[-1]))
    slopes = np.zeros((len(value), len(places), ends[-1]))
    for jet, run in runs:
        value[:, run] = jet.value
        if jet.places:
            slopes[:, index_of(jet.places, places), run] = jet.slopes

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for jet, run in runs:
            jet.bend(weights[:, run], sums)

    return Jet(value, places, slopes, bend if any(jet.is_curved for jet in jets) else None)


def stacked(members: Sequence[Jet]) -> Jet:
    """A batch, from jets that each have one member and the same places."""
    if len(members) == 1:
        return members[0]

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for index, member in enumerate(members):
            member.bend(weights[min(index, len(weights) - 1), None], sums.member(index))

    value = np.concatenate([member.value for member in members])
    return Jet(value, members[0].places, np.concatenate([member.slopes for member in members]), bend)


def outer_sum(left: Array, right: Array, weights: Array) -> Array:
    """Σ weight · left · rightᵀ over the entries of two arrays of slopes."""
    if left.shape[2] == right.shape[2] == 1:
        weights = weights.sum(axis=1, keepdims=True)
    elif right.shape[2] == 1:
        return (left @ weights[:, :, None]) * right.swapaxes(1, 2)
    elif left.shape[2] == 1:
        return left * (right @ weights[:, :, None]).swapaxes(1, 2)
    return (left * weights[:, None]) @ right.swapaxes(1, 2)


def _gathered(value: Array, places: Places, terms: Iterable[tuple[Places, Array]]) -> Array:
    shape, slopes = (len(value), len(places), value.shape[1]), None
    is_borrowed = False
    for some, term in terms:
        if slopes is None and some == places and term.shape[2] == shape[2]:
            slopes, is_borrowed = term, True
            continue
        if slopes is None:
            slopes = np.zeros(shape)
        elif is_borrowed:
            slopes, is_borrowed = np.broadcast_to(slopes, shape).copy(), False
        slopes[:, index_of(some, places)] += term
    assert slopes is not None
    return slopes


def _applied(matrix: sparse.sparray, rows: Array) -> Array:
    flat = rows.reshape(-1, rows.shape[2])
    product = matrix @ flat[0] if len(flat) == 1 else np.ascontiguousarray((matrix @ flat.T).T)
    return product.reshape(*rows.shape[:2], matrix.shape[0])
