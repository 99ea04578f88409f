"""Cells and cosines that follow a sample's quantiles, in which smooth changes of a template are expanded."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ...density.one_d.cubic import distinct_knots
from .grid import Grid, marginal

# The part of the mixture that is spread evenly, so that its quantiles reach into empty stretches.
_EVEN_SHARE = 0.02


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
        edges.append(quantile_edges(x, np.append(np.abs(points.weight[inside]), 0), count, even_share))
    return Grid(tuple(edges), periodic)


def quantile_edges(edges: Array, masses: Array, count: int, even_share: float) -> Array:
    """Edges of `count` cells with equal parts of a mixture of these masses and a uniform density."""
    shares = (1 - even_share) * normalised(masses) + even_share * normalised(np.diff(edges))
    below = np.append(0, np.cumsum(shares))
    found = np.interp(np.linspace(0, below[-1], count + 1), below, edges)
    found[[0, -1]] = edges[[0, -1]]
    # Tied values would give cells without a width.
    return distinct_knots(found)


def mixture_of(components: Sequence[Array], grid: Grid) -> Array:
    """The cell masses of an equal mixture of components, each given by its own."""
    volumes = grid.volumes()
    mixture = sum(components) / sum(masses.sum() for masses in components)
    return (1 - _EVEN_SHARE) * mixture + _EVEN_SHARE * volumes / volumes.sum()


def quantiles_of(mixture: Array) -> list[Array]:
    """For each axis, the mixture's cumulative distribution at the middle of each cell."""
    marginals = [marginal(mixture, axis) for axis in range(mixture.ndim)]
    return [np.cumsum(masses) - masses / 2 for masses in marginals]


@functools.cache
def cosine_orders(limit: int, ndim: int) -> list[tuple[int, ...]]:
    """A hyperbolic cross: high orders along each axis alone, and only low ones in products."""
    every = itertools.product(range(limit), repeat=ndim)
    return [orders for orders in every if 1 < math.prod(order + 1 for order in orders) <= limit]


def wave(order: int, u: Array, periodic: bool) -> Array:
    if order == 0:
        return np.ones(len(u))
    if periodic and order % 2:
        return math.sqrt(2) * np.sin((order + 1) * np.pi * u)
    return math.sqrt(2) * np.cos(order * np.pi * u)
