"""What the templates of all dimensions share, and their modifiers."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...density.arrays import Array
from ..jets import Jet, Places, joined, union
from ..node import Node
from ..numbers import ONE, ZERO, Number, Vector, places_of
from ..values import Values
from .base_density import BaseDensity, Source
from .grid import CellSpline, Features, JoinedSplines
from .variations.shape_change import ShapeChange
from .variations.varied import Exponent, Varied

# A minimiser's wildest trial must not overflow.
_MOST_EXPONENT = 200.0


class Placement(NamedTuple):
    """A stretch by `scale` about `pivot`, then a shift."""

    shift: float = 0.0
    scale: float = 1.0
    pivot: float = 0.0

    def moved(self, z: Array | float) -> Array:
        return np.asarray((z - self.pivot) * self.scale + (self.pivot + self.shift))

    def unmoved(self, x: Array | float) -> Array:
        if self.scale == 1:
            return np.asarray(x - self.shift)
        return np.asarray((x - (self.pivot + self.shift)) * (1 / self.scale) + self.pivot)


@dataclass(frozen=True)
class Move:
    """The modifier that places one axis of a template."""

    shift: Number = ZERO
    scale: Number = ONE
    pivot: float = 0.0

    @property
    def places(self) -> Places:
        return places_of([self.shift, self.scale])

    def at(self, row: Array) -> Placement:
        return Placement(self.shift.at(row), self.scale.at(row), self.pivot)

    def unmoved(self, x: Array, values: Values) -> Jet:
        shift = self.shift.jet(values)
        if self.scale == ONE:
            return x - shift
        return (x - self.pivot - shift) / self.scale.jet(values) + self.pivot


@dataclass(frozen=True, eq=False)
class Tilt:
    """The modifier that multiplies a template by exp(coefficients · features).

    Attributes:
        base: The density when all coefficients are zero.
        features: Functions of the estimate's own coordinates.
        noise: The coefficients of what the samples of its variations leave uncertain.
    """

    base: BaseDensity
    features: CellSpline
    coefficients: Vector
    noise: Mapping[ShapeChange, Vector] = field(default_factory=dict)

    @property
    def places(self) -> Places:
        return union(self.coefficients.places, *(vector.places for vector in self.noise.values()))


class Factor:
    """All that multiplies a template, from its tilt and its variations: exp(coefficients · features)."""

    def __init__(self, tilt: Tilt | None, exponent: Exponent) -> None:
        splines = exponent.splines if tilt is None else [tilt.features, *exponent.splines]
        self.features: Features = splines[0] if len(splines) == 1 else JoinedSplines(splines)
        self._terms: list[Vector | Exponent] = [exponent] if exponent.splines else []
        if tilt is not None:
            self._terms.insert(0, tilt.coefficients)
        self.places = union(*(term.places for term in self._terms))
        self.differenced_places = exponent.differenced_places

    def coefficients(self, values: Values) -> Jet:
        return values.shared(self, lambda: joined([term.jet(values) for term in self._terms]))

    def at(self, row: Array) -> Array:
        return self.coefficients(Values.at(row)).value[0]


def tilt_factor(exponent: Jet) -> Jet:
    return exponent.with_value(np.minimum(exponent.value, _MOST_EXPONENT)).exp()


@dataclass(frozen=True, eq=False, kw_only=True)
class Template(Node):
    """An estimate, whose bounds stay where they are as it moves. Its names are in the order of its axes.

    Attributes:
        moves: One for each axis.
        axis_labels: Likewise.
        variations: Their changes of position and width are in `moves` too; see `with_variations`.
        is_anonymous: True if the user gave it no label.
    """

    source: Source
    moves: tuple[Move, ...]
    axis_labels: tuple[str, ...]
    tilt: Tilt | None = None
    variations: tuple[Varied, ...] = ()
    is_anonymous: bool = False

    @functools.cached_property
    def move_places(self) -> Places:
        return union(*(move.places for move in self.moves))

    @functools.cached_property
    def factor(self) -> Factor | None:
        exponent = Exponent(self.variations, {} if self.tilt is None else self.tilt.noise)
        return Factor(self.tilt, exponent) if self.tilt or exponent.splines else None

    @functools.cached_property
    def places(self) -> Places:
        return self.move_places if self.factor is None else union(self.move_places, self.factor.places)

    @property
    def differenced_places(self) -> Places:
        return () if self.factor is None else self.factor.differenced_places

    @property
    def base(self) -> BaseDensity:
        return self.source.base if self.tilt is None else self.tilt.base
