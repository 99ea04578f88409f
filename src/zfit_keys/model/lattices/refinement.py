"""A lattice, kept good as the parameters move. A fit holds one fixed, and checks it at the minimum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from .planning import Plan, Tabulator, planned

# A width that shrinks by this share raises the error by half, which the lattice's slack covers.
_RELATIVE_LEEWAY = 0.1
# Between points that have been checked, the nearest may be so many leeways away.
_LEEWAYS_BETWEEN = 3


class LatticeInput(NamedTuple):
    """A number on which a lattice depends: a place on the axis, a size, or possibly either."""

    value: float
    is_place: bool
    is_size: bool


class Lattice:
    """A plan, which never changes, and the values of the inputs at which it has been found good."""

    def __init__(self, plan: Plan, inputs: Sequence[LatticeInput]) -> None:
        self.plan, self._points = plan, _values(inputs)[None]
        self._as_place = np.where([entry.is_place for entry in inputs], plan.tabulator.leeway, np.inf)
        self._is_size = np.array([entry.is_size for entry in inputs], bool)

    def covers(self, inputs: Sequence[LatticeInput]) -> bool:
        """The box around the points is not enough: two widths may each be small, but not both at once."""
        points = self._points
        as_size = np.where(self._is_size, _RELATIVE_LEEWAY * np.abs(points), np.inf)
        leeway, distance = np.minimum(self._as_place, as_size), _values(inputs) - points
        in_box = (distance <= leeway).any(axis=0) & (distance >= -leeway).any(axis=0)
        return bool(in_box.all() and (np.abs(distance) <= _LEEWAYS_BETWEEN * leeway).all(axis=1).any())

    def extend(self, inputs: Sequence[LatticeInput]) -> None:
        self._points = np.vstack([self._points, _values(inputs)])


def lattice_for(
    present: Lattice | None, inputs: Sequence[LatticeInput], tabulator: Callable[[], Tabulator]
) -> Lattice:
    """The present one if it is good for these inputs, for which `tabulator` makes one. Else another."""
    with np.errstate(all="ignore"):
        if present is None:
            return Lattice(planned(tabulator()), inputs)
        if present.covers(inputs) or not np.isfinite(_values(inputs)).all():
            return present
        try:
            if not present.plan.still_holds(fresh := tabulator()):
                return Lattice(planned(fresh), inputs)
        except (InputError, ArithmeticError) as error:
            # A minimiser's trial values may be so wild that the lattice's size overflows.
            warn(f"a lattice could not be adapted to the present parameter values: {error}")
            return present
    present.extend(inputs)
    return present


def _values(inputs: Sequence[LatticeInput]) -> Array:
    return np.array([entry.value for entry in inputs], float)
