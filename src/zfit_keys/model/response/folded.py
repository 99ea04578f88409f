"""The node of a one-dimensional theory as a detector with a response sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._errors import InputError
from ...density.arrays import Array
from ..cells import Cells, Span
from ..composites import Sum
from ..formulas import Exponential, Gauss
from ..jets import Jet, Places, union
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, Truncated
from ..line_nodes import CalledShape
from ..node import Node, inputs_within
from ..ranges import Range, overlap, span
from ..sampling import Draw, from_uniform
from ..values import Evaluator, Values
from .detector import Detector
from .folding import Folding

# As a share of the peak: the level of rounding noise, which a likelihood must not see go negative.
_FLOOR = 1e-15
# What a theory has planned for its own lattices holds while its widths change by less than this share.
_LEEWAY = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class Folded(Node):
    """`parts` are the theory, which is zero outside `support`, and the detector.

    Attributes:
        context: In which the theory is read. Like `folding`, it is None until the node is first adapted.
        planned_for: The theory's inputs when that context was made.
    """

    support: tuple[Range, ...]
    folding: Folding | None = None
    context: Context | None = None
    planned_for: tuple[float, ...] = ()

    @property
    def differenced_places(self) -> Places:
        return union(*(node.differenced_places for node in self.parts[0].walk()))

    def adapted(self, row: Array) -> Node:
        (theory, _), detector, node = self.parts, self._detector, self
        described = span(overlap(self.support, [span([detector.simulated.bounds, *theory.frame.ranges])]))
        if not self._context_holds(row):
            inputs = tuple(entry.value for entry in inputs_within([theory], row))
            node = dataclasses.replace(
                node, context=Context(theory.frame.ranges, described), planned_for=inputs
            )
        detector.check_covers(node.theory_at(row), described, theory.frame.label, self.folding is None)
        if (folding := detector.folding(self.folding, row, self.frame.hull[0])) is not self.folding:
            node = dataclasses.replace(node, folding=folding)
        if self.folding is None:
            node.check_density(row)
        return node

    def is_ready(self, row: Array) -> bool:
        return self._detector.is_served_by(self.folding, row) and self._context_holds(row)

    def theory_at(self, row: Array) -> LineShape:
        assert self.context is not None
        shape = self.parts[0].line_shape(row, self.context)
        return (
            shape
            if self._fills(span([self.context.reach, self._detector.simulated.bounds]))
            else Truncated(shape, self.support)
        )

    def check_density(self, row: Array) -> None:
        with np.errstate(all="ignore"):
            table = self._table(Values.at(row)).value
        if not np.isfinite(table).all():
            raise InputError(f"{self.parts[0].frame.label} is not finite at the present parameter values")
        ridge, (lo, hi) = self._detector.simulated.shape.ridge, self.frame.hull[0]
        if not table.max() > 0:
            position = ridge(self._detector.simulated.pairs.true[[0, -1]])[0]
            raise InputError(
                f"nothing is reconstructed in the range {lo:g} to {hi:g}: the simulation runs from about "
                f"{position.min():.4g} to {position.max():.4g}"
            )

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return CalledShape.of_table(self, row, context)

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if len(boxes) > 1:
            return super().sampler(row, boxes)
        assert self.folding is not None
        curve = self.folding.curves(np.maximum(self._table(Values.at(row)).value, 0))
        lo, hi = np.clip(boxes[0, 0], *self.frame.hull[0])
        return from_uniform(lambda uniform: curve.quantiles(uniform[:, 0], lo, hi), 1)

    @property
    def _detector(self) -> Detector:
        assert isinstance(self.parts[1], Detector)
        return self.parts[1]

    def _context_holds(self, row: Array) -> bool:
        if self.context is None or not self.context.has_plans:
            return self.context is not None
        inputs = [entry.value for entry in inputs_within(self.parts[:1], row)]
        return len(inputs) == len(self.planned_for) and np.allclose(inputs, self.planned_for, _LEEWAY, 0)

    def _table(self, values: Values) -> Jet:
        """The density at the folding's nodes."""
        return values.kept((self, "folder"), self._folder)(values)[0]

    def _fills(self, limits: Range) -> bool:
        return any(lo <= limits[0] and hi >= limits[1] for lo, hi in self.support)

    def _folder(self) -> Callable[[Values], list[Jet]]:
        """A theory that has exact derivatives keeps them, as long as none of its lines is too narrow."""
        assert self.folding is not None
        theory, gathering = self.parts[0], self.folding.gathering
        by_differences, inner = gathering.of_shapes(self, theory.places, self.theory_at), list(theory.walk())
        is_formula = all(isinstance(node, Sum | Gauss | Exponential) for node in inner)
        if not (is_formula and self._fills(self._detector.simulated.bounds)):
            return self._detector.folder(self.folding, by_differences)
        exactly, widths = (
            gathering.of_formula(theory),
            [node.numbers[1] for node in inner if isinstance(node, Gauss)],
        )

        def gathered(values: Values) -> Jet:
            plain = values.without_derivatives()
            is_resolved = all(width.jet(plain).value.min() > gathering.finest for width in widths)
            return exactly(values) if is_resolved else by_differences(values)

        return self._detector.folder(self.folding, gathered)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return self._read(cells, self._table)

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        """The table is normalised, which has fewer entries than there are events."""
        assert self.folding is not None
        rule = self.folding.between(*norm[:, 0].T).sum(axis=0).reshape(1, -1, 1)

        def normalised(values: Values) -> Jet:
            table = self._table(values)
            return table / table.through(rule)

        return self._read(cells, normalised)

    def _read(self, cells: Cells, table_at: Evaluator) -> Evaluator:
        assert self.folding is not None
        (column,) = cells.values()
        matrix: sparse.csr_array
        if isinstance(column, Span):
            matrix = self.folding.between(column.lower[0], column.upper[0])
        else:
            matrix = self.folding.at(column[0])
        floors = _FLOOR * matrix.sum(axis=1)

        def evaluate(values: Values) -> Jet:
            table = table_at(values)
            found, least = table.mapped(matrix), table.value.max(axis=1, keepdims=True) * floors
            return found.clipped(least, np.inf) if (found.value < least).any() else found

        return evaluate
