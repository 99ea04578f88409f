"""The steps from a one-dimensional sample to its density: sort, choose bandwidths, sum, tabulate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..domain import Axis
from ..sample import Sample
from ..settings import Settings
from .auto import automatic_kernels
from .auto.ties import untied
from .bandwidth_rules import narrowest_width, rule_widths
from .cubic import Cubic
from .kernel_sum import KernelSum
from .points import MOST_POINTS, Points, finely_binned, gathered
from .table import Table
from .tabulation import tabulate

# A sum below zero by less than this share of its peak is not worth a note.
_NOTABLY_NEGATIVE = 1e-6
# Equal cells must each span so many representable numbers, and be so many times finer than any kernel.
_DOUBLES_PER_CELL = 2**8
_CELLS_PER_WIDTH = 400
# Moving the heaviest cell's events to its centre may change the density by this much, in units of 1/σ.
_CELL_TOLERANCE = 4e-5


@dataclass(frozen=True)
class Smoothed:
    """A density as factor · Σ kernels, and its table."""

    kernels: KernelSum
    factor: Cubic | None
    table: Table
    notes: tuple[str, ...]


def points_of(sample: Sample, settings: Settings) -> Points:
    """The events inside the bounds, sorted; a summary of them, if they are many and the rule allows it."""
    looks_for_ties = settings.bandwidth in ("auto", "robust")
    if settings.exact or looks_for_ties or len(sample.values) <= MOST_POINTS:
        values, weights = sample.inside(settings.axes)
        return Points.of_events(values[:, 0], weights)
    binned = _in_equal_cells(sample, settings)
    return gathered(sample.blocks(settings.axes)) if binned is None else binned


def smooth(points: Points, summary: Points, axis: Axis, settings: Settings) -> Smoothed:
    """Choose the widths, correct the bias where asked to, and tabulate."""
    mean, sigma = (points if settings.exact else summary).moments()
    if settings.bandwidth == "auto":
        kernels, factor, notes = automatic_kernels(points, summary, axis, settings)
    else:
        factor, notes = None, []
        if settings.bandwidth == "robust":
            # Equal values would pass for an infinitely narrow core.
            points, notes = untied(points if settings.exact else summary, axis)
        widths = rule_widths(points, axis, settings)
        kernels = KernelSum(points.x, points.weight / points.weight.sum(), widths, settings.kernel)
    curve = tabulate(kernels, axis)
    if curve.values.min() < -_NOTABLY_NEGATIVE * curve.values.max():
        lost = -np.minimum(curve.areas, 0).sum() / curve.cumulative[-1]
        notes.append(
            f"the weights sum below zero in places ({lost:.2g} of the area); the density is floored there"
        )
    if factor is not None:
        curve = curve.times(factor)
    return Smoothed(kernels, factor, Table.normalised(curve, axis, mean, sigma), tuple(notes))


def _in_equal_cells(sample: Sample, settings: Settings) -> Points | None:
    """The quick summary that needs no sort, if its cells are far finer than any kernel and hide no ties."""
    (axis,), ((low, high),) = settings.axes, sample.ranges
    low, high = max(low, axis.lo), min(high, axis.hi)
    if not high - low > _DOUBLES_PER_CELL * MOST_POINTS * np.spacing(max(abs(low), abs(high))):
        return None
    points = finely_binned(sample.blocks(settings.axes), low, high).without_zeros()
    if len(points) < 2 or not points.weight.sum() > 0:
        return None
    cell = points.extent[0]
    width = narrowest_width(points, settings)
    heaviest = np.abs(points.weight).max() / points.weight.sum()
    largest_change = heaviest * cell * points.moments()[1] / width**2
    return points if cell < width / _CELLS_PER_WIDTH and largest_change < _CELL_TOLERANCE else None
