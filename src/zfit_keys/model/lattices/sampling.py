"""A line shape as cubics through its values: for PDFs whose formula is costly at every event."""

from __future__ import annotations

from collections.abc import Callable

from ...pdf.numerics.tensors import Range
from .line_shape import LineShape
from .panels import TO_INTERPOLATE, Grid, cubics_through
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing, Tabulator

_FEWEST_CELLS = 512


def interpolant(shape: LineShape, grid: Grid) -> PiecewiseCubic:
    """On the grid's cells, which are cut further at the shape's jumps and around its peaks."""
    panels = shape.panels(grid, TO_INTERPOLATE)
    x, _ = panels.nodes()
    return PiecewiseCubic(
        panels.edges, cubics_through(shape.density(x)), grid.step if panels.is_even else None
    )


class ShapeTabulator(Tabulator):
    """Tabulates what `shape` gives at each call."""

    def __init__(self, shape: Callable[[], LineShape], limits: Range, generous: bool) -> None:
        self._shape, self.limits, self.generous = shape, limits, generous
        self.length = limits[1] - limits[0]
        self.narrowest = shape().narrowest
        self.first_step = min(self.length / _FEWEST_CELLS, self.narrowest)
        self.leeway = self.length / 100

    def curves(self, spacing: Spacing) -> PiecewiseCubic:
        return interpolant(self._shape(), Grid.across(self.limits, spacing.step))
