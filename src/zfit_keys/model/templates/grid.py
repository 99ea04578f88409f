"""A grid of uneven cells over a template's coordinates, and smooth functions given by their cells' values."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline
from scipy.linalg import block_diag

from ...density.arrays import Array
from ...density.one_d.cubic import distinct_knots
from ..quadrature import mesh, outer

DEGREE = 2
# Two nodes in a cell can still follow a function whose own cells have this share of its width.
_MUCH_NARROWER = 0.4


def marginal(masses: Array, axis: int) -> Array:
    return masses.sum(axis=tuple(other for other in range(masses.ndim) if other != axis))


def divided(edges: Array, count: int) -> Array:
    """The edges of so many cells, which each hold as much of the given ones."""
    return np.interp(np.linspace(0, len(edges) - 1, count + 1), np.arange(len(edges)), edges)


@dataclass(frozen=True)
class Grid:
    """The edges of the cells along each axis, and which axes are periodic."""

    edges: tuple[Array, ...]
    periodic: tuple[bool, ...]

    @property
    def ndim(self) -> int:
        return len(self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis_edges) - 1 for axis_edges in self.edges)

    @property
    def box(self) -> Array:
        """Shape (d, 2)."""
        return np.array([axis_edges[[0, -1]] for axis_edges in self.edges])

    def centres(self) -> Array:
        return mesh([(axis_edges[1:] + axis_edges[:-1]) / 2 for axis_edges in self.edges])

    def volumes(self) -> Array:
        return outer([np.diff(axis_edges) for axis_edges in self.edges])

    def contains(self, points: Array) -> Array:
        lower, upper = self.box.T
        return ((points >= lower) & (points <= upper)).all(axis=1)

    def cells_of(self, points: Array) -> Array:
        """The flat index of each point's cell."""
        pairs = zip(self.edges, points.T, strict=True)
        return np.ravel_multi_index(
            [np.searchsorted(axis_edges[1:-1], x, "right") for axis_edges, x in pairs], self.shape
        )

    @functools.cached_property
    def knots(self) -> tuple[Array, ...]:
        """The edges, continued by two cells: around a periodic axis, and mirrored on any other."""
        knots = []
        for edges, periodic in zip(self.edges, self.periodic, strict=True):
            widths = np.pad(np.diff(edges), DEGREE, mode="wrap" if periodic else "symmetric")
            below = edges[0] - np.cumsum(widths[:DEGREE][::-1])[::-1]
            above = edges[-1] + np.cumsum(widths[-DEGREE:])
            knots.append(np.concatenate([below, edges, above]))
        return tuple(knots)


def finest_of(grids: Sequence[Grid]) -> Grid:
    """The first, with the edges of the others wherever their cells are much narrower."""
    axes = []
    for found, *others in zip(*(grid.edges for grid in grids), strict=True):
        for edges in others:
            widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
            around = np.diff(found)[np.searchsorted(found[1:-1], middles)]
            is_fine = (widths < _MUCH_NARROWER * around) & (edges[1:] < found[-1]) & (edges[:-1] > found[0])
            if is_fine.any():
                found = distinct_knots(np.union1d(found, [edges[:-1][is_fine], edges[1:][is_fine]]))
        axes.append(found)
    return Grid(tuple(axes), grids[0].periodic)


class CellSpline:
    """Quadratic B-splines whose control points are the cells' values, so that none overshoots.

    Each ends level at the grid's bounds, and is constant beyond them.

    Args:
        grid: The cells.
        values: Shape (*grid.shape, functions).
    """

    def __init__(self, grid: Grid, values: Array) -> None:
        for axis, periodic in enumerate(grid.periodic):
            count = grid.shape[axis]
            values = values.take(np.arange(-1, count + 1), axis, mode="wrap" if periodic else "clip")
        self.grid, self.control = grid, values
        if grid.ndim == 1:
            self._spline = BSpline.construct_fast(grid.knots[0], values, DEGREE)
        else:
            self._spline = NdBSpline(grid.knots, values, DEGREE)

    def __call__(self, points: Array) -> Array:
        """From shape (n, d) to shape (n, functions)."""
        inside = self._inside(points)
        return self._spline(inside[:, 0] if self.grid.ndim == 1 else inside)

    @property
    def values(self) -> Array:
        return self.control[(slice(1, -1),) * self.grid.ndim]

    @property
    def size(self) -> int:
        return self.control.shape[-1]

    def combined(self, coefficients: Array) -> CellSpline:
        """The one function that is the sum of these, each times its coefficient."""
        return CellSpline(self.grid, self.values @ coefficients[:, None])

    def derivative(self, x: Array, order: int) -> Array:
        """In one dimension, from shape (n,) to shape (n, functions)."""
        inside = self._inside(x[:, None])[:, 0]
        found = self._spline(inside, order)
        return found if self.grid.periodic[0] else np.where((inside == x)[:, None], found, 0.0)

    def factors(self, x: Array) -> tuple[Array, sparse.csr_array]:
        """In one dimension: the control points, and the few B-splines at each point that multiply them."""
        inside = self._inside(x[:, None])[:, 0]
        return self.control, BSpline.design_matrix(inside, self.grid.knots[0], DEGREE, extrapolate=True)

    def _inside(self, points: Array) -> Array:
        lower, upper = self.grid.box.T
        if any(self.grid.periodic):
            points = np.where(self.grid.periodic, lower + (points - lower) % (upper - lower), points)
        return np.clip(points, lower, upper)


class JoinedSplines:
    """The functions of several splines, one after another. Its grid is fine enough for integrals of them."""

    def __init__(self, splines: Sequence[CellSpline]) -> None:
        self._splines = []
        for _, run in itertools.groupby(splines, lambda spline: np.concatenate(spline.grid.edges).tobytes()):
            alike = list(run)
            self._splines.append(
                CellSpline(alike[0].grid, np.concatenate([one.values for one in alike], axis=-1))
            )
        self.size = sum(spline.size for spline in splines)
        if splines[0].grid.ndim > 1 or len(self._splines) == 1:
            self.grid = finest_of([spline.grid for spline in self._splines])
        else:
            edges = np.unique(np.concatenate([spline.grid.edges[0] for spline in self._splines]))
            self.grid = Grid((distinct_knots(edges),), (any(spline.grid.periodic[0] for spline in splines),))

    def __call__(self, points: Array) -> Array:
        return np.hstack([spline(points) for spline in self._splines])

    def derivative(self, x: Array, order: int) -> Array:
        return np.hstack([spline.derivative(x, order) for spline in self._splines])

    def factors(self, x: Array) -> tuple[Array, sparse.csr_array]:
        controls, designs = zip(*(spline.factors(x) for spline in self._splines), strict=True)
        return block_diag(*controls), sparse.hstack(designs, "csr")


Features: TypeAlias = CellSpline | JoinedSplines
