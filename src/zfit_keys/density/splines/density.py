"""A density on a region of the unit cube: its integrals, and draws from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..geometry.box_sums import BoxSums
from ..geometry.outline import OUTSIDE, Outline
from .links import Link
from .surface import Surface, cell_centres

_CELLS_AT_ONCE = 2**19
# Inside a cell, the density may be higher than at any corner, by up to this factor.
_HEADROOM = 1.05
_MOST_DRAWN_AT_ONCE = 2**20
_MOST_FRUITLESS_TRIES = 2**22


@dataclass(frozen=True, eq=False)
class SplineDensity:
    """All coordinates are those of the cube. The density is `factor` times the link of the surface."""

    surface: Surface
    link: Link
    outline: Outline
    factor: float = 1.0

    def __call__(self, u: Array) -> Array:
        """Whether or not the points are in the region."""
        return self._values(self.surface(u))

    def normalised(self) -> SplineDensity:
        return replace(self, factor=self.factor / float(self.masses().sum()))

    def masses(self) -> Array:
        """In the outline's cells."""
        return self._in_cells() * self.outline.shares / self.outline.shares.size

    def highest(self) -> float:
        """The largest value in the region."""
        return float(self._in_cells()[self.outline.states != OUTSIDE].max())

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""
        if not fixed:
            return self._box_sums(lower, upper)
        result = np.zeros(len(at))
        rows = np.flatnonzero(((at >= 0) & (at <= 1)).all(axis=1))
        if lower.shape[1] > 1:
            result[rows] = self._box_sums.slices(fixed[0], at[rows, 0], lower[rows], upper[rows])
            return result
        step = _CELLS_AT_ONCE // self.outline.cells
        for part in (rows[start : start + step] for start in range(0, len(rows), step)):
            result[part] = self._along_lines(fixed, at[part], lower[part], upper[part])
        return result

    def drawn(
        self,
        n: int,
        rng: np.random.Generator,
        fixed: Sequence[int],
        at: Array,
        inside: Callable[[Array], Array],
    ) -> Array:
        """n points whose axes `fixed` have the values `at`, and for which `inside` is true."""
        ceilings, cumulative = self._envelope(fixed, at) if fixed else self._whole_envelope
        kept, count, tried = [np.empty((0, self.outline.ndim))], 0, 0
        while count < n:
            if not cumulative[-1] > 0 or (tried > _MOST_FRUITLESS_TRIES and not count):
                raise InputError("cannot draw events: the given values lie outside the region")
            # A fifth more than the acceptance so far would need.
            tries = min(int(1.2 * (n - count) * (tried + 1) / (count + 1)) + 8, _MOST_DRAWN_AT_ONCE)
            cells = np.searchsorted(cumulative, rng.random(tries) * cumulative[-1], side="right")
            corners = np.column_stack(np.unravel_index(cells, ceilings.shape))
            u = (corners + rng.random(corners.shape)) / self.outline.cells
            u[:, list(fixed)] = at
            u = u[rng.random(tries) * ceilings.flat[cells] < self(u)]
            kept.append(u[inside(u)])
            count += len(kept[-1])
            tried += tries
        return np.concatenate(kept)[:n]

    @cached_property
    def _box_sums(self) -> BoxSums:
        return BoxSums(self.masses())

    def _along_lines(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        (axis,) = set(range(self.outline.ndim)) - set(fixed)
        cells = self.outline.cells
        starts, ends = self.outline.chords(axis, fixed, at)
        starts = np.maximum(starts, lower * cells - np.arange(cells))
        ends = np.minimum(ends, upper * cells - np.arange(cells))
        values = self._values(self.surface.on_lines(axis, fixed, at, cell_centres(cells)))
        return (values * np.maximum(ends - starts, 0)).sum(axis=1) / cells

    @cached_property
    def _whole_envelope(self) -> tuple[Array, Array]:
        return self._envelope([], np.empty(0))

    def _envelope(self, fixed: Sequence[int], at: Array) -> tuple[Array, Array]:
        """A bound on the density in each cell that the fixed values touch, and the running sum of those."""
        positions = [np.linspace(0, 1, self.outline.cells + 1)] * self.outline.ndim
        touched = [slice(None)] * self.outline.ndim
        for axis, value, cell in zip(fixed, at, self.outline.located(at)[0], strict=True):
            positions[axis], touched[axis] = np.full(2, value), slice(cell, cell + 1)
        highest = self.surface.on_grid(positions)
        for _ in positions:
            highest = np.moveaxis(np.maximum(highest[1:], highest[:-1]), 0, -1)
        ceilings = np.where(
            self.outline.states[tuple(touched)] == OUTSIDE, 0, self._values(highest) * _HEADROOM
        )
        return ceilings, np.cumsum(ceilings)

    def _in_cells(self) -> Array:
        return self._values(self.surface.on_grid([cell_centres(self.outline.cells)] * self.outline.ndim))

    def _values(self, heights: Array) -> Array:
        return self.factor * self.link(heights)
