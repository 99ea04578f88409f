"""A decay's tabulated curves, read at the events or integrated over spans.

For fixed events both are fixed linear maps of the table, and so are their derivatives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ...density.arrays import Array
from ..cells import Span, distinct_rows
from ..differences import Differences
from ..jets import Jet, Places
from ..lattices.line_shape import LineShape, Truncated
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.planning import Plan
from ..quadrature import Grid, cubics_through, cut, gauss_nodes, powers
from ..ranges import Range
from ..values import Evaluator, Values, remembered
from .sigma_grid import SigmaGrid

Curves: TypeAlias = Callable[[Values], list[Jet]]
"""The even curve, and then the odd one unless it is always zero."""

# An acceptance is integrated in at least so many panels, and in up to so many parts of a cell.
_ACCEPTANCE_PANELS, _MOST_PARTS = 1024, 256


class Acceptance(NamedTuple):
    places: Places
    shape: Callable[[Array], LineShape]


@dataclass(frozen=True, eq=False)
class TabulatedCurves:
    """The table holds the even curves, one for each σ, and then the odd ones, without the acceptance.

    Attributes:
        places: The parameters on which the table depends.
        limits: The range of the time.
    """

    plan: Plan
    grid: Grid
    sigmas: SigmaGrid | None
    kinds: int
    places: Places
    limits: Range

    @property
    def _size(self) -> int:
        return 1 if self.sigmas is None else self.sigmas.size

    def at(self, t: Array, error: Array | None) -> Curves:
        cell, position = self.grid.locate(t)
        lookup = _lookup(4 * cell, powers(position), 4 * self.grid.cells, self.sigmas, error)
        return remembered(lambda values: [kind.mapped(lookup) for kind in self._tables(values)], self.places)

    def areas(self, span: Span, error: Array | None, acceptance: Acceptance | None) -> Curves:
        lower, upper = (np.clip(end[0], *self.limits) for end in (span.lower, span.upper))
        first, which = distinct_rows([lower, upper]) if len(lower) > 1 else (np.zeros(1, int),) * 2
        areas = self._areas(lower[first], upper[first], acceptance)
        if self.sigmas is None or error is None:
            return lambda values: [kind.take(which) for kind in areas(values)]
        which = np.broadcast_to(which, max(len(error), len(which)))
        lookup = _lookup(which, np.ones((len(which), 1)), len(first), self.sigmas, error)
        return lambda values: [kind.mapped(lookup) for kind in areas(values)]

    def accepted(self, row: Array, acceptance: Acceptance | None) -> PiecewiseCubic:
        """The table times the acceptance, on cells that end wherever that jumps."""
        table = self.plan.curves(row)
        if acceptance is None:
            return table
        shape = Truncated(acceptance.shape(row), [self.limits])
        edges = self._panels(shape)
        t, _ = gauss_nodes(edges)
        return PiecewiseCubic(edges, cubics_through(table.every_value(t) * shape.density(t)))

    def _tables(self, values: Values) -> list[Jet]:
        def make() -> Evaluator:
            return Differences(self, self.places, lambda row: self.plan.curves(row).coefficients)

        table, size = values.kept(self, make)(values), 4 * self._size * self.grid.cells
        return [table] if self.kinds == 1 else [_part(table, start, size) for start in (0, size)]

    def _areas(self, lower: Array, upper: Array, acceptance: Acceptance | None) -> Curves:
        """For each σ and each range. The ranges' ends cut the cells into segments, each with its moments."""
        edges = np.union1d(cut(self.grid.edges, lower.min(), upper.max()), [lower, upper])
        edges = edges if len(edges) > 1 else edges.repeat(2)
        cells = self.grid.locate((edges[1:] + edges[:-1]) / 2)[0]
        entries = (4 * cells[:, None] + np.arange(4)).ravel()
        first, last = 4 * edges.searchsorted(lower), 4 * edges.searchsorted(upper)
        columns, starts = (
            np.concatenate(list(map(np.arange, first, last))),
            np.append(0, np.cumsum(last - first)),
        )
        places = () if acceptance is None else acceptance.places
        moments = Differences(
            (self, "acceptance"), places, lambda row: self._moments(row, edges, cells, acceptance)
        )

        def matrix(weights: Array, index: Array, size: int) -> sparse.csr_array:
            return sparse.csr_array((weights, index, starts), (len(lower), size))

        fixed = remembered(
            lambda values: matrix(moments(values).value[0, columns], entries[columns], 4 * self.grid.cells),
            places,
        )

        def evaluate(values: Values) -> list[Jet]:
            if not values.moving(places) and len(values.rows_for(places)) == 1:
                return [_each_curve(kind, fixed(values)) for kind in self._tables(values)]
            wanted = (entries + 4 * self.grid.cells * np.arange(self._size)[:, None]).ravel()
            weights = moments(values).take(np.tile(np.arange(len(entries)), self._size))
            summed = matrix(np.ones(len(columns)), columns, len(entries))
            return [_each_curve(kind.take(wanted) * weights, summed) for kind in self._tables(values)]

        return evaluate

    def _moments(self, row: Array, edges: Array, cells: Array, acceptance: Acceptance | None) -> Array:
        """Shape (segments, 4): integrals of the acceptance times the powers of the position in the cell."""
        shape = None if acceptance is None else acceptance.shape(row)
        panels = edges if shape is None else np.union1d(edges, cut(self._panels(shape), edges[0], edges[-1]))
        t, weights = gauss_nodes(panels)
        segment = np.searchsorted(edges[1:-1], panels[:-1], "right").repeat(4)
        terms = powers((t - self.grid.start) / self.grid.step - cells[segment]).T
        terms *= weights if shape is None else weights * shape.density(t)
        return np.column_stack([np.bincount(segment, term, len(cells)) for term in terms])

    def _panels(self, acceptance: LineShape) -> Array:
        panel = min(acceptance.narrowest, self.grid.step * self.grid.cells / _ACCEPTANCE_PANELS)
        parts = int(np.clip(np.nan_to_num(np.ceil(self.grid.step / panel)), 1, _MOST_PARTS))
        return acceptance.panels(self.grid.divided(parts))


def _lookup(
    first: Array, weights: Array, size: int, sigmas: SigmaGrid | None, error: Array | None
) -> sparse.csr_array:
    """For each event, weights on a run of entries in a curve of that size, interpolated to its error."""
    offsets = np.arange(weights.shape[1], dtype=np.int32)
    if sigmas is not None and error is not None:
        curve, shares = sigmas.stencil(np.broadcast_to(error, len(first)))
        first, offsets = (
            first + size * curve,
            (size * np.arange(4, dtype=np.int32)[:, None] + offsets).ravel(),
        )
        weights, size = np.einsum("ni,nj->nij", shares, weights), size * sigmas.size
    entries = first.astype(np.int32)[:, None] + offsets
    starts = np.arange(
        0, entries.size + 1, len(offsets), dtype=np.int32 if entries.size < 2**31 else np.int64
    )
    return sparse.csr_array((weights.ravel(), entries.ravel(), starts), (len(first), size))


def _part(jet: Jet, start: int, size: int) -> Jet:
    padding = [(0, 0), (0, 0), (start, jet.value.shape[1] - start - size)]
    return jet.linear(lambda rows: rows[..., start : start + size], lambda rows: np.pad(rows, padding))


def _each_curve(jet: Jet, matrix: sparse.csr_array) -> Jet:
    """The same map of every curve of a table."""
    dense = matrix.toarray() if matrix.shape[0] == 1 else matrix

    def applied(factor: Array | sparse.sparray, rows: Array) -> Array:
        return (rows.reshape(-1, factor.shape[0]) @ factor).reshape(*rows.shape[:2], -1)

    return jet.linear(lambda rows: applied(dense.T, rows), lambda rows: applied(dense, rows))
