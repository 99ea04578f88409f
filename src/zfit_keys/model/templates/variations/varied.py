"""The variations of one template as its modifiers: factors on its yield, moves, and terms of its exponent."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....density.arrays import Array
from ...jets import Jet, joined, union
from ...numbers import Number, Operation, Vector, sum_of
from ...values import Values
from ..grid import CellSpline
from .interpolation import BetweenSides, Reweighted, odd_and_even
from .reweighting import Reweighting
from .shape_change import ShapeChange


@dataclass(frozen=True, eq=False)
class Varied:
    """One variation of one template.

    Attributes:
        name: That of its parameters.
        arguments: Its parameters.
        shape: None if it changes the rate alone.
        log_rate: The odd and the even part. With a function of the weights, the first is 1 if the yield
            follows them, and else 0.
    """

    name: str
    arguments: Vector
    shape: ShapeChange | Reweighting | None
    log_rate: tuple[float, float]

    @functools.cached_property
    def reweighted(self) -> Reweighted | None:
        return Reweighted(self.shape, self.arguments) if isinstance(self.shape, Reweighting) else None


def interpolated(variations: Sequence[Varied], parts: Sequence[Sequence[float] | Array]) -> list[Number]:
    """The sum of these variations' odd and even parts; no number at all if they are zero."""
    pairs = [(varied, part) for varied, part in zip(variations, parts, strict=True) if np.any(part)]
    alphas = Vector([varied.arguments.numbers[0] for varied, _ in pairs])
    return [BetweenSides(alphas, np.transpose([part for _, part in pairs]))] if pairs else []


def varied_yield(nominal: Number, variations: Sequence[Varied]) -> Number:
    sided = [varied for varied in variations if varied.reweighted is None]
    logs = interpolated(sided, [varied.log_rate for varied in sided])
    logs += [varied.reweighted for varied in variations if varied.reweighted and varied.log_rate[0]]
    return Operation("multiply", (nominal, Operation("exp", (sum_of(logs),)))) if logs else nominal


class Exponent:
    """The terms that variations add to a template's exponent, and their coefficients.

    Args:
        variations: Those of the template.
        noise: For each shape change, the coefficients of its noise. Without them it is taken as exact.
    """

    def __init__(self, variations: Sequence[Varied], noise: Mapping[ShapeChange, Vector]) -> None:
        changes = [(varied, varied.shape) for varied in variations if isinstance(varied.shape, ShapeChange)]
        changes = [(varied, change) for varied, change in changes if len(change.is_even)]
        self._alphas = Vector([varied.arguments.numbers[0] for varied, _ in changes])
        self._noise = Vector(
            [number for _, change in changes if change in noise for number in noise[change].numbers]
        )
        self._reweighted = [varied.reweighted for varied in variations if varied.reweighted]
        self.splines: list[CellSpline] = []
        # For the measured terms and for the noise: which entry of `odd_and_even` multiplies each.
        self._picks = []
        for is_noise in (False, True):
            entries: list[int] = []
            for index, (_, change) in enumerate(changes):
                if (chosen := (change.is_noise == is_noise) & (change in noise or not is_noise)).any():
                    self.splines.append(CellSpline(change.grid, change.functions[..., chosen]))
                    entries += list(index + len(changes) * change.is_even[chosen])
            self._picks.append(np.eye(2 * len(changes))[None][:, :, entries])
        self.splines += [
            CellSpline(rate.reweighting.grid, rate.reweighting.functions) for rate in self._reweighted
        ]
        self.differenced_places = union(*(rate.places for rate in self._reweighted))
        self.places = union(self._alphas.places, self._noise.places, self.differenced_places)

    def jet(self, values: Values) -> Jet:
        terms = []
        if self._alphas.numbers:
            both = odd_and_even(self._alphas, values)
            terms.append(both.through(self._picks[0]))
            if self._noise.numbers:
                terms.append(both.through(self._picks[1]) * self._noise.jet(values))
        return joined([*terms, *(rate.coefficients(values) for rate in self._reweighted)])
