"""The choice of a lattice's spacing, by comparison with a finer one."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ..ranges import Range
from .piecewise_cubic import PiecewiseCubic

# The reference has at least so many panels, to find narrow structure of which no line shape has told.
_SEARCH_PANELS = 2**12
_MOST_PANELS = 2**18
# A lattice is kept until its error is this many times the tolerance, since a change means another fit.
_SLACK = 10
# Beside a tall narrow peak, the error may be at most this many tolerances of the local density.
_LOCAL_SLACK = 100
# A jump smeared with a jump gives a kink, where the error falls only in proportion to the step. Once the
# lattice is no longer cheap, such an error may be so many times larger, if its area is as many times smaller.
_KINK_SLACK = 50


class Spacing(NamedTuple):
    """The length of the lattice's cells, and of the panels in which line shapes are integrated."""

    step: float
    panel: float

    @property
    def parts(self) -> int:
        """Panels in a cell."""
        return max(math.ceil(self.step / self.panel - 1e-6), 1)


class Tabulator(abc.ABC):
    """Computes a PDF's curves at any spacing. It is made for the parameter values `row`.

    Attributes:
        limits: The range of the curves.
        length: Of the whole lattice, which may reach further.
        first_step: The spacing to try first.
        narrowest: The finest structure of which the line shapes have told.
        leeway: How far a peak may move before the lattice must be checked again.
        tolerance: The largest error wanted, as a share of the peak.
        most_cells: Beyond this the lattice is not refined.
        cheap_cells: Up to this, a finer lattice adds little to the cost of a fit.
    """

    row: Array
    limits: Range
    length: float
    first_step: float
    narrowest: float
    leeway: float
    tolerance = 5e-6
    most_cells = 2**18
    cheap_cells = 2**13

    @abc.abstractmethod
    def curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic: ...

    def test_curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        """The curves by which a spacing is judged."""
        return self.curves(row, spacing)

    def error_between_curves(self, row: Array, spacing: Spacing) -> float:
        """That of an interpolation from curve to curve, as a share of the peak. Most PDFs need none."""
        return 0.0

    def add_curves(self, spacing: Spacing) -> float:
        """Take as many curves as that interpolation needs, and return its error."""
        return 0.0


@dataclass(frozen=True)
class Plan:
    """A tabulator and its spacing. `error` is what was measured when that was chosen."""

    tabulator: Tabulator
    spacing: Spacing
    error: float

    def curves(self, row: Array) -> PiecewiseCubic:
        return self.tabulator.curves(row, self.spacing)

    def still_holds(self, fresh: Tabulator) -> bool:
        """Whether it is good at the parameter values for which `fresh` was made."""
        if fresh.length / self.spacing.step > 4 * fresh.most_cells:
            return False
        reference = _Reference(fresh, self.spacing)
        error = reference.distance(self.tabulator.test_curves(fresh.row, self.spacing))
        error = max(error, self.tabulator.error_between_curves(fresh.row, self.spacing))
        return error < max(_SLACK * fresh.tolerance, 2 * self.error)


def planned(tabulator: Tabulator) -> Plan:
    """The lattice for the tabulator's parameter values."""
    spacing, error = _converged(tabulator)
    if error > _SLACK * tabulator.tolerance:
        warn(
            f"the density is accurate only to {error:.1g} of its peak: "
            "the limits of its observables or of its resolution are too wide for its narrowest structure"
        )
    return Plan(tabulator, spacing, max(error, tabulator.add_curves(spacing)))


def _converged(tabulator: Tabulator) -> tuple[Spacing, float]:
    tolerance = tabulator.tolerance
    finest_step, finest_panel = tabulator.length / tabulator.most_cells, tabulator.length / _MOST_PANELS
    step = panel = _rounded(tabulator, tabulator.first_step)
    while True:
        spacing = Spacing(step, panel)
        reference = _Reference(tabulator, spacing)
        error = reference.distance(tabulator.test_curves(tabulator.row, spacing))
        if error < tolerance:
            return spacing, error
        # With the reference's panels, what is left of the error is due to the step.
        due_to_step = reference.distance(
            tabulator.test_curves(tabulator.row, Spacing(step, reference.spacing.panel))
        )
        if due_to_step > tolerance / 2 and step > finest_step:
            # The error of a cubic falls with the fourth power of the step.
            factor = np.clip((tolerance / due_to_step) ** 0.25, 1 / 8, 1 / 2)
            step = _rounded(tabulator, step * float(factor))
            panel = min(panel, step)
        elif error > 2 * due_to_step and panel > finest_panel:
            panel /= 2
        else:
            return spacing, error


def _rounded(tabulator: Tabulator, step: float) -> float:
    """Down to the range over a power of two, so that similar parameter values get the same lattice."""
    width = tabulator.limits[1] - tabulator.limits[0]
    step = max(step, tabulator.length / tabulator.most_cells)
    return width / 2 ** max(math.ceil(math.log2(width / step) - 1e-9), 0)


class _Reference:
    """The curves on a lattice that is finer than the given one."""

    def __init__(self, tabulator: Tabulator, spacing: Spacing) -> None:
        search = min(tabulator.length / _SEARCH_PANELS, tabulator.narrowest)
        # Not a half: a jump would be misplaced in the same way too often.
        panel = min(spacing.panel / 2.3, max(search, tabulator.length / _MOST_PANELS))
        self.spacing = Spacing(spacing.step / 2, panel)
        curves = tabulator.test_curves(tabulator.row, self.spacing)
        knots = curves.knots
        sizes = np.diff(knots)
        self._points = (knots[:-1] + 0.4 * sizes)[sizes > 1e3 * np.spacing(np.abs(knots[1:]))]
        self._values = self._read(curves)
        if not np.isfinite(self._values).all():
            raise InputError("the density is not finite at the present parameter values")
        envelope = np.abs(self._values).max(axis=0)
        if not envelope.max() > 0:
            raise InputError("the density is zero everywhere in the fit range")
        lengths = np.gradient(self._points)
        mean = np.average(envelope, weights=lengths)
        self._scale = np.minimum(envelope.max(), _LOCAL_SLACK * envelope + mean)
        self._weights = np.minimum(lengths / (1e-6 * spacing.step), 1)
        self._area_weights = lengths / (envelope @ lengths)
        self._is_cheap = tabulator.length / spacing.step <= tabulator.cheap_cells

    def distance(self, curves: PiecewiseCubic) -> float:
        """The largest difference, as a share of the peak."""
        difference = np.abs(self._read(curves) - self._values).max(axis=0)
        largest = (difference / self._scale * self._weights).max()
        if not self._is_cheap:
            largest = np.clip(_KINK_SLACK * difference @ self._area_weights, largest / _KINK_SLACK, largest)
        return float(np.nan_to_num(largest, nan=np.inf))

    def _read(self, curves: PiecewiseCubic) -> Array:
        return curves.every_value(self._points)
