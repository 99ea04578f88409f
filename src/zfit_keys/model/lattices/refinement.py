"""A PDF's lattice, kept good as the parameters move.

A graph holds its lattice as constants, so there are three ways to use one. Eager calls check it first.
Graphs traced inside `checked_lattices` get a lean one, which `Lattice.refine` checks after the fit. Any
other graph gets a generous one, and a guard that warns if even that is outgrown.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..._errors import InputError, warn
from ...bridge.gradients import is_recording
from ...density.arrays import Array
from ...pdf.numerics.checked_graphs import is_checked_graph
from ...pdf.numerics.plain_numbers import plain_numbers
from ...pdf.numerics.tensors import double
from .piecewise_cubic import PiecewiseCubic
from .planning import Plan, Tabulator, planned

# A width that shrinks by this share raises the error by half, which the lattice's slack covers.
_RELATIVE_LEEWAY = 0.1
# Between points that have been checked, the nearest may be so many leeways away.
_LEEWAYS_BETWEEN = 3


class LatticeInput(NamedTuple):
    """A number on which a lattice depends: a place on the axis, a size, or possibly either."""

    read: Callable[[], float]
    is_place: bool
    is_size: bool


class _Region:
    """A plan, and the values of the inputs at which it has been found good."""

    def __init__(self, plan: Plan, inputs: Sequence[LatticeInput], values: Array) -> None:
        self.plan, self._points = plan, values[None]
        self._as_place = np.where([own.is_place for own in inputs], plan.tabulator.leeway, np.inf)
        self._is_size = np.array([own.is_size for own in inputs], bool)

    def covers(self, values: Array) -> bool:
        """The box around the points is not enough: two widths may each be small, but not both at once."""
        as_size = np.where(self._is_size, _RELATIVE_LEEWAY * np.abs(self._points), np.inf)
        leeway, distance = np.minimum(self._as_place, as_size), values - self._points
        in_box = (distance <= leeway).any(axis=0) & (distance >= -leeway).any(axis=0)
        return bool(in_box.all() and (np.abs(distance) <= _LEEWAYS_BETWEEN * leeway).all(axis=1).any())

    def extend(self, values: Array) -> None:
        self._points = np.vstack([self._points, values])


class Lattice:
    """The plans of one PDF.

    Args:
        tabulator: Makes one for the present parameter values; a generous one if given True.
        inputs: All that the lattice depends on.

    Attributes:
        version: Counts the changes of the lattice that checked graphs get.
    """

    def __init__(self, tabulator: Callable[[bool], Tabulator], inputs: Sequence[LatticeInput]) -> None:
        self._tabulator, self._inputs = tabulator, inputs
        self.version = 0
        self._is_looked_after = False
        with plain_numbers():
            self._checked = self._eager = self._new_region(generous=False)
        self._generous: _Region | None = None

    def curves(self) -> PiecewiseCubic:
        """With coefficients that are a tensor."""
        if tf.executing_eagerly() and not is_recording():
            curves = self.plain_curves()
        else:
            curves = self._plan().curves()
        return replace(curves, coefficients=double(curves.coefficients))

    def plain_curves(self) -> PiecewiseCubic:
        """At the present parameter values, without a gradient."""
        with plain_numbers():
            curves = self._plan().curves()
        return replace(curves, knots=np.asarray(curves.knots), coefficients=np.asarray(curves.coefficients))

    def _plan(self) -> Plan:
        if tf.executing_eagerly():
            self._eager = self._adapted(self._eager, generous=False)
            return self._eager.plan
        # A lattice that is hidden inside a user's PDF is never refined.
        if is_checked_graph() and self._is_looked_after:
            return self._checked.plan
        self._generous = self._adapted(self._generous, generous=True)
        return self._generous.plan

    def refine(self) -> bool:
        """Adapt the lattice of checked graphs to the present parameter values. True if it changed."""
        self._is_looked_after = True
        before = self._checked
        self._checked = self._adapted(before, generous=False)
        if self._checked is before:
            return False
        self._eager = self._checked
        self.version += 1
        return True

    def _values(self) -> Array:
        return np.array([own.read() for own in self._inputs], float)

    def _new_region(self, generous: bool) -> _Region:
        return _Region(planned(self._tabulator(generous)), self._inputs, self._values())

    def _adapted(self, region: _Region | None, generous: bool) -> _Region:
        """The region, or a new one if its plan fails at the present values."""
        values = self._values()
        if region is not None and region.covers(values):
            return region
        if not np.isfinite(values).all():
            return region or self._checked
        try:
            with plain_numbers():
                if region is None or generous or not region.plan.still_holds(self._tabulator(False)):
                    return self._new_region(generous)
        except (InputError, ArithmeticError) as error:
            # A minimiser's trial values may be so wild that the lattice's size overflows.
            warn(f"a lattice could not be adapted to the present parameter values: {error}")
            return region or self._checked
        region.extend(values)
        return region
