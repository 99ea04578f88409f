"""The shapes that decide a template's basis, as masses in cells, and the grid of cells that suits them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ...density.one_d.cubic import distinct_knots
from ..templates.grid import Grid, marginal

# Cells along each axis, by dimension: of the first look at the components, and of the basis.
_PILOT_CELLS = (1024, 80, 28)
_CELLS = (192, 36, 16)
# The part of the cells that is spread evenly. The first look must find a peak where the sample has none.
_PILOT_EVEN_SHARE, _EVEN_SHARE = 0.7, 0.2


class Component(Protocol):
    def masses(self, grid: Grid) -> Array:
        """In each cell, in any unit."""


@dataclass(frozen=True)
class FixedMasses:
    """A component as it was found on one grid, for use on that grid alone."""

    found: Array

    def masses(self, grid: Grid) -> Array:
        return self.found


def normalised(masses: Array) -> Array:
    """With a sum of one, unless the component has nothing on the grid."""
    masses = np.where(np.isfinite(masses) & (masses > 0), masses, 0)
    return masses / (masses.sum() or 1.0)


def grid_of_sample(model: DensityModel, box: Array, count: int, even_share: float) -> Grid:
    """So many cells along each axis, with equal parts of a mixture of the sample and a uniform density."""
    periodic = tuple(
        axis.periodic and (axis.lo, axis.hi) == tuple(limits)
        for axis, limits in zip(model.settings.axes, box, strict=True)
    )
    edges = []
    for axis, (lo, hi) in enumerate(box):
        points = model.points(axis)
        inside = (points.x > lo) & (points.x < hi)
        x = np.concatenate([[lo], points.x[inside], [hi]])
        edges.append(_quantiles(x, np.append(np.abs(points.weight[inside]), 0), count, even_share))
    return Grid(tuple(edges), periodic)


def adapted_grid(model: DensityModel, box: Array, components: Sequence[Component]) -> Grid:
    """Cells that hold about equal parts of the components, of which the model's estimate is one."""
    pilot = grid_of_sample(model, box, _PILOT_CELLS[model.ndim - 1], _PILOT_EVEN_SHARE)
    mixture = np.sum([normalised(component.masses(pilot)) for component in components], axis=0)
    count = _CELLS[model.ndim - 1]
    edges = [
        _quantiles(first, marginal(mixture, axis), count, _EVEN_SHARE)
        for axis, first in enumerate(pilot.edges)
    ]
    return Grid(tuple(edges), pilot.periodic)


def _quantiles(edges: Array, masses: Array, count: int, even_share: float) -> Array:
    """Edges of `count` cells with equal parts of a mixture of these masses and a uniform density."""
    shares = (1 - even_share) * normalised(masses) + even_share * normalised(np.diff(edges))
    below = np.append(0, np.cumsum(shares))
    found = np.interp(np.linspace(0, below[-1], count + 1), below, edges)
    found[[0, -1]] = edges[[0, -1]]
    # Tied values would give cells without a width.
    return distinct_knots(found)
