"""Nodes that hold curves which were fitted to a simulation: a response, or an efficiency."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Protocol

from .jets import Places, union
from .node import Node
from .numbers import Vector, places_of


class Curves(Protocol):
    """Their errors are independent changes of one standard deviation each."""

    @property
    def digest(self) -> str:
        """The same for all copies, which must move as one."""

    @property
    def error_count(self) -> int: ...

    @property
    def effective_size(self) -> float: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulated(Node):
    """Profiling gives it `coefficients`, which say how far each error has moved the curves.

    Attributes:
        sample_name: That of the simulation in tables.
    """

    simulated: Curves
    sample_name: str
    coefficients: Vector | None = None

    @functools.cached_property
    def places(self) -> Places:
        moved = () if self.coefficients is None else self.coefficients.places
        return union(places_of(self.numbers), moved, *(part.places for part in self.parts))
