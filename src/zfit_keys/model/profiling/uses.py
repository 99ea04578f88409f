"""Where each template stands in a model, and what it is summed with there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from ...density.arrays import Array
from ..cells import in_any_box, points_in
from ..composites import Product, Projected, Renormalised, Sum
from ..conditioning import ConditionalTemplate, Joint
from ..foreign import Foreign
from ..lattice_nodes import Morphed
from ..line_nodes import LineProduct, Positive, Truncation
from ..node import Node
from ..ranges import hull_of
from ..templates.base_density import Source
from ..templates.grid import Grid
from ..templates.template import Placement, Template
from ..values import Values

Factors = tuple[Node, ...]

# These show a part at the part's own coordinates. Inside any other node it is smeared or moved.
_TRANSPARENT = (
    Product,
    LineProduct,
    Truncation,
    Positive,
    Renormalised,
    Projected,
    Joint,
    ConditionalTemplate,
)
# A neighbour is averaged over so many values of each point's other observables.
_AVERAGED_POINTS = 32


@dataclass(frozen=True)
class Use:
    """One place of a template in a model.

    Attributes:
        neighbours: The other terms of its sums, each as the factors that depend on its observables.
        is_rigid: False if it is smeared, or can be shifted or scaled.
    """

    template: Template
    neighbours: Sequence[Factors]
    is_rigid: bool


def uses_in(node: Node, beside: Sequence[Node] = (), is_rigid: bool = True) -> Iterator[Use]:
    if isinstance(node, Template):
        neighbours = [factors for other in beside for factors in _terms(other, set(node.names))]
        yield Use(node, neighbours, is_rigid and not node.move_places)
    for part in node.parts:
        if isinstance(node, Sum | Morphed):
            yield from uses_in(
                part, [*beside, *(other for other in node.parts if other is not part)], is_rigid
            )
        elif isinstance(node, _TRANSPARENT) or (isinstance(node, Foreign) and node.shows_parts):
            yield from uses_in(part, beside, is_rigid)
        else:
            yield from uses_in(part, (), is_rigid=False)


def _terms(node: Node, names: set[str]) -> list[Factors]:
    if isinstance(node, Sum | Renormalised):
        return [factors for part in node.parts for factors in _terms(part, names)]
    if isinstance(node, Product):
        factors = tuple(part for part in node.parts if names & set(part.names))
        if len(factors) == 1:
            return _terms(factors[0], names)
        return [factors] if factors else []
    if isinstance(node, Joint) and node.marginal is not None and names <= set(node.marginal.names):
        return _terms(node.marginal, names)
    return [(node,)] if names & set(node.names) else []


def axes_of(template: Template, row: Array) -> dict[str, Placement]:
    """The observable of each axis of the estimate, and where the template has moved it."""
    return {name: move.at(row) for name, move in zip(template.names, template.moves, strict=True)}


@dataclass(frozen=True)
class ProfiledNeighbour:
    """Another profiled template of the same sum, which is followed when its estimate is exchanged.

    Attributes:
        source: Its estimate.
        axes: For each of its axes, that of the grid.
        offsets: Its coordinates are these plus `factors` times the grid's.
        factors: Positive.
    """

    source: Source
    axes: tuple[int, ...]
    offsets: tuple[float, ...]
    factors: tuple[float, ...]

    @classmethod
    def seen_from(
        cls, axes: dict[str, Placement], source: Source, others: dict[str, Placement]
    ) -> ProfiledNeighbour:
        maps = [
            (
                list(axes).index(name),
                float(other.unmoved(axes[name].moved(0.0))),
                axes[name].scale / other.scale,
            )
            for name, other in others.items()
        ]
        return cls(source, *zip(*maps, strict=True))

    def masses(self, grid: Grid) -> Array:
        maps = zip(self.axes, self.offsets, self.factors, strict=True)
        edges = tuple(offset + factor * grid.edges[axis] for axis, offset, factor in maps)
        return self.source.base.masses(Grid(edges, grid.periodic)).transpose(np.argsort(self.axes))


@dataclass(frozen=True, eq=False)
class OtherNeighbour:
    """A product of any nodes at one row of values, as a template with these axes sees it."""

    factors: Factors
    axes: dict[str, Placement]
    row: Array

    def masses(self, grid: Grid) -> Array:
        pairs = zip(self.axes.items(), grid.centres().T, strict=True)
        columns = {name: placement.moved(z)[:, None] for (name, placement), z in pairs}
        ranges: dict[str, tuple[float, float]] = {}
        for node in self.factors:
            ranges |= dict(zip(node.names, hull_of(node.frame.space), strict=True))
        if others := [name for name in ranges if name not in columns]:
            # Off the corner in which the sequence starts, where a tag would be zero or a density undefined.
            shares = qmc.Sobol(len(others), scramble=False).random(_AVERAGED_POINTS) + 0.5 / _AVERAGED_POINTS
            for name, share in zip(others, shares.T, strict=True):
                columns[name] = (ranges[name][0] + share * np.ptp(ranges[name]))[None]
        density = np.prod([self._density(node, columns) for node in self.factors], axis=0)
        return density.mean(axis=1).reshape(grid.shape) * grid.volumes()

    def _density(self, node: Node, columns: dict[str, Array]) -> Array:
        """Zero outside the node's limits."""
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
        x = np.column_stack([np.broadcast_to(columns[name], shape).ravel() for name in node.names])
        inside, density = in_any_box(x, node.frame.space) & np.isfinite(x).all(axis=1), np.zeros(len(x))
        with np.errstate(all="ignore"):
            density[inside] = node.unnormalised(points_in(node.names, x[inside]))(Values.at(self.row)).value[
                0
            ]
        return density.reshape(shape)
