"""Densities that are normalised anew for every value of some observables, and their products with those."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._errors import InputError
from ..density.arrays import Array
from ..density.models.sections import LEAST_DENSITY
from .cells import (
    Cells,
    Span,
    along,
    arrays_in,
    changed,
    distinct_rows,
    in_any_box,
    once_for_equal_cells,
    points_in,
    reordered,
    same_boxes,
    selected,
    shape_of,
    spans_of,
    split,
)
from .composites import sampler_along
from .jets import Jet, Places, joined, total
from .node import Node
from .quadrature import cut, gathering, gauss_nodes, mesh, outer
from .ranges import is_inside
from .sampling import Draw, Generators, seeded_by
from .templates.multi_d import JointTemplate
from .values import Evaluator, Values

DrawGiven: TypeAlias = Callable[[Array, Array], Array]
"""From uniform numbers of shape (n, d), and the given columns in the order of the names, to whole events."""

# Panels along each axis, for one, two and more axes: to follow p(x | y) in y, to follow a marginal that is
# summed once, and to follow one that is summed for every event.
_CONDITIONAL_PANELS, _FINE_PANELS, _PER_EVENT_PANELS = (64, 16, 6), (2048, 96, 16), (256, 32, 6)
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(Node):
    """p(x | y), at values of y. `Joint` integrates it over y."""

    conditions: frozenset[str]

    @property
    def given(self) -> frozenset[str]:
        return self.conditions

    @functools.cached_property
    def given_names(self) -> list[str]:
        return [name for name in self.names if name in self.conditions]

    def rule_along(self, name: str) -> tuple[int, int]:
        """How many panels, and nodes in each, follow the density along a given observable."""
        return _for_axes(_CONDITIONAL_PANELS, len(self.conditions)), 4

    @abc.abstractmethod
    def sampler_given(self, row: Array, box: Array) -> DrawGiven | None:
        """None leaves it to acceptance and rejection."""

    def sampler_alone(self, row: Array, boxes: Array) -> Draw:
        """With values of y that no marginal gives."""
        raise InputError("to draw events with per-event observables, pass their PDF as `marginal`")

    def _area(self, cells: Cells, spans: Cells) -> Evaluator:
        """For each cell, the integral over spans of x that normalises it."""
        return self.unnormalised({**cells, **spans})

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        free = [name for name in self.names if name not in self.conditions]
        sides, places = (reordered(norm, self.names, names) for names in (free, self.given_names))
        given, distinct = along(cells, self.given_names), np.unique(sides, axis=0)
        areas = [self._area(cells, spans_of(free, box[None])) for box in distinct]
        # In an L-shaped space, for one, the range of x depends on y.
        regions = [places[(sides == box).all(axis=(1, 2))] for box in distinct]
        shape = self._unnormalised(cells)
        if all(same_boxes(region, regions[0]) for region in regions):
            return lambda values: shape(values) / total([area(values) for area in areas])
        y = np.vstack(arrays_in(given)).T
        counts = np.array([in_any_box(y, region) for region in regions])
        pairs = list(zip(areas, (counts | ~counts.any(axis=0)).astype(float), strict=True))
        return lambda values: shape(values) / total([area(values) * count for area, count in pairs])


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalTemplate(Conditioned):
    """Its one part, plus a floor that is flat in x, which keeps every slice normalisable."""

    @property
    def differenced_places(self) -> Places:
        return ()

    @property
    def _template(self) -> JointTemplate:
        assert isinstance(self.parts[0], JointTemplate)
        return self.parts[0]

    @functools.cached_property
    def _floor(self) -> float:
        model = self._template.base.pieces.models[0]
        widest = [model.bandwidth_range(self._template.names.index(name))[1] for name in self.conditions]
        return float(LEAST_DENSITY / np.prod(widest))

    def _unnormalised(self, cells: Cells) -> Evaluator:
        floor = np.full((1, 1), self._floor)
        for name, (lo, hi) in zip(self.names, self.frame.hull, strict=True):
            if isinstance(x := cells[name], Span):
                floor = floor * (np.clip(x.upper, lo, hi) - np.clip(x.lower, lo, hi)) / (hi - lo)
            elif name not in self.conditions:
                floor = floor * is_inside(x, lo, hi) / (hi - lo)
        estimate = self._template.unnormalised(cells)
        return lambda values: estimate(values) + floor

    def sampler_alone(self, row: Array, boxes: Array) -> Draw:
        return sampler_along(self._template, row, self.names, boxes)

    def sampler_given(self, row: Array, box: Array) -> DrawGiven | None:
        template = self._template
        if template.factor is not None:
            return None
        axes = [self.names.index(name) for name in self.given_names]
        free = [name for name in self.names if name not in self.conditions]
        whole = spans_of(free, reordered(box[None], self.names, free))
        in_template = [template.names.index(name) for name in self.given_names]
        order, limits = np.argsort(in_template), reordered(box[None], self.names, template.names)[0]

        def draw(uniform: Array, given: Array) -> Array:
            slices = self.unnormalised({**points_in(self.given_names, given), **whole})(Values.at(row))
            rng, events = seeded_by(uniform), box[:, 0] + uniform * np.ptp(box, axis=1)
            events[:, axes] = given
            shaped = rng.random(len(given)) > self._floor / slices.value[0]
            drawn = template.drawn_given(sorted(in_template), given[shaped][:, order], limits, rng)
            events[shaped] = reordered(drawn, template.names, self.names)
            return events

        return draw


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint(Node):
    """p(x | y), times the density of y if that is a second part. Without it, an integral over y is a mean."""

    @property
    def differenced_places(self) -> Places:
        return ()

    @property
    def conditional(self) -> Conditioned:
        assert isinstance(self.parts[0], Conditioned)
        return self.parts[0]

    @property
    def marginal(self) -> Node | None:
        return self.parts[1] if len(self.parts) > 1 else None

    @property
    def given(self) -> frozenset[str]:
        return self.conditional.given if self.marginal is None else self.marginal.given

    @functools.cached_property
    def is_normalised(self) -> bool:
        if self.marginal is None:
            return True
        norm = reordered(self.frame.norm, self.names, self.marginal.names)
        return len(norm) == 1 and same_boxes(norm, self.marginal.frame.norm)

    @property
    def has_sampler(self) -> bool:
        return not self.given or isinstance(self.conditional, ConditionalTemplate)

    def _density(self, cells: Cells, norm: Array) -> Evaluator:
        return self._summed(cells, norm) if self.marginal is None else super()._density(cells, norm)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return self._summed(cells, None)

    def _summed(self, cells: Cells, norm: Array | None) -> Evaluator:
        if not self.conditional.given & split(cells)[1].keys():
            return self._at_given(cells, norm)
        return once_for_equal_cells(lambda some: self._over_given(some, norm), cells)

    def _at_given(self, cells: Cells, norm: Array | None) -> Evaluator:
        conditional = self.conditional.density(cells, norm)
        if self.marginal is None:
            return conditional
        marginal = self.marginal.density(cells)
        return lambda values: conditional(values) * marginal(values)

    def _over_given(self, cells: Cells, norm: Array | None) -> Evaluator:
        """Cells with the same ranges of y share a rule."""
        summed = {name: span for name, span in split(cells)[1].items() if name in self.conditional.given}
        rest = {name: column for name, column in cells.items() if name not in summed}
        if norm is None and self._is_whole(rest):
            return self._marginal_alone(cells, summed)
        firsts, groups = distinct_rows([array[0] for array in arrays_in(summed)])
        pieces, order = [], []
        for group, first in enumerate(firsts):
            ranges = {name: (span.lower[0, first], span.upper[0, first]) for name, span in summed.items()}
            nodes, weights = self._rule(ranges)
            members = np.flatnonzero(groups == group)
            for chunk in np.array_split(members, len(members) * len(nodes) // _VALUES_AT_ONCE + 1):
                pieces.append(self._quadrature(selected(rest, chunk), list(summed), nodes, weights, norm))
                order.append(chunk)
        places = np.argsort(np.concatenate(order))
        return lambda values: joined([piece(values) for piece in pieces]).take(places)

    def _is_whole(self, rest: Cells) -> bool:
        """True if x runs over all of the range in which the conditional is normalised."""
        norm = self.conditional.frame.norm
        return len(norm) == 1 and all(
            name in self.conditional.given
            or (isinstance(x := rest[name], Span) and (x.lower == lo).all() and (x.upper == hi).all())
            for name, (lo, hi) in zip(self.conditional.names, norm[0], strict=True)
        )

    def _marginal_alone(self, cells: Cells, summed: dict[str, Span]) -> Evaluator:
        if self.marginal is not None:
            return self.marginal.density(cells)
        share = np.ones(shape_of(cells)) / self._volume(list(summed))
        for name, span in summed.items():
            lo, hi = self.frame.hull[self.names.index(name)]
            share = share * (np.clip(span.upper, lo, hi) - np.clip(span.lower, lo, hi))
        return lambda values: Jet(share)

    def _volume(self, names: Sequence[str]) -> float:
        boxes = np.unique(reordered(self.frame.space, self.names, names), axis=0)
        return float(np.ptp(boxes, axis=2).prod(axis=1).sum())

    def _rule(self, ranges: dict[str, tuple[float, float]]) -> tuple[Array, Evaluator]:
        """Nodes along some given observables. If those are all, the weights hold the marginal."""
        rules = [self.conditional.rule_along(name) for name in ranges]
        edges = []
        for (name, ends), (panels, _) in zip(ranges.items(), rules, strict=True):
            limits = self.frame.hull[self.names.index(name)]
            edges.append(cut(np.linspace(*limits, panels + 1), *np.clip(ends, *limits)))
        orders, is_all = [order for _, order in rules], len(ranges) == len(self.conditional.given)

        def product(parts: Sequence[int]) -> tuple[Array, Array]:
            divided = [
                np.interp(np.arange((len(axis) - 1) * k + 1) / k, np.arange(len(axis)), axis)
                for axis, k in zip(edges, parts, strict=True)
            ]
            columns, weights = zip(*map(gauss_nodes, divided, orders), strict=True)
            return mesh(columns), outer(weights).reshape(1, -1)

        nodes, weights = product([1] * len(edges))
        if self.marginal is None:
            return nodes, lambda values: Jet(weights / self._volume(list(ranges)))
        wanted = _for_axes(_FINE_PANELS if is_all else _PER_EVENT_PANELS, sum(order > 1 for order in orders))
        parts = [max(wanted // panels, 1) if order > 1 else 1 for panels, order in rules]
        fine, fine_weights = product(parts)
        if not is_all:
            return fine, lambda values: Jet(fine_weights)
        # The coarse nodes get weights that hold the marginal as the fine ones see it.
        blocks = [
            sparse.kron(sparse.eye(len(axis) - 1), gathering(order, k).T)
            for axis, order, k in zip(edges, orders, parts, strict=True)
        ]
        matrix = sparse.csr_array(functools.reduce(sparse.kron, blocks))
        marginal = self.marginal.density(points_in(list(ranges), fine))
        return nodes, lambda values: (marginal(values) * fine_weights).mapped(matrix)

    def _quadrature(
        self, rest: Cells, names: list[str], nodes: Array, weights: Evaluator, norm: Array | None
    ) -> Evaluator:
        count, size = shape_of(rest)[1], len(nodes)
        cells = changed(rest, lambda array: array.repeat(size, axis=1)) | points_in(
            names, np.tile(nodes, (count, 1))
        )
        is_all = len(names) == len(self.conditional.given)
        integrand = self.conditional.density(cells, norm) if is_all else self._at_given(cells, norm)

        def evaluate(values: Values) -> Jet:
            heights, factors = integrand(values), weights(values)
            if not heights.places and len(heights.value) == 1:
                return factors.through(heights.value.reshape(1, count, size).swapaxes(1, 2))
            return (heights * factors.take(np.tile(np.arange(size), count))).summed(size)

        return evaluate

    def sampler(self, row: Array, boxes: Array) -> Draw:
        conditional, marginal = self.conditional, self.marginal
        if marginal is None:
            return conditional.sampler_alone(row, boxes)
        is_whole = self.is_normalised and same_boxes(boxes, self.frame.norm)
        complete = conditional.sampler_given(row, conditional.frame.norm[0]) if is_whole else None
        if complete is None:
            return super().sampler(row, boxes)
        names = conditional.given_names
        of_given = sampler_along(marginal, row, names, reordered(boxes, self.names, names))

        def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
            toys = []
            for given, rng in zip(of_given(counts, generators), generators, strict=True):
                uniform = rng.random((len(given), len(self.names)))
                toys.append(complete(uniform, given) if len(given) else uniform)
            return toys

        return draw


def _for_axes(choices: tuple[int, int, int], axes: int) -> int:
    return choices[min(max(axes, 1), len(choices)) - 1]
