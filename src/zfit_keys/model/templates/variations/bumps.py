"""Matching pursuit: what a smooth fit has left over in cells, as a sum of a few Gaussian bumps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....density.arrays import Array
from ...quadrature import outer
from ..grid import Grid

# In cells. A spline through the cells cannot follow a narrower bump.
_NARROWEST = 0.6
# A bump's squared pull must be this far above 2 ln(bumps). Noise then makes one in about a hundred searches.
_EVIDENCE = 5.0
_MOST_BUMPS = 100
# The likelihood is no parabola beyond this height.
_HIGHEST = 2.0
# Around the best bump of the search, others are tried: moved by these shares of its width, and so much wider.
_OFFSETS, _WIDENINGS = np.meshgrid(np.linspace(-0.9, 0.9, 7), 2 ** np.linspace(-0.6, 0.6, 5))


class Residuals(NamedTuple):
    """Of a likelihood in the value of a function in each cell.

    Attributes:
        scores: Its slopes.
        curvatures: Minus its second derivatives.
        variances: Gives several estimates of those of the scores, along a first axis. The largest counts.
    """

    scores: Array
    curvatures: Array
    variances: Callable[[], Array]


class Bumps(NamedTuple):
    """Their sum in each cell, and the χ² that they must gain to be as likely as none."""

    heights: Array
    cost: float


def bumps_in(residuals: Residuals, grid: Grid, grains: Array, least_gain: float) -> Bumps:
    """One bump after another, each the one that gains most χ² among those that are significant.

    Args:
        residuals: Of the grid's shape.
        grid: The cells.
        grains: For each axis, the width below which the samples say nothing.
        least_gain: That of a bump that is worth having.
    """
    axes = list(map(_Axis, grid.edges, grid.periodic, grains))
    shapes, squares = [axis.shapes for axis in axes], [axis.squares for axis in axes]
    curvatures, found = _projected(residuals.curvatures, squares) + 1e-300, np.zeros(grid.shape)
    price, variances, cost = 2 * math.log(curvatures.size) + _EVIDENCE, None, 0.0
    for _ in range(_MOST_BUMPS):
        left = residuals._replace(scores=residuals.scores - residuals.curvatures * found)
        scores = _projected(left.scores, shapes)
        gains = scores**2 / curvatures
        if gains.max() <= least_gain:
            break
        if variances is None:
            variances = np.max([_projected(cells, squares) for cells in residuals.variances()], axis=0)
        gains *= scores**2 > price * variances
        best = np.unravel_index(gains.argmax(), gains.shape)
        if gains[best] <= least_gain:
            break
        found, cost = found + _fitted_bump(left, axes, best), cost + price
    return Bumps(np.clip(found, -_HIGHEST, _HIGHEST), cost)


def _fitted_bump(residuals: Residuals, axes: Sequence[_Axis], start: Sequence[np.intp]) -> Array:
    """Its position and its width are improved along one axis after another."""
    chosen = [axis.shapes[index, None] for axis, index in zip(axes, start, strict=True)]
    for number, axis in enumerate(axes):
        chosen[number] = axis.near(start[number])
        scores = _projected(residuals.scores, chosen).ravel()
        curvatures = _projected(residuals.curvatures, [rows**2 for rows in chosen]).ravel() + 1e-300
        best = np.argmax(scores**2 / curvatures)
        chosen[number] = chosen[number][best, None]
    return scores[best] / curvatures[best] * outer([rows[0] for rows in chosen])


def _projected(cells: Array, shapes: Sequence[Array]) -> Array:
    """The sum over the cells times each product of one bump along every axis."""
    for rows in shapes:
        cells = np.tensordot(cells, rows, (0, 1))
    return cells


class _Axis:
    """The bumps along one axis, with their centres and widths in cells.

    Attributes:
        shapes: Shape (bumps, cells), like their `squares`.
    """

    def __init__(self, edges: Array, periodic: bool, grain: float) -> None:
        self._sizes, self._periodic, self._grain = np.diff(edges), periodic, grain
        arrays = _searched(len(self._sizes), periodic)
        kept = self._are_broad(arrays[2]) if grain else slice(None)
        self._centres, self._widths, self.shapes, self.squares = (array[kept] for array in arrays)

    def near(self, index: np.intp) -> Array:
        """That bump, and others much like it."""
        centre, width = self._centres[index], self._widths[index]
        if math.isinf(width):
            return self.shapes[index, None]
        widths = np.maximum(width * _WIDENINGS.ravel(), _NARROWEST)
        shapes = _gaussians(centre + width * _OFFSETS.ravel(), widths, len(self._sizes), self._periodic)
        return shapes[self._are_broad(shapes)]

    def _are_broad(self, shapes: Array) -> Array:
        return (shapes @ self._sizes >= math.sqrt(2 * math.pi) * self._grain) | (shapes.min(axis=1) == 1)


@functools.lru_cache(maxsize=8)
def _searched(count: int, periodic: bool) -> tuple[Array, Array, Array, Array]:
    """The centres, widths, shapes and squares of the constant, and of Gaussians whose widths double."""
    spacings = 2 ** np.arange(math.ceil(math.log2(count)) - 1)
    rows = [np.linspace(0, count - 1, -(-count // spacing)) for spacing in spacings]
    centres = np.concatenate([[0], *rows])
    widths = np.append(np.inf, np.repeat(_NARROWEST * spacings, list(map(len, rows))))
    shapes = _gaussians(centres, widths, count, periodic)
    return centres, widths, shapes, shapes**2


def _gaussians(centres: Array, widths: Array, count: int, periodic: bool) -> Array:
    distances = centres[:, None] - np.arange(count)
    if periodic:
        distances = (distances + count / 2) % count - count / 2
    # Far tails would be denormal numbers, with which products are slow.
    squares = np.minimum((distances / widths[:, None]) ** 2, 36)
    return np.where(squares < 36, np.exp(-squares / 2), 0)
