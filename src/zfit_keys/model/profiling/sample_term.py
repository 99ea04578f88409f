"""A template's sample as a constraint on the coefficients of its tilt."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import about
from ...density.arrays import Array
from ...estimates.estimate import Estimate
from ..constraints import Constraint
from ..numbers import Vector
from ..templates.base_density import Source
from ..templates.grid import Grid
from ..templates.template import Tilt
from ..templates.variations.shape_change import ShapeChange
from .basis import Freedom, basis_size
from .components import Component
from .family import Family
from .fitted_template import FittedTemplate
from .simulations import ErrorBasis, SimulationTerm
from .smoothness import SmoothFamily, SmoothSource
from .uses import ProfiledNeighbour


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions along which one template may move, and all that they were chosen for.

    Attributes:
        name: The template's.
        observables: The name of each axis of the estimate, with its label.
        source: Its estimate.
        twins: Other estimates of the same sample, for which it stands too.
        grid: The cells of the functions.
        neighbours: The components that it is summed with.
        freedom: The prior.
        reference: The values of the parameters on which the grid and the neighbours depend, by name.
        changes: The variations whose own samples' noise has coefficients, which follow the others.
    """

    name: str
    observables: Mapping[str, str]
    source: Source
    grid: Grid
    neighbours: tuple[Component, ...]
    freedom: Freedom
    twins: tuple[Estimate, ...] = ()
    reference: Mapping[str, float] = dataclasses.field(default_factory=dict)
    changes: tuple[ShapeChange, ...] = ()

    @property
    def functions(self) -> int:
        if isinstance(self.source, SmoothSource):
            return self.source.process.size
        return basis_size(self.grid.ndim, len(self.neighbours), self.freedom)

    @property
    def size(self) -> int:
        return self.functions + sum(change.noise_count for change in self.changes)

    @property
    def has_sample(self) -> bool:
        """False for a smooth background, which only the data and its prior hold."""
        return not (isinstance(self.source, SmoothSource) and self.source.is_data)

    @property
    def coefficient_names(self) -> list[str]:
        return [f"tilt {number + 1} of {self.name}" for number in range(self.size)]

    def term(self, coefficients: Vector) -> SampleTerm:
        return SampleTerm.of(self, coefficients)

    @functools.cached_property
    def family(self) -> Family:
        others = [neighbour.masses(self.grid) for neighbour in self.neighbours]
        with about(f"the template {self.name} cannot be profiled"):
            if isinstance(self.source, SmoothSource):
                return SmoothFamily(self.source)
            return Family(self.source.model, self.source.base, self.grid, others, self.freedom)

    def with_sources(self, sources: Mapping[Source, Source]) -> Basis:
        """Itself, unless its estimate or a neighbour's is among those that are exchanged."""
        neighbours = tuple(
            dataclasses.replace(other, source=sources[other.source])
            if isinstance(other, ProfiledNeighbour) and other.source in sources
            else other
            for other in self.neighbours
        )
        if self.source not in sources and all(
            a is b for a, b in zip(neighbours, self.neighbours, strict=True)
        ):
            return self
        return dataclasses.replace(self, source=sources.get(self.source, self.source), neighbours=neighbours)


@dataclass(frozen=True, eq=False)
class SampleTerm(Constraint):
    """The negative log-likelihood of the sample, with the prior.

    The sample enters only through its sums of the features. Their excess over the real ones is measured.
    """

    basis: Basis

    @classmethod
    def of(cls, basis: Basis, coefficients: Vector) -> SampleTerm:
        return cls(coefficients, np.zeros(basis.size), basis)

    @functools.cached_property
    def tilt(self) -> Tilt:
        basis, numbers = self.basis, iter(self.arguments.numbers)
        coefficients = Vector(list(itertools.islice(numbers, basis.functions)))
        noise = {
            change: Vector(list(itertools.islice(numbers, change.noise_count))) for change in basis.changes
        }
        return Tilt(basis.family.base, basis.family.features, coefficients, noise)

    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        count = self.basis.functions
        value, gradient, hessian = self.basis.family.likelihood.expansion(arguments[:, :count])
        if (noise := arguments[:, count:]).size:
            value, gradient = value + (noise**2).sum(axis=1) / 2, np.hstack([gradient, noise])
            hessian, first = np.tile(np.eye(self.basis.size), (len(noise), 1, 1)), hessian
            hessian[:, :count, :count] = first
        return value - (arguments * measured).sum(axis=1), gradient - measured, hessian

    def expected(self, row: Array) -> Array:
        return self.expansion(self.arguments.at(row)[None], self.observed)[1][0]

    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        """The sums fluctuate as a Gaussian."""
        mean, root = self._spread(self.arguments.at(row).tobytes())
        return mean + root @ rng.standard_normal(len(mean))

    def _spread(self, coefficients: bytes) -> tuple[Array, Array]:
        latest = vars(self).get("_latest")
        if latest is None or latest[0] != coefficients:
            _, gradient, hessian = self.expansion(np.frombuffer(coefficients)[None], self.observed)
            latest = vars(self)["_latest"] = coefficients, gradient[0], np.linalg.cholesky(hessian[0])
        return latest[1], latest[2]

    def redrawn(self, row: Array, rng: np.random.Generator) -> Estimate:
        """The estimate of another sample, drawn from the template as these values tilt it."""
        family = self.basis.family
        return Estimate(family.model.refit(family.redrawn_sample(self.tilt.coefficients.at(row), rng)))

    def fitted(self, row: Array, covariance: Array) -> FittedTemplate:
        """`covariance` is that of its coefficients."""
        basis, coefficients = self.basis, self.tilt.coefficients.at(row)
        covariance = covariance[: basis.functions, : basis.functions]
        return FittedTemplate(basis.name, dict(basis.observables), basis.family, coefficients, covariance)


AnyBasis = Basis | ErrorBasis
ProfilingTerm = SampleTerm | SimulationTerm
"""What profiling adds to a likelihood, for a template and for a response or an efficiency."""
