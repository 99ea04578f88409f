"""A template of several observables."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...density.arrays import Array
from ..cells import Cells, Span, once_for_equal_cells, shape_of, split
from ..differences import Differences
from ..jets import Jet, Places, union
from ..quadrature import nodes_in_spans, panels_crossed
from ..sampling import Draw, one_by_one, seeded_by
from ..values import Evaluator, Values
from .moved_model import MovedModel, at_rest
from .template import Placement, Template, tilt_factor

# The mean of the tilt in all cells together is found from about so many nodes, but from no fewer panels
# along an axis than are needed where a cell spans the whole grid.
_MOST_NODES, _FEWEST_ACROSS = 150_000, (8, 4, 4)
# In two and in three dimensions, an axis with more cells than this has sharp detail, and gets more panels.
_PLAIN_CELLS = (40, 18)
# Positions of a template for which its values are kept while derivatives in its tilt are found.
_KEPT_PLACEMENTS = 16


class _Placed(NamedTuple):
    """A template at one position: masses of shape (1, nodes), and features of shape (1, features, nodes)."""

    masses: Array
    features: Array | None = None
    nodes_in_a_cell: int = 1

    def tilted(self, coefficients: Jet | None) -> Jet:
        if coefficients is None or self.features is None:
            return Jet(self.masses)
        found = tilt_factor(coefficients.through(self.features)) * self.masses
        return found if self.nodes_in_a_cell == 1 else found.summed(self.nodes_in_a_cell)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointTemplate(Template):
    """Its derivatives in a tilt are exact. Those in a shift or a scale are differences."""

    @functools.cached_property
    def _models(self) -> list[MovedModel]:
        return [MovedModel(model, [move.pivot for move in self.moves]) for model in self.base.pieces.models]

    @property
    def differenced_places(self) -> Places:
        return union(self.move_places, super().differenced_places)

    def _unnormalised(self, cells: Cells) -> Evaluator:
        return once_for_equal_cells(self._evaluator, cells)

    def _evaluator(self, cells: Cells) -> Evaluator:
        tilt = self.factor
        placed: Callable[[tuple[Placement, ...]], _Placed] = functools.lru_cache(_KEPT_PLACEMENTS)(
            functools.partial(self._placed, cells)
        )

        def function(row: Array) -> Array:
            coefficients = None if tilt is None else Jet(tilt.at(row)[None])
            return placed(self._placements(row)).tilted(coefficients).value[0]

        by_differences = Differences(self, self.places, function)

        def evaluate(values: Values) -> Jet:
            rows = values.rows_for(self.move_places)
            if len(rows) > 1 or values.moving(self.move_places):
                return by_differences(values)
            return placed(self._placements(rows[0])).tilted(
                None if tilt is None else tilt.coefficients(values)
            )

        return evaluate

    def _placements(self, row: Array) -> tuple[Placement, ...]:
        return tuple(move.at(row) for move in self.moves)

    def _placed(self, cells: Cells, placements: tuple[Placement, ...]) -> _Placed:
        masses = self._untilted(cells, placements)
        if self.factor is None:
            return _Placed(masses[None])
        points, spans = split(cells)
        shares = np.ones((len(masses), 1))
        if spans:
            nodes, weights = self._nodes(spans, placements)
            points = {name: column.repeat(weights.shape[1], axis=1) for name, column in points.items()}
            points |= {name: column.reshape(1, -1) for name, column in nodes.items()}
            shares = (self._untilted(points, placements).reshape(weights.shape) + 1e-300) * weights
            shares = np.nan_to_num(shares / shares.sum(axis=1, keepdims=True))
        pairs = zip(self.names, placements, strict=True)
        z = np.column_stack([placement.unmoved(points[name][0]) for name, placement in pairs])
        features = np.ascontiguousarray(self.factor.features(z).T)[None]
        return _Placed((masses[:, None] * shares).reshape(1, -1), features, shares.shape[1])

    def _nodes(
        self, spans: dict[str, Span], placements: Sequence[Placement]
    ) -> tuple[dict[str, Array], Array]:
        assert self.factor is not None
        grid, rules, crossed, fewest = self.factor.features.grid, {}, {}, {}
        for name, span in spans.items():
            axis = self.names.index(name)
            edges = grid.edges[axis]
            lower, upper = (np.clip(end, edges[0], edges[-1]) for end in (span.lower, span.upper))
            rules[name] = Span(lower, upper, placements[axis].moved(edges))
            # The count must not change as the template moves.
            crossed[name] = panels_crossed(rules[name]._replace(panels=edges))
            plain = min(len(edges) - 1, _PLAIN_CELLS[grid.ndim - 2])
            fewest[name] = -(-crossed[name] * _FEWEST_ACROSS[len(spans) - 1] // plain)
        share = (_MOST_NODES / shape_of(spans)[1] / math.prod(crossed.values())) ** (1 / len(spans)) / 2
        counts = {name: min(count, max(int(share * count), fewest[name])) for name, count in crossed.items()}
        return nodes_in_spans(rules, counts, 2)

    def _untilted(self, cells: Cells, placements: Sequence[Placement]) -> Array:
        points, spans = split({name: cells[name] for name in self.names})
        count = shape_of(cells)[1]

        def table(columns: list[Array]) -> Array:
            return np.hstack([np.empty((count, 0)), *(column.T for column in columns)])

        fixed = [self.names.index(name) for name in points]
        lower, upper = (table([span[side] for span in spans.values()]) for side in (0, 1))  # type: ignore[misc]
        where = fixed, table(list(points.values())), lower, upper, np.array(placements).T[:2]
        return np.array(self.base.pieces.shares) @ [model.reduced(*where) for model in self._models]

    def sampler(self, row: Array, boxes: Array) -> Draw:
        if self.factor is not None or len(boxes) > 1:
            return super().sampler(row, boxes)
        (lower, upper), moves = boxes[0].T, np.array(self._placements(row)).T[:2]

        def events_of(n: int, rng: np.random.Generator) -> Array:
            events, rng = np.empty((n, len(lower))), seeded_by(rng.random((n, len(lower))))
            choice = self._chosen_pieces(n, ([], np.empty((1, 0)), lower[None], upper[None], moves), rng)
            for index, model in enumerate(self._models):
                events[choice == index] = model.drawn(int((choice == index).sum()), lower, upper, moves, rng)
            return events

        return one_by_one(events_of, len(lower))

    def drawn_given(self, given: Sequence[int], at: Array, box: Array, rng: np.random.Generator) -> Array:
        """Without any modifier: one event in the box for each row of `at`, the values of the axes `given`."""
        free = [axis for axis in range(len(box)) if axis not in given]
        lower, upper = (np.tile(end, (len(at), 1)) for end in box[free].T)
        choice = self._chosen_pieces(len(at), (given, at, lower, upper, at_rest(len(box))), rng)
        events = np.empty((len(at), len(box)))
        for index, model in enumerate(self._models):
            events[choice == index] = model.drawn_given(given, at[choice == index], box[:, 0], box[:, 1], rng)
        return events

    def _chosen_pieces(
        self, n: int, where: tuple[Sequence[int], Array, Array, Array, Array], rng: np.random.Generator
    ) -> Array:
        """For each of n events a piece, with the probabilities that the pieces have there."""
        if len(self._models) == 1:
            return np.zeros(n, int)
        masses = np.array([model.reduced(*where) for model in self._models]).T * self.base.pieces.shares
        cumulative = np.cumsum(masses.T, axis=0)
        return (cumulative[:-1] < rng.random(n) * cumulative[-1]).sum(axis=0)
