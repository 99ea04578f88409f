"""A decay whose resolution is a response."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..decay.curves import TabulatedCurves
from ..decay.decay import Decay
from ..decay.rates import DecayRates, UntaggedRate
from ..jets import Jet, Places, union
from ..lattices.context import Context
from ..lattices.line_shape import LineShape
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.planning import Plan, Spacing, Tabulator
from ..line_nodes import CalledShape
from ..node import Node
from ..numbers import places_of
from ..quadrature import Grid
from ..values import Values
from .detector import Detector
from .folding import Folding

Folder = Callable[[Values], list[Jet]]

# True times so many widths beyond the fit range must still have been simulated.
_REACH = 4
# In widths of the response: the lifetime that stands for a prompt decay.
_PROMPT = 1e-5


class _Folder(Tabulator):
    """Gives the curves on the folding's own nodes."""

    def __init__(self, folding: Folding, make: Callable[[], Folder]) -> None:
        self.folding, self.make = folding, make

    def curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        return self.folding.curves(np.concatenate([kind.value for kind in self.make()(Values.at(row))]))


@dataclass(frozen=True, eq=False)
class _FoldedCurves(TabulatedCurves):
    folder: _Folder

    def _tables(self, values: Values) -> list[Jet]:
        return [
            kind.mapped(self.folder.folding.to_cubics) for kind in values.kept(self, self.folder.make)(values)
        ]


class _Prompt(LineShape):
    peaks = (0.0,)

    def __init__(self, lifetime: float) -> None:
        self._lifetime = lifetime

    def density(self, x: Array) -> Array:
        return np.exp(-np.abs(x) / self._lifetime) / self._lifetime


@dataclass(frozen=True, eq=False, kw_only=True)
class FoldedDecay(Decay):
    """It has no per-event error."""

    folding: Folding | None = None

    @property
    def differenced_places(self) -> Places:
        acceptance = self.part("acceptance")
        return union(self._physics_places, () if acceptance is None else acceptance.places)

    def adapted(self, row: Array) -> Node:
        detector, (lo, hi) = self._detector, self.limits
        below, above = _REACH * detector.simulated.shape.ridge(np.array(self.limits))[1]
        reach = (
            min(lo - below, hi if self.physics else -below),
            max(hi + above, lo if self.physics else above),
        )
        even = UntaggedRate(self._physics_at(row), self.one_sided) if self.physics else self._rates(row)
        detector.check_covers(even, reach, self.frame.label, self.folding is None)
        folding = detector.folding(self.folding, row, self.limits, is_even=True)
        if folding is self.folding and self.curves is not None:
            return self
        grid = Grid(lo, (hi - lo) / (len(folding.nodes) - 1), len(folding.nodes) - 1)
        folder = _Folder(folding, functools.partial(self._folder, folding))
        plan = Plan(folder, Spacing(grid.step, grid.step), 0.0)
        places = union(self._physics_places, detector.places)
        curves = _FoldedCurves(plan, grid, None, 1 + self._depends_on_flavour, places, self.limits, folder)
        return dataclasses.replace(self, folding=folding, curves=curves)

    def is_ready(self, row: Array) -> bool:
        return self.curves is not None and self._detector.is_served_by(self.folding, row)

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return CalledShape.of_table(self, row, context)

    @property
    def _detector(self) -> Detector:
        detector = self.part("resolution")
        assert isinstance(detector, Detector)
        return detector

    @property
    def _physics_places(self) -> Places:
        return places_of(list(self.physics.values()))

    def _folder(self, folding: Folding) -> Folder:
        return self._detector.folder(
            folding, folding.gathering.of_shapes(self, self._physics_places, self._rates)
        )

    def _rates(self, row: Array) -> LineShape:
        if self.physics:
            return DecayRates(self._physics_at(row), self.one_sided)
        return _Prompt(_PROMPT * self._detector.simulated.shape.ridge(np.zeros(1))[1][0])
