"""A template before it is tilted, in NumPy and in the estimate's along coordinates."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ...density.one_d.cubic import Cubic, distinct_knots
from ...density.one_d.table import Table
from ...estimates.estimate import Estimate, model_of
from ..quadrature import cut, matched_rule, product_rule
from .continuation import continued
from .grid import Grid
from .pieces import Pieces


@dataclass(frozen=True)
class BroadTails:
    """A density that is flat across a template's core, and falls as 1/distance beyond it."""

    centre: float
    width: float

    @classmethod
    def around(cls, model: DensityModel) -> BroadTails:
        low, centre, high = model.ppf(np.array([0.16, 0.5, 0.84]))
        return cls(centre, (high - low) / 2)

    def masses(self, grid: Grid) -> Array:
        return np.diff(np.arcsinh((grid.edges[0] - self.centre) / self.width))

    def added_to(self, table: Table, grid: Grid, mass: float) -> Table:
        """With so much of this density inside the grid."""
        knots = np.union1d(table.curve.knots, np.clip(grid.edges[0], table.axis.lo, table.axis.hi))
        curve = table.curve.on(distinct_knots(knots))
        offset = curve.knots - self.centre
        distance = np.hypot(offset, self.width)
        values = mass / self.masses(grid).sum() / distance
        slopes = -values * (offset / distance) / distance
        return dataclasses.replace(
            table, curve=Cubic(curve.knots, curve.values + values, curve.slopes + slopes)
        )


class BaseDensity:
    """The estimate, in one piece or one for each range of a sum of ranges.

    Args:
        pieces: Their models.
        tables: In one dimension, others than the models' along.
    """

    def __init__(self, pieces: Pieces, tables: list[Table] | None = None) -> None:
        self.pieces, self._tables = pieces, tables
        self._bounds = np.array([[(a.lo, a.hi) for a in model.settings.axes] for model in pieces.models])
        self._is_line = pieces.models[0].ndim == 1

    def with_tails(self, tails: BroadTails, grid: Grid, mass: float) -> BaseDensity:
        tables = [tails.added_to(model.table, grid, mass) for model in self.pieces.models]
        return BaseDensity(self.pieces, tables)

    @functools.cached_property
    def curves(self) -> list[Cubic]:
        """In one dimension, each piece with its share, continued past its bounds."""
        tables = self._tables or [model.table for model in self.pieces.models]
        return [
            continued(table).scaled(share) for table, share in zip(tables, self.pieces.shares, strict=True)
        ]

    def __call__(self, z: Array) -> Array:
        """At points of shape (n, d)."""
        # Where two pieces touch, the edge belongs to the later one.
        density = np.zeros(len(z))
        for index, (model, share) in enumerate(zip(self.pieces.models, self.pieces.shares, strict=True)):
            lower, upper = self._bounds[index].T
            piece = np.abs(self.curves[index](z[:, 0])) if self._is_line else share * model.pdf(z)
            density = np.where(((z >= lower) & (z <= upper)).all(axis=1), piece, density)
        return density

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Events of shape (n, d), in random order."""
        counts = rng.multinomial(n, self.pieces.shares)
        if self._tables is None:
            parts = [
                model.sample(count, rng) for model, count in zip(self.pieces.models, counts, strict=True)
            ]
        else:
            parts = [
                table.curve.inverse_integral(rng.uniform(0, table.curve.cumulative[-1], count))
                for table, count in zip(self._tables, counts, strict=True)
            ]
        return rng.permutation(np.concatenate(parts).reshape(n, self._bounds.shape[1]))

    def masses(self, grid: Grid) -> Array:
        if not self._is_line:
            return self(grid.centres()).reshape(grid.shape) * grid.volumes()
        pairs = zip(self.curves, self._bounds[:, 0], strict=True)
        return np.diff(sum(curve.integral(np.clip(grid.edges[0], *bounds)) for curve, bounds in pairs))

    def rule(self, grid: Grid, box: Array) -> tuple[Array, Array]:
        """Nodes of shape (n, d) and their masses, in the part of a box that lies on the grid."""
        rules = [(np.empty((0, grid.ndim)), np.empty(0))]
        for index, (model, share) in enumerate(zip(self.pieces.models, self.pieces.shares, strict=True)):
            limits = np.array([box, grid.box, self._bounds[index]])
            common = np.column_stack([limits[:, :, 0].max(axis=0), limits[:, :, 1].min(axis=0)])
            if not (common[:, 0] < common[:, 1]).all():
                continue
            edges = [cut(along, *ends) for along, ends in zip(grid.edges, common, strict=True)]
            if self._is_line:
                rules.append(matched_rule(self.curves[index], edges[0]))
            else:
                nodes, masses = product_rule(model.pdf, edges)
                # Only the mean of the tilt is left to the nodes, which may be too few for the estimate.
                rules.append((nodes, masses * share * model.probability(common.tolist()) / masses.sum()))
        nodes, masses = map(np.concatenate, zip(*rules, strict=True))
        return nodes, masses


class Source:
    """The estimate behind one or more templates.

    Args:
        estimate: It.
        piece_boxes: The ranges in which it is estimated apart, if its sample was cut to a sum of ranges.
    """

    def __init__(self, estimate: Estimate, piece_boxes: Array | None) -> None:
        self.estimate, self.piece_boxes = estimate, piece_boxes

    def __getstate__(self) -> dict[str, object]:
        return {"estimate": self.estimate, "piece_boxes": self.piece_boxes}

    def with_estimate(self, estimate: Estimate) -> Source:
        """Of another sample, with the same bounds."""
        return Source(estimate, self.piece_boxes)

    @property
    def model(self) -> DensityModel:
        return model_of(self.estimate)

    @functools.cached_property
    def base(self) -> BaseDensity:
        return BaseDensity(Pieces.of(self.model, self.piece_boxes))
