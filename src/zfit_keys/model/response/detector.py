"""The node of a response, through which other nodes fold their true distributions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ...density.models.response import ResponseModel
from ..jets import Jet, Places, joined, stacked
from ..lattices.context import Context
from ..lattices.line_shape import LineShape
from ..line_nodes import CalledShape, LineNode
from ..numbers import Vector
from ..ranges import Range
from ..simulated import Simulated
from ..templates.variations.interpolation import odd_and_even
from ..values import Evaluator, Values
from .folding import Folding

# A distribution may have this share where the simulation has no events, or that of so many pairs. A
# simulation of the very same distribution leaves about one pair's share beyond its last event.
_MOST_UNKNOWN, _UNKNOWN_PAIRS = 1e-3, 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(Simulated, LineNode):
    """`numbers` are the bias, the scale and each variation's parameter. Alone, it is the efficiency."""

    simulated: ResponseModel

    @property
    def differenced_places(self) -> Places:
        return ()

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return CalledShape(self.simulated.efficiencies).ending_at(self.simulated.bounds, context)

    def is_served_by(self, folding: Folding | None, row: Array) -> bool:
        bias, scale = (number.at(row) for number in self.numbers[:2])
        # No other nodes would help with a trial value that has no meaning.
        return folding is not None and (
            folding.suits(bias, scale) or not (np.isfinite(bias + scale) and scale > 0)
        )

    def folding(self, present: Folding | None, row: Array, limits: Range, is_even: bool = False) -> Folding:
        if present is not None and self.is_served_by(present, row):
            return present
        bias, scale = (number.at(row) for number in self.numbers[:2])
        return _folding(self.simulated, limits, float(bias), float(scale), is_even)

    def check_covers(self, shape: LineShape, limits: Range, name: str, is_first: bool) -> None:
        """Refuse a distribution with weight in the simulation's holes. Once a fit is under way, only warn."""
        holes = np.clip(self.simulated.holes, *limits)
        if not (holes[:, 1] > holes[:, 0]).any():
            return
        with np.errstate(all="ignore"):
            masses = np.abs(
                shape.masses(np.append(holes[:, 0], limits[0]), np.append(holes[:, 1], limits[1]))
            )
            shares = masses[:-1] / masses[-1]
        if not shares.sum() > max(_MOST_UNKNOWN, _UNKNOWN_PAIRS / self.simulated.effective_size):
            return
        lo, hi = holes[shares.argmax()]
        message = (
            f"{name} has {shares.max():.1%} of its weight at true values from {lo:.4g} to {hi:.4g}, "
            f"where the simulation of {self.sample_name} has no events: simulate them, or narrow its limits"
        )
        if self.simulated.efficiency is None:
            message += ". If events were generated there but none passed, give the response `generated`"
        if is_first:
            raise InputError(message)
        warn(message)

    def folder(self, folding: Folding, gathered: Evaluator) -> Callable[[Values], list[Jet]]:
        """From the gathered masses of some true curves to each one's density at the folding's nodes."""

        def arguments(values: Values) -> tuple[Jet, Jet, Jet | None]:
            bias, scale = (number.jet(values) for number in self.numbers[:2])
            errors = None if self.coefficients is None else self.coefficients.jet(values)
            if len(self.numbers) == 2:
                return bias, scale, errors
            still = Jet(np.zeros((1, self.simulated.error_count)))
            return bias, scale, joined([errors or still, odd_and_even(Vector(self.numbers[2:]), values)])

        def curves(values: Values) -> list[Jet]:
            masses = gathered(values)
            size = folding.gathering.size
            if masses.value.shape[1] == size:
                return [masses]
            return [masses.take(np.arange(size) + start) for start in range(0, masses.value.shape[1], size)]

        def folded(values: Values) -> list[Jet]:
            if len(values.rows_for(self.places)) == 1 and not values.moving(self.places):
                matrix = folding.matrix(*arguments(values))
                return [masses.mapped(matrix) for masses in curves(values)]
            members = map(values.member, range(len(values.rows)))
            found = [folding.folded(curves(member), *arguments(member)) for member in members]
            return list(map(stacked, zip(*found, strict=True)))

        latest: dict[Hashable, list[Jet]] = {}

        def shared(values: Values) -> list[Jet]:
            """The events and the normalisation ask in turn."""
            key = values.rows.tobytes(), values.varying
            if key not in latest:
                latest.clear()
                latest[key] = folded(values)
            return latest[key]

        return shared


# Each fit translates its PDFs anew, and the components of a sum share their response.
_folding = functools.lru_cache(maxsize=4)(Folding)
