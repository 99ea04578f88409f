"""Where a density is wanted: along each observable at a value, or integrated over a range."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..density.arrays import Array
from .values import Evaluator


class Span(NamedTuple):
    """Ranges along one observable.

    Attributes:
        panels: Edges that are close where the events are dense, for a node that knows no better.
    """

    lower: Array
    upper: Array
    panels: Array | None = None

    @classmethod
    def between(cls, lo: float, hi: float) -> Span:
        return cls(np.full((1, 1), float(lo)), np.full((1, 1), float(hi)))


Cells: TypeAlias = Mapping[str, Array | Span]
"""By observable, arrays that broadcast to (batch, cells). Events are points, and bins are spans."""


def points_in(names: Sequence[str], events: Array) -> dict[str, Array | Span]:
    """From events of shape (n, d) or (batch, n, d)."""
    return {name: np.atleast_2d(events[..., axis]) for axis, name in enumerate(names)}


def spans_of(names: Sequence[str], boxes: Array) -> dict[str, Array | Span]:
    """From boxes of shape (n, d, 2)."""
    return {name: Span(boxes[None, :, axis, 0], boxes[None, :, axis, 1]) for axis, name in enumerate(names)}


def bins_of(edges: Mapping[str, Array]) -> dict[str, Array | Span]:
    """The cells of a grid, the last axis running fastest."""
    lower = np.meshgrid(*(axis[:-1] for axis in edges.values()), indexing="ij")
    upper = np.meshgrid(*(axis[1:] for axis in edges.values()), indexing="ij")
    sides = zip(edges, lower, upper, strict=True)
    return {name: Span(lo.reshape(1, -1), hi.reshape(1, -1)) for name, lo, hi in sides}


def split(cells: Cells) -> tuple[dict[str, Array], dict[str, Span]]:
    """The observables that are at points, and those that are integrated."""
    points = {name: column for name, column in cells.items() if not isinstance(column, Span)}
    return points, {name: column for name, column in cells.items() if isinstance(column, Span)}


def arrays_in(cells: Cells) -> list[Array]:
    return [
        array for entry in cells.values() for array in (entry[:2] if isinstance(entry, Span) else [entry])
    ]  # type: ignore[misc]


def shape_of(cells: Cells) -> tuple[int, ...]:
    return np.broadcast_shapes((1, 1), *(array.shape for array in arrays_in(cells)))


def along(cells: Cells, names: Iterable[str]) -> dict[str, Array | Span]:
    return {name: cells[name] for name in names}


def changed(cells: Cells, change: Callable[[Array], Array]) -> dict[str, Array | Span]:
    """With a function applied to every array, at the full shape."""
    shape = shape_of(cells)

    def applied(array: Array) -> Array:
        return change(np.broadcast_to(array, shape))

    return {
        name: Span(applied(entry.lower), applied(entry.upper), entry.panels)
        if isinstance(entry, Span)
        else applied(entry)
        for name, entry in cells.items()
    }


def selected(cells: Cells, index: Array | slice) -> dict[str, Array | Span]:
    return changed(cells, lambda array: array[:, index])


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The first place of each distinct row of some columns, and which of those each row equals."""
    code = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, index = np.unique(column, return_inverse=True)
        _, first, code = np.unique(code * len(values) + index, return_index=True, return_inverse=True)
    return first, code


def once_for_equal_cells(bind: Callable[[Cells], Evaluator], cells: Cells) -> Evaluator:
    """A factor of a product sees the same bin again for every bin of the other observables."""
    full = selected(cells, slice(None))
    if not split(cells)[1] or shape_of(cells)[1] < 2:
        return bind(full)
    first, which = distinct_rows([array[0] for array in arrays_in(full)])
    if len(first) == len(which):
        return bind(full)
    evaluate = bind(selected(cells, first))
    return lambda values: evaluate(values).take(which)


def reordered(array: Array, names: Sequence[str], wanted: Sequence[str]) -> Array:
    """Events, or boxes, with other axes."""
    return array if tuple(names) == tuple(wanted) else array[:, [list(names).index(name) for name in wanted]]


def in_any_box(events: Array, boxes: Array) -> Array:
    found = np.zeros(len(events), dtype=bool)
    for box in boxes:
        found |= ((events >= box[:, 0]) & (events <= box[:, 1])).all(axis=1)
    return found


def same_boxes(first: Array, second: Array) -> bool:
    return {box.tobytes() for box in first + 0.0} == {box.tobytes() for box in second + 0.0}
