"""What a PDF or a constraint can offer so that a fit needs no TensorFlow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import zfit

from ..density.arrays import Array

Expansion = tuple[float, Array, Array]
"""A value, its gradient and its Hessian."""


@runtime_checkable
class NumpyDensity(Protocol):
    """A PDF that can give its normalised density without TensorFlow."""

    def numpy_density(self, x: Array) -> Array | None:
        """At the rows of x, for the parameters' present values; None if that is not possible."""


@runtime_checkable
class ExponentialFamily(Protocol):
    """A PDF with ln f(x; a) = ln base(x) + a · features(x) − log_norm(a)."""

    @property
    def coefficients(self) -> Sequence[zfit.Parameter]:
        """The parameters a."""

    def is_exponential_family(self) -> bool:
        """False while any other parameter floats."""

    def base_and_features(self, x: Array) -> tuple[Array, Array]:
        """For x of shape (n, d), arrays of shape (n,) and (n, k)."""

    def log_norm(self, a: Array) -> Expansion:
        """Over the PDF's normalisation range."""


@runtime_checkable
class QuickConstraint(Protocol):
    """A constraint that knows its own derivatives."""

    @property
    def arguments(self) -> Sequence[zfit.interface.ZfitParameter]:
        """The parameters that it constrains."""

    def expansion(self, values: Array) -> Expansion:
        """The negative log-likelihood at those values of the arguments."""
