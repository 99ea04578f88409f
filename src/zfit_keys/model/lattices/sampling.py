"""A line shape as cubics through its values: for PDFs whose formula is costly at every event."""

from __future__ import annotations

from collections.abc import Callable

from ...density.arrays import Array
from ..quadrature import TO_INTERPOLATE, Grid, cubics_through, gauss_nodes
from ..ranges import Range
from .context import Context
from .line_shape import LineShape
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing, Tabulator

_FEWEST_CELLS = 512


def interpolant(shape: LineShape, grid: Grid) -> PiecewiseCubic:
    """On the grid's cells, which are cut further at the shape's jumps and around its peaks."""
    edges = shape.panels(grid, TO_INTERPOLATE)
    cubics = cubics_through(shape.density(gauss_nodes(edges)[0]))
    return PiecewiseCubic(edges, cubics, grid if len(edges) == grid.cells + 1 else None)


class ShapeTabulator(Tabulator):
    """Tabulates what a formula gives."""

    def __init__(self, row: Array, formula: Callable[[Array, Context], LineShape], limits: Range) -> None:
        self.row, self._formula, self.limits = row, formula, limits
        self._context = Context([limits], limits)
        self.length = limits[1] - limits[0]
        self.narrowest = formula(row, self._context).narrowest
        self.first_step = min(self.length / _FEWEST_CELLS, self.narrowest)
        self.leeway = self.length / 100

    def curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        return interpolant(self._formula(row, self._context), Grid.across(self.limits, spacing.step))
