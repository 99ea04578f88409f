"""The values of a model's parameters, for one evaluation or a batch of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar, cast

import numpy as np

from ..density.arrays import Array
from .jets import Jet, Places

Kept = TypeVar("Kept")


@dataclass
class Values:
    """Where to evaluate a model.

    Attributes:
        rows: Shape (batch, parameters).
        limits: Shape (2, parameters). No step for a derivative goes beyond them.
        varying: The places in which derivatives are wanted.
        memory: What nodes keep from one evaluation to the next, since they never change themselves.
    """

    rows: Array
    limits: Array
    varying: frozenset[int] = frozenset()
    memory: dict[Hashable, object] = field(default_factory=dict)
    _shared: dict[Hashable, Jet] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def at(cls, row: Array) -> Values:
        """One point, without derivatives."""
        return cls(row[None], np.full((2, len(row)), np.inf) * [[-1], [1]])

    @functools.cached_property
    def _differing(self) -> frozenset[int]:
        if len(self.rows) == 1:
            return frozenset()
        return frozenset(np.flatnonzero((self.rows != self.rows[0]).any(axis=0)).tolist())

    def rows_for(self, places: Places) -> Array:
        """A single row, if all agree in these places."""
        return self.rows[:1] if self._differing.isdisjoint(places) else self.rows

    def moving(self, places: Places) -> Places:
        return _among(places, self.varying)

    def member(self, index: int) -> Values:
        return self.moved_to(self.rows[min(index, len(self.rows) - 1), None])

    def moved_to(self, rows: Array) -> Values:
        return Values(rows, self.limits, self.varying, self.memory)

    def without_derivatives(self) -> Values:
        return Values(self.rows, self.limits, frozenset(), self.memory)

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        if key not in self.memory:
            self.memory[key] = make()
        return cast("Kept", self.memory[key])

    def shared(self, key: Hashable, make: Callable[[], Jet]) -> Jet:
        """A small jet that several parts of the model need at these values."""
        if key not in self._shared:
            self._shared[key] = make()
            self._shared[key].is_shared = True
        return self._shared[key]

    def jet(self, places: Places) -> Jet:
        """With one entry for each of these parameters."""
        return self.shared(places, lambda: self._parameters(places))

    def _parameters(self, places: Places) -> Jet:
        moving = self.moving(places)
        value = self.rows_for(places)[:, places]
        return Jet(value, moving, _selection(places, moving)) if moving else Jet(value)


Evaluator: TypeAlias = Callable[[Values], Jet]


@functools.lru_cache(maxsize=4096)
def _among(places: Places, varying: frozenset[int]) -> Places:
    return tuple(sorted(varying.intersection(places)))


@functools.lru_cache(maxsize=4096)
def _selection(places: Places, moving: Places) -> Array:
    return np.equal.outer(moving, places)[None].astype(float)


def remembered(compute: Callable[[Values], Kept], places: Places) -> Callable[[Values], Kept]:
    """While none of its parameters varies, it is computed anew only if one of them has another value."""
    latest: dict[bytes, Kept] = {}

    def recalled(values: Values) -> Kept:
        if values.moving(places):
            return compute(values)
        key = values.rows_for(places)[:, places].tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = compute(values)
        return latest[key]

    return recalled
