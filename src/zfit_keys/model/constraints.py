"""Terms of the likelihood that do not come from a channel's events."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln, xlogy

from .._errors import InputError
from ..density.arrays import Array
from .foreign import with_nodes
from .jets import Jet, Places, SecondDerivatives
from .node import Change
from .numbers import Number, Parameter, Vector, places_of
from .values import Values


@dataclass(frozen=True, eq=False)
class Constraint(abc.ABC):
    """An auxiliary measurement of some numbers, which a toy repeats."""

    arguments: Vector
    observed: Array

    # True if it has a single minimum in its arguments.
    is_convex: ClassVar[bool] = True

    @property
    def places(self) -> Places:
        return self.arguments.places

    @property
    def measured_places(self) -> Places:
        """The parameters that it measures directly, whatever the others' values are."""
        numbers = self.arguments.numbers if self.is_convex else ()
        return places_of([number for number in numbers if isinstance(number, Parameter)])

    def jet(self, values: Values, measured: Array) -> Jet:
        """The negative log-likelihood. `measured` has a row for each member of the batch, or one for all."""
        arguments = self.arguments.jet(values)
        value, gradient, hessian = self.expansion(arguments.value, measured)
        if not arguments.places:
            return Jet(value[:, None])

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            block = arguments.slopes @ hessian @ arguments.slopes.swapaxes(1, 2)
            sums.add(arguments.places, arguments.places, weights[:, None] * block)

        def slopes() -> Array:
            return arguments.slopes @ gradient[:, :, None]

        return Jet(
            value[:, None], arguments.places, slopes, bend, [(arguments, lambda weights: weights * gradient)]
        )

    @abc.abstractmethod
    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian for each row of arguments."""

    @abc.abstractmethod
    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        """Another measurement, if these are the true values."""

    def expected(self, row: Array) -> Array:
        """The measurement at which the true values fit best."""
        return self.arguments.at(row)

    def with_nodes(self, change: Change) -> Constraint:
        numbers = tuple(with_nodes(number, change) for number in self.arguments.numbers)
        return (
            self
            if numbers == self.arguments.numbers
            else dataclasses.replace(self, arguments=Vector(numbers))
        )


@dataclass(frozen=True, eq=False)
class Gaussian(Constraint):
    covariance: Array

    @classmethod
    def joined(cls, terms: Sequence[Gaussian]) -> Gaussian:
        if len(terms) == 1:
            return terms[0]
        arguments = Vector([number for term in terms for number in term.arguments.numbers])
        observed = np.concatenate([term.observed for term in terms])
        return cls(arguments, observed, block_diag(*(term.covariance for term in terms)))

    @functools.cached_property
    def _precision(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance))
        return np.linalg.inv(self.covariance / np.outer(errors, errors)) / np.outer(errors, errors)

    @functools.cached_property
    def _constant(self) -> float:
        return float(np.linalg.slogdet(2 * np.pi * self.covariance)[1] / 2)

    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        residual = arguments - measured
        gradient = residual @ self._precision
        return self._constant + (residual * gradient).sum(axis=1) / 2, gradient, self._precision

    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        return rng.multivariate_normal(self.arguments.at(row), self.covariance)


@dataclass(frozen=True, eq=False)
class Poisson(Constraint):
    """The arguments are the means of the observed counts."""

    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        means = np.where(arguments < 0, np.nan, arguments)
        value = (means - xlogy(measured, means) + gammaln(measured + 1)).sum(axis=1)
        rates = np.where(measured > 0, means, 1)
        return value, 1 - measured / rates, (measured / rates**2)[:, None] * np.eye(means.shape[1])

    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(self.arguments.at(row)).astype(float)


@dataclass(frozen=True, eq=False)
class Penalty(Constraint):
    """Any other term, which is its one argument. It is not known what was measured."""

    kind: str

    is_convex = False

    @classmethod
    def of(cls, term: Number, kind: str) -> Penalty:
        return cls(Vector([term]), np.empty(0), kind)

    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        return arguments[:, 0], np.ones((1, 1)), np.zeros((1, 1))

    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        raise InputError(f"only Gaussian and Poisson constraints can be fluctuated, not a {self.kind}")

    def expected(self, row: Array) -> Array:
        return self.observed
