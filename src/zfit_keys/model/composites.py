"""Nodes that combine others without a lattice: sums, products, other ranges and projections."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from .cells import Cells, reordered, same_boxes, spans_of
from .foreign import with_nodes
from .jets import Jet, sum_of_products, total
from .lattices import line_shape as shapes
from .lattices.context import Context
from .lattices.refinement import LatticeInput
from .line_nodes import CalledShape
from .node import Change, Node
from .numbers import Number, row_of, sum_of
from .ranges import ranges_of
from .sampling import Draw, Generators
from .values import Evaluator, Values


def shares_norm(whole: Node, part: Node) -> bool:
    """True if a part is normalised on the whole's range, along the observables that it has."""
    return same_boxes(part.frame.norm, reordered(whole.frame.norm, whole.names, part.names))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sum(Node):
    """`numbers` are the parts' fractions, or their yields.

    Attributes:
        labels: The parts' in a legend.
        yield_names: If the numbers are yields, their names.
    """

    labels: tuple[str, ...]
    yield_names: tuple[str, ...] = ()

    is_differenced = False

    @functools.cached_property
    def total(self) -> Number | None:
        """The sum of the yields."""
        return sum_of(self.numbers) if self.yield_names else None

    @property
    def given(self) -> frozenset[str]:
        return self.parts[0].given

    @functools.cached_property
    def is_normalised(self) -> bool:
        return all(shares_norm(self, part) for part in self.parts)

    def adapted(self, row: Array) -> Node:
        return self._with_numbers(super().adapted(row), lambda node: node.adapted(row))

    def rebuilt(self, change: Change) -> Node:
        return self._with_numbers(super().rebuilt(change), lambda node: node.rebuilt(change))

    @staticmethod
    def _with_numbers(node: Node, change: Change) -> Node:
        """A yield may be an integral of a template, as that of a truncated PDF is."""
        numbers = tuple(with_nodes(number, change) for number in node.numbers)
        return node if numbers == node.numbers else dataclasses.replace(node, numbers=numbers)

    def shares(self, row: Array) -> Array:
        numbers = row_of(self.numbers, row)
        return numbers if self.total is None else numbers / (numbers.sum() or 1.0)

    def terms(self, cells: Cells) -> list[Evaluator]:
        """Each part times its fraction."""
        terms = [part.counts(cells, number) for part, number in zip(self.parts, self.numbers, strict=True)]
        if (whole := self.total) is None:
            return terms
        return [lambda values, term=term: term(values) / whole.jet(values) for term in terms]  # type: ignore[misc]

    def counts(self, cells: Cells, size: Number) -> Evaluator:
        """Without the detour through fractions, which a total yield of zero does not have."""
        if size != self.total or not self.is_normalised:
            return super().counts(cells, size)
        return self._weighted(cells)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        weighted, whole = self._weighted(cells), self.total
        return weighted if whole is None else lambda values: weighted(values) / whole.jet(values)

    def _weighted(self, cells: Cells) -> Evaluator:
        pairs = list(zip(self.parts, self.numbers, strict=True))
        sums = [pair for pair in pairs if isinstance(pair[0], Sum) and pair[0].total == pair[1]]
        inner = [part.counts(cells, size) for part, size in sums]
        plain = [(part.density(cells), size) for part, size in pairs if (part, size) not in sums]

        def evaluate(values: Values) -> Jet:
            products = [(size.jet(values), density(values)) for density, size in plain]
            terms = [counts(values) for counts in inner] + ([sum_of_products(products)] if products else [])
            return terms[0] if len(terms) == 1 else total(terms)

        return evaluate

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if self.given:
            names = ", ".join(sorted(self.given))
            raise InputError(f"to generate from {self.frame.label}, give its terms a `marginal` for {names}")
        shares = self.shares(row)
        if shares.min() < 0:
            raise InputError(f"cannot generate from {self.frame.label}: it has a negative yield or fraction")
        if not (self.is_normalised and same_boxes(boxes, self.frame.norm)):
            cells, values = spans_of(self.names, boxes), Values.at(row)
            shares = shares * [part.density(cells)(values).value.sum() for part in self.parts]
        shares = shares / (shares.sum() or 1.0)
        parts = [(index, part) for index, part in enumerate(self.parts) if shares[index] > 0]
        draws = {index: sampler_along(part, row, self.names, boxes) for index, part in parts}

        def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
            split = np.array([rng.multinomial(n, shares) for n, rng in zip(counts, generators, strict=True)])
            pieces = [part(split[:, index].tolist(), generators) for index, part in draws.items()]
            nothing = [np.empty((0, len(self.names)))] * len(counts)
            return list(map(np.concatenate, zip(nothing, *pieces, strict=True)))

        return draw

    def line_shape(self, row: Array, context: Context) -> shapes.LineShape:
        parts = [part.line_shape(row, context) for part in self.parts]
        pairs = zip(parts, self.parts, strict=True)
        areas = [shape.integral(ranges_of(part.frame.norm)) for shape, part in pairs]
        return shapes.Sum(parts, self.shares(row) / areas)

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        pairs = zip(self.shares(row), self.numbers, strict=True)
        return [LatticeInput(share, False, True) for share, number in pairs if number.places]


@dataclass(frozen=True, eq=False, kw_only=True)
class Product(Node):
    """Of independent factors, each with observables of its own."""

    is_differenced = False

    @property
    def given(self) -> frozenset[str]:
        return frozenset().union(*(part.given for part in self.parts))

    @functools.cached_property
    def is_normalised(self) -> bool:
        return len(self.frame.norm) == 1 and all(shares_norm(self, part) for part in self.parts)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        factors = [part.density(cells) for part in self.parts]
        return lambda values: functools.reduce(operator.mul, (factor(values) for factor in factors))

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if len(boxes) > 1:
            return super().sampler(row, boxes)
        draws = [part.sampler(row, reordered(boxes, self.names, part.names)) for part in self.parts]
        names = [name for part in self.parts for name in part.names]

        def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
            toys = zip(*(part(counts, generators) for part in draws), strict=True)
            return [reordered(np.hstack(columns), names, self.names) for columns in toys]

        return draw


@dataclass(frozen=True, eq=False, kw_only=True)
class Renormalised(Node):
    """Its one part, normalised on another range."""

    is_differenced = False

    @property
    def given(self) -> frozenset[str]:
        return self.parts[0].given

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return self.parts[0].unnormalised(cells)

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        return self.parts[0].density(cells, norm)

    def sampler(self, row: Array, boxes: Array) -> Draw:
        return self.parts[0].sampler(row, boxes)

    def line_shape(self, row: Array, context: Context) -> shapes.LineShape:
        return self.parts[0].line_shape(row, context)


def normalised_on(node: Node, names: Sequence[str], boxes: Array) -> Node:
    norm = reordered(boxes, names, node.names)
    if same_boxes(norm, node.frame.norm):
        return node
    return Renormalised(frame=node.frame._replace(norm=norm), parts=(node,))


@dataclass(frozen=True, eq=False, kw_only=True)
class Projected(Node):
    """Its one part, integrated over boxes of the observables `summed`."""

    summed: tuple[str, ...]
    boxes: Array

    is_differenced = False

    def _unnormalised(self, cells: Cells) -> Evaluator:
        pieces = [{**cells, **spans_of(self.summed, box[None])} for box in self.boxes]
        terms = [self.parts[0].unnormalised(piece) for piece in pieces]
        return lambda values: total([term(values) for term in terms])

    def line_shape(self, row: Array, context: Context) -> shapes.LineShape:
        return CalledShape.of_table(self, row, context)


def sampler_along(node: Node, row: Array, names: Sequence[str], boxes: Array) -> Draw:
    """With the columns, and the boxes' axes, in the order of `names`."""
    draw = node.sampler(row, reordered(boxes, names, node.names))
    return lambda counts, rngs: [reordered(events, node.names, names) for events in draw(counts, rngs)]
