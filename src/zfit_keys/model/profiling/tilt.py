"""All that the PDFs of one profiled template share: its estimate, its coefficients and its family."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
import zfit

from ..._errors import about
from ...density.arrays import Array
from ...estimates.estimate import Estimate, model_of
from ...fitting.parameters import values_of
from ..templates.pieces import Pieces
from .base_density import BaseDensity
from .basis import Freedom, basis_size
from .components import Component
from .family import Family
from .grid import Grid


class Source:
    """A template's estimate, which a study may exchange for another.

    Args:
        estimate: The first one.
        piece_boxes: The ranges in which it is estimated apart, if its sample was cut to a sum of ranges.

    Attributes:
        followers: They are called when it is exchanged.
    """

    def __init__(self, estimate: Estimate, piece_boxes: Array | None) -> None:
        self.estimate, self._piece_boxes = estimate, piece_boxes
        self._base: BaseDensity | None = None
        self.followers: list[Callable[[], None]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_base": None, "followers": []}

    def load(self, estimate: Estimate) -> None:
        if estimate is not self.estimate:
            self.estimate, self._base = estimate, None
            for follow in self.followers:
                follow()

    @property
    def base(self) -> BaseDensity:
        if self._base is None:
            pieces = Pieces.of(model_of(self.estimate), range(self.estimate.ndim), self._piece_boxes)
            self._base = BaseDensity(pieces)
        return self._base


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

    def masses(self, grid: Grid) -> Array:
        maps = zip(self.axes, self.offsets, self.factors, strict=True)
        edges = tuple(offset + factor * grid.edges[axis] for axis, offset, factor in maps)
        return self.source.base.masses(Grid(edges, grid.periodic)).transpose(np.argsort(self.axes))


class Tilt:
    """The family is built anew, on first use, whenever one of the estimates that it rests on is exchanged.

    Args:
        name: The template's.
        observables: The name of each axis of the estimate, with its label.
        source: Its estimate.
        grid: The cells of its basis.
        neighbours: The components that it is summed with.
        freedom: The prior.
    """

    def __init__(
        self,
        name: str,
        observables: Mapping[str, str],
        source: Source,
        grid: Grid,
        neighbours: Sequence[Component],
        freedom: Freedom,
    ) -> None:
        self.name, self.observables, self.source, self.grid = name, dict(observables), source, grid
        self._neighbours, self._freedom = neighbours, freedom
        self._sources = [source, *(own.source for own in neighbours if isinstance(own, ProfiledNeighbour))]
        count = basis_size(grid.ndim, len(neighbours), freedom)
        self.coefficients = [
            zfit.Parameter(f"tilt {k + 1} of {name}", 0.0, stepsize=1.0) for k in range(count)
        ]
        self._known: list[tuple[list[Estimate], Family]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_known": []}

    @property
    def family(self) -> Family:
        estimates = [source.estimate for source in self._sources]
        for known, family in self._known:
            if known == estimates:
                return family
        others = [own.masses(self.grid) for own in self._neighbours]
        with about(f"the template {self.name} cannot be profiled"):
            family = Family(model_of(estimates[0]), self.source.base, self.grid, others, self._freedom)
        # A study returns to the first family after every toy.
        self._known = [*self._known[:1], (estimates, family)]
        return family

    def redrawn(self, rng: np.random.Generator) -> Estimate:
        """The estimate of another sample, drawn from the template as it is tilted now."""
        family = self.family
        return Estimate(family.model.refit(family.redrawn_sample(values_of(self.coefficients), rng)))

    def follow(self, follower: Callable[[], None]) -> None:
        """Have it called whenever the family changes."""
        for source in self._sources:
            source.followers.append(follower)

    def vector(self) -> tf.Tensor:
        """The coefficients. They have no limits, so zfit's clipping in `value` would only cost time."""
        return tf.stack([param.read_value() for param in self.coefficients])


class FamilyTables:
    """Arrays that are made from a template's family, in variables, so that another needs no new trace.

    Args:
        tilt: The template.
        make: What makes the arrays.
        rows: The shape of each, without its first axis.
    """

    def __init__(self, tilt: Tilt, make: Callable[[Family], list[Array]], rows: list[list[int]]) -> None:
        self._tilt, self._make, self._are_filled = tilt, make, False
        # A variable that is made while a graph is traced has it traced twice.
        self._variables = [tf.Variable(np.empty((0, *row)), False, shape=[None, *row]) for row in rows]

    def values(self) -> list[tf.Tensor]:
        if not self._are_filled:
            self._fill()
            self._tilt.follow(self._fill)
        return [variable.value() for variable in self._variables]

    def _fill(self) -> None:
        with tf.init_scope():
            for variable, table in zip(self._variables, self._make(self._tilt.family), strict=True):
                variable.assign(table)
        self._are_filled = True
