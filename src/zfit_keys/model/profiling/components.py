"""The shapes that decide a template's basis, as masses in cells, and the grid of cells that suits them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ..templates.cosines import grid_of_sample, normalised, quantile_edges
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


def adapted_grid(model: DensityModel, box: Array, components: Sequence[Component]) -> Grid:
    """Cells that hold about equal parts of the components, of which the model's estimate is one."""
    pilot = grid_of_sample(model, box, _PILOT_CELLS[model.ndim - 1], _PILOT_EVEN_SHARE)
    mixture = np.sum([normalised(component.masses(pilot)) for component in components], axis=0)
    count = _CELLS[model.ndim - 1]
    edges = [
        quantile_edges(first, marginal(mixture, axis), count, _EVEN_SHARE)
        for axis, first in enumerate(pilot.edges)
    ]
    return Grid(tuple(edges), pilot.periodic)
