"""A node: one density of a model, as a function of an array of parameter values."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from .cells import (
    Cells,
    along,
    changed,
    once_for_equal_cells,
    points_in,
    reordered,
    same_boxes,
    shape_of,
    spans_of,
    split,
)
from .jets import Jet, Places, stacked, union
from .lattices.context import Context
from .lattices.line_shape import LineShape
from .lattices.refinement import LatticeInput
from .numbers import Number, places_of
from .ranges import Range, hull_of, ranges_of
from .sampling import Draw, by_rejection, from_line_shape
from .values import Evaluator, Values, remembered

Change: TypeAlias = Callable[["Node"], "Node"]


class Frame(NamedTuple):
    """Where a density lives. Regions are boxes of shape (pieces, axes, 2).

    Attributes:
        names: The observables.
        space: Where it is defined.
        norm: Where it is normalised.
        label: Its name in messages.
    """

    names: tuple[str, ...]
    space: Array
    norm: Array
    label: str = ""

    def along(self, names: Sequence[str]) -> Frame:
        space, norm = (reordered(boxes, self.names, names) for boxes in (self.space, self.norm))
        return Frame(tuple(names), space, norm, self.label)

    @property
    def hull(self) -> list[Range]:
        """The smallest box around the space and the normalisation range."""
        return hull_of(self.space, self.norm)

    @property
    def ranges(self) -> list[Range]:
        """The pieces of a one-dimensional space."""
        return ranges_of(self.space)


@dataclass(frozen=True, eq=False, kw_only=True)
class Node(abc.ABC):
    """It never changes. A kind of node gives `_unnormalised`, and whatever else it can do better.

    Attributes:
        parts: The nodes that it is made from.
        numbers: Its own arguments.
    """

    frame: Frame
    parts: tuple[Node, ...] = ()
    numbers: tuple[Number, ...] = ()

    # True if it takes the members of a batch one at a time.
    is_differenced: ClassVar[bool] = True

    @property
    def names(self) -> tuple[str, ...]:
        return self.frame.names

    @functools.cached_property
    def places(self) -> Places:
        """All the parameters that it depends on."""
        return union(places_of(self.numbers), *(part.places for part in self.parts))

    @property
    def differenced_places(self) -> Places:
        """Those in which its own derivatives take further evaluations."""
        return self.places if self.is_differenced else ()

    @property
    def given(self) -> frozenset[str]:
        """The observables that it is only conditional on."""
        return frozenset()

    @property
    def is_normalised(self) -> bool:
        """True if `unnormalised` has an integral of one over the frame's norm by itself."""
        return False

    @property
    def has_sampler(self) -> bool:
        """False if it does not know the distribution of what it is given."""
        return not self.given

    def unnormalised(self, cells: Cells) -> Evaluator:
        """Whatever depends on the cells alone is done once, here."""
        return self._bound(self._unnormalised, cells)

    def density(self, cells: Cells, norm: Array | None = None) -> Evaluator:
        """Normalised in its frame, or on other boxes. In spans it is a probability."""
        if norm is not None and same_boxes(norm, self.frame.norm):
            norm = None
        if norm is None and self.is_normalised:
            return self.unnormalised(cells)
        return self._bound(lambda some: self._density(some, self.frame.norm if norm is None else norm), cells)

    def counts(self, cells: Cells, size: Number) -> Evaluator:
        """The density times a yield."""
        density = self.density(cells)
        return lambda values: size.jet(values) * density(values)

    def at_events(self, events: Array, row: Array) -> Array:
        """The density at events of shape (n, d), without derivatives."""
        with np.errstate(all="ignore"):
            return self.density(points_in(self.names, events))(Values.at(row)).widened(len(events)).value[0]

    def sampler(self, row: Array, boxes: Array) -> Draw:
        """Events in a region, with the columns in the order of `names`."""
        draw = by_rejection(lambda events: self._height(events, row, boxes), boxes)
        if draw is None and len(self.names) == 1 and np.isfinite(boxes).all():
            (limits,) = hull_of(boxes)
            draw = from_line_shape(self.line_shape(row, Context(self.frame.ranges, limits)), boxes)
        if draw is None:
            raise InputError(
                f"cannot generate from {self.frame.label}: it is too narrow for its range, or not finite. "
                "Pass a function as the generator instead"
            )
        return draw

    def line_shape(self, row: Array, context: Context) -> LineShape:
        """A one-dimensional density as a part of a convolution, or of another PDF on a lattice."""
        raise InputError(f"{self.frame.label} cannot be a part of a one-dimensional PDF")

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        """Those of its own arguments that set the places and the sizes of its narrowest features."""
        return [LatticeInput(number.at(row), False, True) for number in self.numbers if number.places]

    def adapted(self, row: Array) -> Node:
        """Itself, if all its lattices are good at these values. Else the same density on better ones."""
        return self.with_parts([part.adapted(row) for part in self.parts])

    def is_ready(self, row: Array) -> bool:
        """True if its lattices are known to be good at these values, without any further check."""
        return all(part.is_ready(row) for part in self.parts)

    def with_parts(self, parts: Sequence[Node]) -> Node:
        return self if tuple(parts) == self.parts else dataclasses.replace(self, parts=tuple(parts))

    def rebuilt(self, change: Change) -> Node:
        """With a change applied at every depth. It must be adapted before it is used."""
        return change(self.with_parts([part.rebuilt(change) for part in self.parts]))

    def walk(self) -> Iterator[Node]:
        """Itself and everything inside it, each part after the node that holds it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @abc.abstractmethod
    def _unnormalised(self, cells: Cells) -> Evaluator:
        """The cells of a differenced node are one row of equal columns."""

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        shape, masses = self._unnormalised(cells), self.unnormalised(spans_of(self.names, norm))
        return lambda values: shape(values) / masses(values).summed()

    def _height(self, events: Array, row: Array, boxes: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.density(points_in(self.names, events), boxes)(Values.at(row)).value[0]

    def _bound(self, bind: Callable[[Cells], Evaluator], cells: Cells) -> Evaluator:
        is_factor, cells = len(cells) > len(self.names), along(cells, self.names)
        if not shape_of(cells)[1]:
            return lambda values: Jet(np.empty((1, 0)))
        if is_factor and shape_of(cells)[0] == 1 and split(cells)[1]:
            return once_for_equal_cells(functools.partial(self._bound, bind), cells)
        return remembered(
            row_by_row(bind, cells, self.places) if self.is_differenced else bind(cells), self.places
        )


def row_by_row(bind: Callable[[Cells], Evaluator], cells: Cells, places: Places) -> Evaluator:
    """For a function that takes only one row of cells, when each member of a batch has its own."""
    shape = shape_of(cells)
    all_at_once = functools.cache(lambda: bind(changed(cells, lambda array: array.reshape(1, -1))))
    if shape[0] == 1:
        return all_at_once()
    one = functools.cache(lambda index: bind(changed(cells, lambda array: array[index, None])))

    def evaluate(values: Values) -> Jet:
        if len(values.rows_for(places)) == 1 and not values.moving(places):
            return Jet(all_at_once()(values).value.reshape(shape))
        return stacked([one(index)(values.member(index)) for index in range(shape[0])])

    return evaluate


def inputs_within(nodes: Sequence[Node], row: Array) -> list[LatticeInput]:
    """All that can change the line shapes of these nodes."""
    inner = dict.fromkeys(part for node in nodes for part in node.walk())
    return [entry for part in inner for entry in part.lattice_inputs(row)]
