"""Arrays that carry their first and second derivatives through arithmetic.

A jet remembers its inputs. A likelihood needs only weighted sums of the entries' derivatives, and those are
found by handing the weights back to the inputs. The first derivatives of every entry, which a Hessian needs
too, are computed only when they are asked for.
"""

from __future__ import annotations

import functools
import itertools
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

# Slopes that waited for a longer chain of inputs would exhaust Python's stack.
_DEEPEST = 50


@functools.lru_cache(maxsize=4096)
def union(*groups: Places) -> Places:
    return tuple(sorted(set().union(*groups)))


@functools.lru_cache(maxsize=4096)
def index_of(part: Places, whole: Places | None = None) -> slice | Array:
    """Where some places stand among more, or among all. A slice, where one will do, spares NumPy a copy."""
    found = np.array(part, np.intp) if whole is None else np.searchsorted(whole, part)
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


class FirstDerivatives:
    """A sum of them that is being added up, of shape (batch, parameters)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sum = np.zeros(shape)
        self._waiting: dict[Jet, Array] = {}

    def add(self, jet: Jet, weights: Array) -> None:
        """Those of each entry, times its weight. A jet that is shared waits until all its uses are known."""
        weights = jet.own(weights)
        if jet.is_shared:
            self._waiting[jet] = self._waiting[jet] + weights if jet in self._waiting else weights
        else:
            self._hand_back(jet, weights)

    def total(self) -> Array:
        while self._waiting:
            first = next(iter(self._waiting))
            self._hand_back(first, self._waiting.pop(first))
        return self._sum

    def _hand_back(self, jet: Jet, weights: Array) -> None:
        for source, back in jet.inputs:
            self.add(source, back * weights if isinstance(back, np.ndarray) else back(weights))
        if not jet.inputs:
            self._sum[:, index_of(jet.places)] += product(weights[:, None], jet.slopes.swapaxes(1, 2))[:, 0]


Bend: TypeAlias = Callable[[Array, SecondDerivatives], None]
Input: TypeAlias = tuple["Jet", Array | Callable[[Array], Array]]
"""A jet that another is made from. With it, the derivative of each of the other's entries in its own, or
else the function from weights on the other's entries to weights on its own."""


class Jet:
    """An axis of length one stands for all members of the batch, or for all entries.

    Args:
        value: Shape (batch, entries).
        places: The parameters in which it has derivatives.
        slopes: Shape (batch, places, entries), or a function that gives them.
        bend: Adds the second derivatives that it would have if its inputs had none.
        inputs: Those that have derivatives. Without any, the slopes are all that is known.

    Attributes:
        depth: The longest chain of inputs whose slopes may still have to be computed.
        factors: If it is one number times another jet, those two.
        is_shared: True if it is small, and many others are made from it.
    """

    __slots__ = (
        "_bend",
        "_slopes",
        "depth",
        "factors",
        "inputs",
        "is_curved",
        "is_shared",
        "places",
        "value",
    )
    # Makes `array * jet` call the jet's operator.
    __array_ufunc__ = None

    def __init__(
        self,
        value: Array,
        places: Places = (),
        slopes: Array | Callable[[], Array] | None = None,
        bend: Bend | None = None,
        inputs: Sequence[Input] = (),
    ) -> None:
        self.value, self.places, self._slopes, self._bend, self.inputs = value, places, slopes, bend, inputs
        self.is_curved, self.depth = bend is not None, 0
        for jet, _ in inputs:
            self.is_curved, self.depth = self.is_curved or jet.is_curved, max(self.depth, jet.depth + 1)
        if self.depth > _DEEPEST:
            self._slopes, self.depth = self.slopes, 0
        self.factors: tuple[Jet, Jet] | None = None
        self.is_shared = False

    @property
    def slopes(self) -> Array:
        if self._slopes is None:
            return np.empty((1, 0, self.value.shape[1]))
        if callable(self._slopes):
            self._slopes = self._slopes()
        return self._slopes

    def slopes_times(self, factor: Array) -> Array:
        """With a factor for each entry. A chain of functions of each entry needs only one such product."""
        if self.depth and len(self.inputs) == 1 and isinstance(slope := self.inputs[0][1], np.ndarray):
            return self.inputs[0][0].slopes_times(factor * slope)
        return self.slopes * factor[:, None]

    def bend(self, weights: Array, sums: SecondDerivatives) -> None:
        """Add the entries' second derivatives, each times its weight."""
        weights = self.own(weights)
        if self._bend is not None:
            self._bend(weights, sums)
        for source, back in self.inputs:
            if source.is_curved:
                source.bend(back * weights if isinstance(back, np.ndarray) else back(weights), sums)

    def own(self, weights: Array) -> Array:
        """A single entry that stands for many has the sum of their weights."""
        return weights.sum(axis=1, keepdims=True) if self.value.shape[1] == 1 != weights.shape[1] else weights

    def __add__(self, other: Operand) -> Jet:
        return total([self, as_jet(other)])

    def __mul__(self, other: Operand) -> Jet:
        pair = _regrouped(self, as_jet(other))
        found = sum_of_products([pair])
        found.factors = pair if pair[0].value.shape[1] == 1 < pair[1].value.shape[1] else None
        return found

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
        slope = np.broadcast_to(slope, value.shape) if np.shape(slope) != value.shape else np.asarray(slope)

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            sums.add(self.places, self.places, outer_sum(self.slopes, self.slopes, weights * curvature))

        return Jet(value, self.places, lambda: self.slopes_times(slope), bend, [(self, slope)])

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
        if not self.places:
            return Jet(value)
        return Jet(value, self.places, lambda: self.slopes, inputs=[(self, _same)])

    def offset(self) -> Jet:
        """The distance from the present value: zero, but with the derivatives."""
        return self.with_value(np.zeros(self.value.shape))

    def linear(self, forward: Callable[[Array], Array], transposed: Callable[[Array], Array]) -> Jet:
        """A linear map of the entries. Both functions act on the last of three axes."""
        value = forward(self.value[:, None])[:, 0]
        if not self.places:
            return Jet(value)
        inputs = [(self, lambda weights: transposed(weights[:, None])[:, 0])]
        return Jet(value, self.places, lambda: forward(self.slopes), inputs=inputs)

    def through(self, matrix: Array) -> Jet:
        """Times matrices of shape (batch, old entries, new entries)."""
        return self.linear(
            lambda rows: product(rows, matrix), lambda rows: product(rows, matrix.swapaxes(1, 2))
        )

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
    places = union(*(term.places for term in moving))

    def slopes() -> Array:
        return _gathered(value, places, ((term.places, term.slopes) for term in moving))

    return Jet(value, places, slopes, inputs=[(term, _same) for term in moving])


def sum_of_products(pairs: Sequence[tuple[Jet, Jet]]) -> Jet:
    pairs = list(itertools.starmap(_regrouped, pairs))
    value = functools.reduce(operator.add, (left.value * right.value for left, right in pairs))
    moving = [(jet, other) for pair in pairs for jet, other in (pair, pair[::-1]) if jet.places]
    if not moving:
        return Jet(value)
    places = union(*(jet.places for jet, _ in moving))
    mixed = [(left, right) for left, right in pairs if left.places and right.places]

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for left, right in mixed:
            block = outer_sum(left.slopes, right.slopes, weights)
            sums.add(left.places, right.places, block)
            sums.add(right.places, left.places, block.swapaxes(1, 2))

    def slopes() -> Array:
        terms = ((jet.places, jet.slopes_times(other.value)) for jet, other in moving)
        return _gathered(value, places, terms)

    inputs = [(jet, other.value) for jet, other in moving]
    return Jet(value, places, slopes, bend if mixed else None, inputs)


def joined(jets: Sequence[Jet]) -> Jet:
    """The entries of several, one after another."""
    if len(jets) == 1:
        return jets[0]
    ends = [0, *itertools.accumulate(jet.value.shape[1] for jet in jets)]
    runs = list(zip(jets, map(slice, ends[:-1], ends[1:]), strict=True))
    moving, places = [(jet, run) for jet, run in runs if jet.places], union(*(jet.places for jet in jets))
    value = np.empty((max(len(jet.value) for jet in jets), ends[-1]))
    for jet, run in runs:
        value[:, run] = jet.value

    def slopes() -> Array:
        found = np.zeros((len(value), len(places), ends[-1]))
        for jet, run in moving:
            found[:, index_of(jet.places, places), run] = jet.slopes
        return found

    inputs = [(jet, operator.itemgetter(np.s_[:, run])) for jet, run in moving]
    return Jet(value, places, slopes, inputs=inputs)


def stacked(members: Sequence[Jet]) -> Jet:
    """A batch, from jets that each have one member and the same places."""
    if len(members) == 1:
        return members[0]

    def bend(weights: Array, sums: SecondDerivatives) -> None:
        for index, member in enumerate(members):
            member.bend(weights[min(index, len(weights) - 1), None], sums.member(index))

    value = np.concatenate([member.value for member in members])
    return Jet(value, members[0].places, np.concatenate([member.slopes for member in members]), bend)


def product(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`. If all members share the matrix, one long product is quicker than many short ones."""
    if len(matrix) > 1 or len(rows) == 1:
        return rows @ matrix
    count = rows.shape[0] * rows.shape[1]
    return (rows.reshape(count, rows.shape[2]) @ matrix[0]).reshape(*rows.shape[:2], matrix.shape[2])


def outer_sum(left: Array, right: Array, weights: Array) -> Array:
    """Σ weight · left · rightᵀ over the entries of two arrays of slopes."""
    if left.shape[2] == right.shape[2] == 1:
        weights = weights.sum(axis=1, keepdims=True)
    elif right.shape[2] == 1:
        return (left @ weights[:, :, None]) * right.swapaxes(1, 2)
    elif left.shape[2] == 1:
        return left * (right @ weights[:, :, None]).swapaxes(1, 2)
    return (left * weights[:, None]) @ right.swapaxes(1, 2)


def _regrouped(left: Jet, right: Jet) -> tuple[Jet, Jet]:
    """Single numbers come first, and meet each other before they meet many entries with all their slopes."""
    if right.value.shape[1] == 1:
        left, right = right, left
    if left.value.shape[1] == 1 and right.places and right.factors is not None:
        return left * right.factors[0], right.factors[1]
    return left, right


def _same(weights: Array) -> Array:
    return weights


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
    found = matrix @ flat[0] if len(flat) == 1 else np.ascontiguousarray((matrix @ flat.T).T)
    return found.reshape(*rows.shape[:2], matrix.shape[0])
