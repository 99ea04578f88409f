"""A region of the unit cube as data: a grid of cells, each inside, outside or cut by a plane."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, run_starts

# Cells along each axis, by dimension. A plane misses a curved edge by about the square of their size.
CELLS = {1: 2**14, 2: 2**10, 3: 2**7}
OUTSIDE, INSIDE = -2, -1
_BISECTIONS = 20
# In cells, how far a curved edge may bulge beyond the points at which it was found.
_BULGE = 0.01
# Nodes keep so far from the cube's faces, where a strict inequality would be false.
_OFF_THE_FACE = 1e-9
# Settles the direction of a plane whose points all coincide, and changes no other.
_TIE_BREAK = 1e-9
# The formula for a cut cell's volume divides by the normal's components.
_LEAST_COMPONENT = 1e-4


@dataclass(frozen=True, eq=False)
class Outline:
    """The cells of a region.

    Attributes:
        states: For each cell: `OUTSIDE`, `INSIDE`, or the row of its plane.
        planes: Rows (n, c, reach). With t from 0 to 1 across the cell, the edge is at about n·t = c, and
            nothing that is known to be inside has n·t > reach.
    """

    states: Array
    planes: Array

    @classmethod
    def traced(cls, inside: Callable[[Array], Array], ndim: int) -> Outline:
        """From a function of rows of points in the cube."""
        cells = CELLS[ndim]

        def at_nodes(nodes: Array) -> Array:
            return inside(np.clip(nodes / cells, _OFF_THE_FACE, 1 - _OFF_THE_FACE))

        shape = (cells + 1,) * ndim
        marks = at_nodes(np.indices(shape, dtype=np.int16).reshape(ndim, -1).T).reshape(shape)
        corners = _corners(ndim)
        views = [marks[tuple(slice(start, start + cells) for start in corner)] for corner in corners]
        count = np.sum(views, axis=0, dtype=np.int8)
        states = np.where(count > 0, INSIDE, OUTSIDE).astype(np.int32)
        is_cut = (count > 0) & (count < len(corners))
        if not is_cut.any():
            return cls(states, np.empty((0, ndim + 2)))
        states[is_cut] = np.arange(is_cut.sum())
        corner_marks = np.column_stack([view[is_cut] for view in views])
        return cls(states, _planes(*_crossings(at_nodes, np.argwhere(is_cut), corner_marks), corner_marks))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Outline:
        planes = arrays["region_planes"]
        ndim = planes.shape[1] - 2
        kinds, lengths = arrays["region_runs"].astype(np.int64)
        if lengths.sum() != CELLS[ndim] ** ndim or lengths[kinds >= 0].sum() != len(planes):
            raise ValueError("the cells of the region do not fill its grid")
        states = np.repeat(kinds.astype(np.int32), lengths)
        states[states >= 0] = np.arange(len(planes))
        return cls(states.reshape((CELLS[ndim],) * ndim), planes)

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        kinds = np.minimum(self.states.ravel(), 0)
        starts = run_starts(kinds)
        runs = np.array([kinds[starts], np.diff(starts, append=len(kinds))])
        return {"region_runs": runs, "region_planes": self.planes}

    @property
    def ndim(self) -> int:
        return self.states.ndim

    @property
    def cells(self) -> int:
        return len(self.states)

    def located(self, u: Array) -> tuple[Array, Array]:
        """The cell of each coordinate, and the position across it."""
        index = np.clip(u * self.cells, 0, self.cells - 1).astype(np.int64)
        return index, u * self.cells - index

    def contains(self, u: Array) -> Array:
        """In doubt a point is inside, since a density of zero at an event would ruin a fit."""
        index, across = self.located(u)
        states = self.states[tuple(index.T)]
        inside, cut = states == INSIDE, states >= 0
        planes = self.planes[states[cut]]
        inside[cut] = (planes[:, :-2] * across[cut]).sum(axis=1) <= planes[:, -1]
        return inside & ((u >= 0) & (u <= 1)).all(axis=1)

    @cached_property
    def shares(self) -> Array:
        """The part of each cell's volume that is inside."""
        normals = self.planes[:, :-2]
        sizes = np.maximum(np.abs(normals), _LEAST_COMPONENT)
        # The plane's offset from the lowest corner. Its distance from the centre stays as it was.
        offsets = self.planes[:, -2] + (sizes - normals).sum(axis=1) / 2
        corners = _corners(self.ndim)
        simplices = np.maximum(offsets[:, None] - sizes @ corners.T, 0) ** self.ndim
        volumes = simplices @ (-1.0) ** corners.sum(axis=1) / (math.factorial(self.ndim) * sizes.prod(axis=1))
        shares = (self.states == INSIDE).astype(float)
        shares[self.states >= 0] = np.clip(volumes, 0, 1)
        return shares

    @property
    def doubt(self) -> float:
        """About the share of the volume that is in doubt, because planes do not fit the edge."""
        gaps = self.planes[:, -1] - self.planes[:, -2] - _BULGE
        return float(np.minimum(gaps, 1).sum() / self.shares.sum())

    def chords(self, axis: int, others: Sequence[int], at: Array) -> tuple[Array, Array]:
        """For lines along an axis, with the `others` at the rows of `at`: each cell's inside, from and to.

        Both have shape (lines, cells), and run from 0 to 1 across the cell.
        """
        index, across = self.located(at)
        states = self.states.transpose(*others, axis)[tuple(index.T)].reshape(-1, self.cells)
        states = np.broadcast_to(states, (len(at), self.cells))
        starts, ends = np.zeros(states.shape), (states != OUTSIDE).astype(float)
        cut = np.nonzero(states >= 0)
        planes = self.planes[states[cut]]
        room = planes[:, -2] - (planes[:, list(others)] * across[cut[0]]).sum(axis=1)
        slopes = planes[:, axis]
        reach = room / np.maximum(np.abs(slopes), _TIE_BREAK)
        starts[cut] = np.where(slopes < 0, np.clip(-reach, 0, 1), 0)
        ends[cut] = np.where(slopes < 0, 1, np.clip(reach, 0, 1))
        return starts, ends


def _corners(ndim: int) -> Array:
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def _crossings(inside: Callable[[Array], Array], cells: Array, marks: Array) -> tuple[Array, Array]:
    """Where the region ends on each edge of each cell, and which of the edges have such a point."""
    corners = _corners(cells.shape[1])
    first, second = np.nonzero(np.triu(np.abs(corners[:, None] - corners).sum(axis=2) == 1))
    is_crossed = marks[:, first] != marks[:, second]
    cell, edge = np.nonzero(is_crossed)
    starts_inside = marks[cell, first[edge]]
    point = corners[np.where(starts_inside, first[edge], second[edge])].astype(float)
    step = corners[np.where(starts_inside, second[edge], first[edge])] - point
    origins = cells[cell]
    for _ in range(_BISECTIONS):
        step /= 2
        point += step * inside(origins + point + step)[:, None]
    points = np.zeros((*is_crossed.shape, cells.shape[1]))
    points[is_crossed] = point
    return points, is_crossed


def _planes(points: Array, is_crossed: Array, marks: Array) -> Array:
    """Through each cell's crossings, by least squares."""
    corners = _corners(points.shape[2])
    centres = points.sum(axis=1) / is_crossed.sum(axis=1)[:, None]
    apart = (points - centres[:, None]) * is_crossed[..., None]
    outward = marks @ (0.5 - corners)
    scatter = apart.swapaxes(1, 2) @ apart - _TIE_BREAK * outward[:, :, None] * outward[:, None]
    normals = np.linalg.eigh(scatter)[1][:, :, 0]
    normals *= np.where((normals * outward).sum(axis=1) < 0, -1, 1)[:, None]
    offsets = (normals * centres).sum(axis=1)
    residuals = np.abs(apart @ normals[:, :, None]).max(axis=(1, 2))
    farthest_corner = np.where(marks, normals @ corners.T, -np.inf).max(axis=1)
    return np.column_stack([normals, offsets, np.maximum(offsets + residuals, farthest_corner) + _BULGE])
