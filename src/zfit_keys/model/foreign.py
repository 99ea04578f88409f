"""The leaf for a density that somebody else computes."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..density.arrays import Array
from .cells import Cells, Span, changed, once_for_equal_cells, shape_of, split
from .differences import Differences, RowFunction
from .jets import Jet, Places, union
from .lattices.context import Context
from .lattices.line_shape import LineShape
from .lattices.refinement import LatticeInput
from .line_nodes import CalledShape
from .node import Change, Node
from .numbers import Number, row_of
from .quadrature import nodes_in_spans
from .ranges import span
from .values import Evaluator, Values

# A density of several observables is integrated with about so many points in all.
_MOST_NODES = 400_000
_ORDER, _FEWEST_PANELS, _MOST_PANELS = 3, 1, 128


class Formula(Protocol):
    """Somebody else's function, which gets its parameters' values as arguments."""

    @property
    def places(self) -> Places: ...

    def __call__(self, row: Array, parts: Sequence[Node], events: Array | None = None) -> Array:
        """`parts` stand for our own PDFs inside it."""


@dataclass(frozen=True, eq=False)
class ForeignNumber(Number):
    """A formula with a single number as its result. `is_loss` marks a term of a negative log-likelihood."""

    formula: Formula
    parts: tuple[Node, ...] = ()
    is_loss: bool = False

    @functools.cached_property
    def places(self) -> Places:
        return union(self.formula.places, *(part.places for part in self.parts))

    @property
    def is_differenced(self) -> bool:
        return True

    def at(self, row: Array) -> float:
        return self._entry(row)[0]

    def jet(self, values: Values) -> Jet:
        return values.kept(self, lambda: Differences(self, self.places, self._entry, self.is_loss))(values)

    def _entry(self, row: Array) -> Array:
        return np.sum(self.formula(row, self.parts), keepdims=True).reshape(1)


def with_nodes(number: Number, change: Change) -> Number:
    """With a change applied to the nodes that it calls, if any."""

    def changed(inner: Number) -> Number:
        if not isinstance(inner, ForeignNumber) or (parts := tuple(map(change, inner.parts))) == inner.parts:
            return inner
        return dataclasses.replace(inner, parts=parts)

    return number.changed(changed)


@dataclass(frozen=True)
class Structure:
    """What is known of where a one-dimensional formula is not smooth.

    Attributes:
        peaks: Where it may have a peak of any width, or an edge.
        width: If it is one smooth line, a number that is no larger than its width.
        domain: The ends of the range outside which it is zero and cannot be called.
        sizes: Its other arguments.
        wrapped: Nodes whose structure it has too.
        is_unknown: True for a user's formula, which is searched for structure.
        is_table: True if it ends at its limits.
    """

    peaks: tuple[Number, ...] = ()
    width: Number | None = None
    domain: tuple[Number, Number] | None = None
    jumps: tuple[float, ...] = ()
    sizes: tuple[Number, ...] = ()
    wrapped: tuple[Node, ...] = ()
    is_unknown: bool = False
    is_table: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Foreign(Node):
    """`parts` are our own PDFs that the formula calls.

    Attributes:
        has_norm: True if the formula is normalised.
        conditions: See `given`.
        shows_parts: True if it shows its parts at their own coordinates, as a product does.
    """

    formula: Formula
    has_norm: bool
    structure: Structure = field(default_factory=Structure)
    conditions: frozenset[str] = frozenset()
    shows_parts: bool = False

    @functools.cached_property
    def places(self) -> Places:
        return union(self.formula.places, *(part.places for part in self.parts))

    @property
    def given(self) -> frozenset[str]:
        return self.conditions

    @property
    def is_normalised(self) -> bool:
        return self.has_norm

    def line_shape(self, row: Array, context: Context) -> LineShape:
        shape = self._shape(row, context)
        if self.structure.is_table:
            return shape.ending_at(span(self.frame.ranges), context)
        return context.confined(shape)

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        known = self.structure
        places = [LatticeInput(peak.at(row), True, known.is_unknown) for peak in known.peaks]
        return places + [LatticeInput(size.at(row), False, True) for size in known.sizes if size.places]

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return once_for_equal_cells(lambda some: Differences(self, self.places, self._function(some)), cells)

    def _function(self, cells: Cells) -> RowFunction:
        spans = split(cells)[1]
        if not spans:
            events = np.column_stack([cells[name][0] for name in self.names])
            return lambda row: self.formula(row, self.parts, events)
        if len(self.names) > 1:
            return self._by_quadrature(cells, spans)
        lower, upper = (end[0] for end in spans[self.names[0]][:2])  # type: ignore[index]
        context = Context(self.frame.ranges, (lower.min(), upper.max()))
        return lambda row: self._shape(row, context).masses(lower, upper)

    def _by_quadrature(self, cells: Cells, spans: dict[str, Span]) -> RowFunction:
        count = shape_of(cells)[1]
        panels = int(
            np.clip((_MOST_NODES / count) ** (1 / len(spans)) / _ORDER, _FEWEST_PANELS, _MOST_PANELS)
        )
        nodes, weights = nodes_in_spans(spans, dict.fromkeys(spans, panels), _ORDER)
        points, _ = split(changed(cells, lambda array: array.repeat(weights.shape[1], axis=1)))
        events = np.column_stack([np.ravel({**points, **nodes}[name]) for name in self.names])
        return lambda row: (self.formula(row, self.parts, events).reshape(weights.shape) * weights).sum(
            axis=1
        )

    def _shape(self, row: Array, context: Context) -> CalledShape:
        known, peaks = self.structure, row_of(self.structure.peaks, row).tolist()
        lo, hi = (-math.inf, math.inf) if known.domain is None else row_of(known.domain, row)

        def density(x: Array) -> Array:
            if known.domain is None:
                return self.formula(row, self.parts, x[:, None])
            inside = (x > lo) & (x < hi)
            return np.where(
                inside, self.formula(row, self.parts, np.where(inside, x, peaks[0])[:, None]), 0.0
            )

        shape = CalledShape(density)
        shape.jumps, shape.peaks = known.jumps, [*peaks, *(end for end in (lo, hi) if math.isfinite(end))]
        if known.width is not None:
            shape.place_line(peaks[0], abs(known.width.at(row)))
        if known.is_unknown:
            shape.survey(self, context)
        for part in known.wrapped:
            shape.take_structure(part.line_shape(row, context))
        return shape


@dataclass(frozen=True, eq=False, kw_only=True)
class ForeignBins(Node):
    """A binned PDF whose formula gives the contents of all its bins, each of which is flat."""

    formula: Formula
    edges: tuple[Array, ...]

    @functools.cached_property
    def places(self) -> Places:
        return union(self.formula.places, *(part.places for part in self.parts))

    def _unnormalised(self, cells: Cells) -> Evaluator:
        shares = [_shares(edges, cells[name]) for name, edges in zip(self.names, self.edges, strict=True)]
        shape = [len(edges) - 1 for edges in self.edges]

        def contents(row: Array) -> Array:
            found = np.tensordot(shares[0], self.formula(row, self.parts).reshape(shape), axes=(1, 0))
            for share in shares[1:]:
                found = np.einsum("cb,cb...->c...", share, found)
            return found

        return Differences(self, self.places, contents)


def _shares(edges: Array, column: Array | Span) -> Array:
    """Shape (cells, bins): how much of each bin's content each cell gets."""
    if isinstance(column, Span):
        return np.diff(np.clip(edges, column.lower.T, column.upper.T), axis=1) / np.diff(edges)
    place = np.searchsorted(edges[1:-1], column[0], "right")
    return (place[:, None] == np.arange(len(edges) - 1)) / np.diff(edges)
