"""The node of a decay time, with its tag, its resolution and its acceptance."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..cells import Cells, Span
from ..conditioning import Conditioned, DrawGiven
from ..differences import Differences
from ..jets import Jet, sum_of_products, union
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, NonNegative, Product
from ..lattices.refinement import Lattice, LatticeInput, lattice_for
from ..lattices.resolution_range import ResolutionRange
from ..node import Node, inputs_within
from ..numbers import ZERO, Number, places_of
from ..ranges import Range, is_inside, span
from ..sampling import Draw, from_uniform
from ..values import Evaluator, Values
from .curves import Acceptance, TabulatedCurves
from .prompt import PromptCurves
from .rates import Physics, UntaggedRate
from .sigma_grid import SigmaGrid
from .tabulators import DecayTabulator, PerEventTabulator, SmearedTabulator, UnsmearedTabulator
from .tagging import Shares, Tagging

# Over the length of the range. It keeps the density positive in the transform's noise, and if |S| > 1.
_FLOOR = 1e-17
# With errors above so many lifetimes, the resolution rather than the lifetime sets the tails.
_LIFETIMES_IN_AN_ERROR = 2
# Panels and nodes in each, for integrals over the per-event error and over the mistag.
_ERROR_RULE, _MISTAG_RULE = (24, 4), (2, 4)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decay(Conditioned):
    """Until it is first adapted, it has no curves.

    Attributes:
        axes: The observable that has each role: "time", and any of "tag", "error", "eta" and "category".
        physics: The arguments of `CPDecay` by name, with "length" for βγc. A prompt component has none.
        roles: What each part is: "resolution" or "acceptance".
    """

    axes: Mapping[str, str]
    physics: Mapping[str, Number]
    roles: tuple[str, ...]
    one_sided: bool
    tagging: Tagging | None = None
    lattice: Lattice | None = None
    curves: TabulatedCurves | PromptCurves | None = None

    def part(self, role: str) -> Node | None:
        return self.parts[self.roles.index(role)] if role in self.roles else None

    def limits_of(self, role: str) -> Range | None:
        return self.frame.hull[self.names.index(self.axes[role])] if role in self.axes else None

    @functools.cached_property
    def limits(self) -> Range:
        return self.frame.hull[self.names.index(self.axes["time"])]

    def rule_along(self, name: str) -> tuple[int, int]:
        if self.tagging is not None and name == self.axes.get("category"):
            return self.tagging.count, 1
        return _MISTAG_RULE if name == self.axes.get("eta") else _ERROR_RULE

    def with_parts(self, parts: Sequence[Node]) -> Node:
        is_same = tuple(parts) == self.parts
        return self if is_same else dataclasses.replace(self, parts=tuple(parts), lattice=None, curves=None)

    def adapted(self, row: Array) -> Node:
        resolution = self.part("resolution")
        places = union(
            places_of(list(self.physics.values())), () if resolution is None else resolution.places
        )
        if not self.physics:
            if self.curves is not None:
                return self
            with np.errstate(all="ignore"):
                prompt = PromptCurves(
                    row, self._smearing(row), places, self.limits, self.limits_of("error"), self._acceptance
                )
            return dataclasses.replace(self, curves=prompt)
        lattice = lattice_for(self.lattice, self._inputs(row), lambda: self._tabulator(row, self.limits))
        if lattice is self.lattice:
            return self
        plan, tabulator = lattice.plan, lattice.plan.tabulator
        with np.errstate(all="ignore"):
            grid, kinds = plan.curves(row).grid, 1 + self._depends_on_flavour
        assert grid is not None and isinstance(tabulator, DecayTabulator)
        curves = TabulatedCurves(plan, grid, tabulator.sigmas, kinds, places, self.limits)
        return dataclasses.replace(self, lattice=lattice, curves=curves)

    def is_ready(self, row: Array) -> bool:
        return self.curves is not None and (self.lattice is None or self.lattice.covers(self._inputs(row)))

    def _inputs(self, row: Array) -> list[LatticeInput]:
        resolution = self.part("resolution")
        return self.lattice_inputs(row) + inputs_within([] if resolution is None else [resolution], row)

    def lattice_inputs(self, row: Array) -> list[LatticeInput]:
        """The time scales, which the lattice must resolve. ΔΓ counts only beside Γ."""
        if not self.physics:
            return []
        physics = self._physics_at(row)
        return [LatticeInput(rate, False, True) for rate in (physics.fastest_rate(), physics.frequency)]

    def line_shape(self, row: Array, context: Context) -> LineShape:
        """The even curve."""
        if not self.physics:
            resolution = context.planned(self, lambda: self._smearing(row))
            decay = context.confined(resolution.shape(row), self.limits)
        elif "resolution" not in self.roles:
            decay = context.confined(UntaggedRate(self._physics_at(row), self.one_sided), self.limits)
        else:
            decay = context.tabulated(self, row, self.limits, self._tabulator)
        reach = span([self.limits, context.reach])
        acceptance = context.planned((self, "acceptance"), lambda: self._acceptance_over(reach))
        return decay if acceptance is None else Product([decay, acceptance.shape(row)])

    @functools.cached_property
    def _depends_on_flavour(self) -> bool:
        return any(self.physics.get(name, ZERO) != ZERO for name in ("S", "C", "production_asymmetry"))

    def _physics_at(self, row: Array) -> Physics:
        now = {name: number.at(row) for name, number in self.physics.items()}
        length = now.pop("length", 1.0)
        rate, frequency, dgamma = 1 / now.pop("tau"), now.pop("dm", 0.0), now.pop("dgamma", 0.0)
        physics = Physics(rate / length, frequency / length, dgamma=dgamma / length)
        return physics._replace(depends_on_flavour=self._depends_on_flavour, **now)  # type: ignore[arg-type]

    def _smearing(self, row: Array) -> ResolutionRange:
        resolution = self.part("resolution")
        assert resolution is not None
        return ResolutionRange(resolution, resolution.frame.ranges, row)

    def _tabulator(self, row: Array, limits: Range) -> DecayTabulator:
        if "resolution" not in self.roles:
            return UnsmearedTabulator(row, self._physics_at, self.one_sided, limits)
        if (error_limits := self.limits_of("error")) is None:
            return SmearedTabulator(row, self._physics_at, self.one_sided, self._smearing(row), limits)
        now = self._physics_at(row)
        is_short_lived = error_limits[1] * now.fastest_rate() > _LIFETIMES_IN_AN_ERROR
        sigmas = SigmaGrid(error_limits, now.shortest_time(), self.one_sided or is_short_lived)
        return PerEventTabulator(row, self._physics_at, self.one_sided, self._smearing(row), sigmas, limits)

    @functools.cached_property
    def _acceptance(self) -> Acceptance | None:
        return self._acceptance_over(self.limits)

    def _acceptance_over(self, reach: Range) -> Acceptance | None:
        if (node := self.part("acceptance")) is None:
            return None
        return Acceptance(
            node.places, functools.partial(_efficiency, node, Context(node.frame.ranges, reach))
        )

    def _column(self, cells: Cells, role: str) -> Array | None:
        column = cells.get(self.axes.get(role, ""))
        return None if column is None or isinstance(column, Span) else column

    def _shares(self, cells: Cells, seen: Array | None) -> Shares | None:
        if self.tagging is None or "tag" not in self.axes:
            return None
        eta, category = (self._column(cells, role) for role in ("eta", "category"))
        return self.tagging.shares(cells[self.axes["tag"]], eta, category, seen)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return self._mixed(cells, self._column(cells, "tag"))

    def _area(self, cells: Cells, spans: Cells) -> Evaluator:
        return self._mixed({**cells, **spans}, self._column(cells, "tag"))

    def _mixed(self, cells: Cells, seen: Array | None) -> Evaluator:
        assert self.curves is not None
        t, shares, acceptance = cells[self.axes["time"]], self._shares(cells, seen), self._acceptance
        error = None if (column := self._column(cells, "error")) is None else column[0]
        curves = (
            self.curves.areas(t, error, acceptance) if isinstance(t, Span) else self.curves.at(t[0], error)
        )

        def mixed(values: Values) -> Jet:
            kinds = curves(values)
            if shares is None:
                return kinds[0]
            pairs = [
                pair
                for pair in zip(shares(values), kinds, strict=False)
                if pair[0].places or pair[0].value.any()
            ]
            return sum_of_products(pairs) if pairs else kinds[0] * 0.0

        if isinstance(t, Span):
            return mixed
        inside, floor = is_inside(t, *self.limits), _FLOOR / (self.limits[1] - self.limits[0])
        times = np.clip(t[0], *self.limits)
        efficiency = acceptance and Differences(
            (self, "acceptance"), acceptance.places, lambda row: acceptance.shape(row).density(times)
        )

        def evaluate(values: Values) -> Jet:
            density = mixed(values)
            if density.value.min() < floor:
                density = density.clipped(floor, np.inf)
            if efficiency:
                density = density * efficiency(values)
            return density if inside.all() else density * inside

        return evaluate

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if len(boxes) > 1:
            return super().sampler(row, boxes)
        complete = self.sampler_given(row, boxes[0])
        return from_uniform(lambda uniform: complete(uniform, uniform[:, :0]), len(self.names))

    def sampler_given(self, row: Array, box: Array) -> DrawGiven:
        assert self.curves is not None
        values, sigmas, limits = Values.at(row), self.curves.sigmas, dict(zip(self.names, box, strict=True))
        with np.errstate(all="ignore"):
            table = self.curves.accepted(row, self._acceptance)
        size = 1 if sigmas is None else sigmas.size
        kinds = table.coefficients.reshape(-1, size * table.cells * 4)
        ends, tag = np.clip(limits[self.axes["time"]], *self.limits), self.axes.get("tag")

        def draw(uniform: Array, given: Array) -> Array:
            cells: dict[str, Array | Span] = dict(zip(self.given_names, given.T[:, None], strict=True))
            pairs, choice = np.array([[1.0, 0.0]]), np.zeros(1, int)
            if tag is not None and (shares := self._shares({**cells, tag: Span.between(*limits[tag])}, None)):
                columns = np.broadcast_arrays(*(share.value[0] for share in shares(values)))
                pairs, choice = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
            curves, first = table.with_curves(pairs[:, : len(kinds)] @ kinds), size * choice.ravel()
            if sigmas is None or (error := self._column(cells, "error")) is None:
                t = curves.quantiles(uniform[:, 0], *ends, first)  # type: ignore[call-arg]
            else:
                below, toward_next = sigmas.bracket(error[0])
                narrow, wide = (curves.quantiles(uniform[:, 0], *ends, first + below + k) for k in (0, 1))  # type: ignore[call-arg]
                t = np.clip(narrow + toward_next * (wide - narrow), *ends)
            cells[self.axes["time"]] = t[None]
            if tag is not None:
                spans = Span.between(*np.clip(limits[tag], 0, 1)), Span.between(*limits[tag])
                positive, both = (self.unnormalised({**cells, tag: tags})(values).value for tags in spans)
                cells[tag] = np.clip(np.where(uniform[:, 1] * both < positive, 1.0, -1.0), *limits[tag])
            return np.column_stack([cells[name][0] for name in self.names])

        return draw


def _efficiency(node: Node, context: Context, row: Array) -> LineShape:
    return NonNegative([node.line_shape(row, context)])
