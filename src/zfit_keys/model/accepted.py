"""A density of one to three observables times an efficiency, which may end at a curved edge."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._errors import InputError, warn
from ..density.arrays import Array
from ..density.models.efficiency_errors import EfficiencyErrors
from .cells import Cells, points_in, spans_of
from .jets import Jet, Places
from .lattices.context import Context
from .lattices.line_shape import LineShape
from .line_nodes import CalledShape
from .node import Node
from .region_rule import Rule, rule_in
from .simulated import Simulated
from .templates.template import tilt_factor
from .values import Evaluator, Values, remembered

# By dimension: the panels along an axis that are tried first and last, and how much finer the check is.
_FEWEST_PANELS, _MOST_PANELS, _FINER = {1: 256, 2: 32, 3: 8}, {1: 2**15, 2: 512, 3: 64}, {1: 8, 2: 2, 3: 2}
# The error of the integral that is wanted, and the one that is worth a warning.
_TOLERANCE, _NOTICEABLE = 2e-4, 2e-3
# Integrals are compared in so many slabs along each axis, so that errors cannot cancel by chance.
_SLABS = 8
# The panels are checked again when a parameter has changed by this share.
_LEEWAY = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Accepted(Simulated):
    """Its one part is called only where the efficiency is above zero. Names are in the efficiency's order.

    Attributes:
        panels: Along each axis of an integral. Zero until the node is first adapted.
        checked_at: The values of the part's parameters for which they were chosen.
    """

    simulated: EfficiencyErrors
    panels: int = 0
    checked_at: tuple[float, ...] = ()

    @property
    def differenced_places(self) -> Places:
        return ()

    def adapted(self, row: Array) -> Node:
        node = self.with_parts([self.parts[0].adapted(row)])
        if self._is_checked(row):
            return node
        panels = self._panels_for(node.parts[0], row)
        if panels == self.panels:
            return node
        return dataclasses.replace(node, panels=panels, checked_at=tuple(row[list(self.parts[0].places)]))  # type: ignore[call-arg]

    def is_ready(self, row: Array) -> bool:
        return self._is_checked(row) and super().is_ready(row)

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return CalledShape.of_table(self, row, context)

    def _is_checked(self, row: Array) -> bool:
        return self.panels > 0 and np.allclose(row[list(self.parts[0].places)], self.checked_at, _LEEWAY, 0)

    def _panels_for(self, part: Node, row: Array) -> int:
        ndim = len(self.names)
        panels = self.panels or _FEWEST_PANELS[ndim]
        while True:
            finer = min(panels * _FINER[ndim], _MOST_PANELS[ndim])
            coarse, fine = (self._slabs(part, row, count) for count in (min(panels, finer // 2), finer))
            if not (np.isfinite(fine).all() and fine.sum() > 0):
                if self.panels:
                    return self.panels
                raise InputError(
                    f"{part.frame.label} is not finite, or is zero everywhere, in the efficiency's region"
                )
            error = np.abs(coarse - fine).sum() / fine.sum()
            if error < _TOLERANCE or panels == _MOST_PANELS[ndim]:
                break
            panels *= 2
        if error > _NOTICEABLE:
            warn(f"{part.frame.label} is so narrow that its integral may be off by {error:.1g}")
        return panels

    def _slabs(self, part: Node, row: Array, panels: int) -> Array:
        rule = self._rule_in_boxes(self.frame.norm, panels)
        with np.errstate(all="ignore"):
            masses = (
                part.unnormalised(points_in(self.names, rule.nodes))(Values.at(row)).value[0] * rule.weights
            )
        return np.array(
            [np.bincount(slabs, masses, _SLABS) for slabs in (rule.shares.T * _SLABS).astype(np.intp)]
        )

    def _rule_in_boxes(self, boxes: Array, panels: int) -> Rule:
        return _rule_in_boxes(self.simulated, self.names, boxes.astype(float).tobytes(), panels)

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        shape, masses = (
            self._unnormalised(cells),
            self._summed(self._rule_in_boxes(norm, self.panels), len(norm)),
        )
        whole = remembered(lambda values: masses(values).summed(), self.places)
        return lambda values: shape(values) / whole(values)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        rule = rule_in(self.simulated.model, self.names, cells, self.panels)
        return self._summed(rule, rule.cell_count)

    def _summed(self, rule: Rule, count: int) -> Evaluator:
        if not len(rule.weights):
            return lambda values: Jet(np.zeros((1, count)))
        part, errors = self.parts[0].unnormalised(points_in(self.names, rule.nodes)), self.simulated
        sums = sparse.csr_array(
            (rule.weights, (rule.cells, np.arange(len(rule.cells)))), (count, len(rule.cells))
        )
        is_one_each = np.array_equal(rule.cells, np.arange(count))
        changes = functools.cache(lambda: errors.changes(rule.nodes)[None])
        correction = 0.0 if self.coefficients is None else errors.correction(rule.nodes)

        def evaluate(values: Values) -> Jet:
            found = part(values).widened(len(rule.weights))
            if self.coefficients is not None:
                moves = self.coefficients.jet(values)
                if moves.places or len(moves.value) > 1 or changes.cache_info().currsize:
                    found = found * tilt_factor(moves.through(changes()) + correction)
                else:
                    found = found * tilt_factor(Jet(errors.changes(rule.nodes, moves.value[0]) + correction))
            return found * rule.weights if is_one_each else found.mapped(sums)

        return evaluate


@functools.lru_cache(maxsize=8)
def _rule_in_boxes(errors: EfficiencyErrors, names: tuple[str, ...], boxes: bytes, panels: int) -> Rule:
    """Each fit translates its PDFs anew, and needs the same rules again."""
    return rule_in(
        errors.model, names, spans_of(names, np.frombuffer(boxes).reshape(-1, len(names), 2)), panels
    )
