"""What a template's own events say about its coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ...density.training import Training
from ..templates.cosines import quantiles_of
from ..templates.grid import CellSpline, Grid

# The width, in quantiles of the mixture, over which the sizes of the weights are averaged.
_WINDOW = 0.1
# Far from all events, this share of a typical event decides.
_STAND_IN = 0.01
# A sum of weights is not trusted below this many of its standard deviations.
_LEAST_SIGNIFICANCE = 0.5
_EVENTS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Quadrature:
    """A density as masses at nodes, with the features there, of shape (nodes, k)."""

    masses: Array
    features: Array

    def tilted(self, coefficients: Array) -> tuple[Array, Array]:
        """For rows of coefficients a: ln ∫ density · exp(a · features), and the nodes' shares of that."""
        exponents = coefficients @ self.features.T
        highest = exponents.max(axis=-1, keepdims=True)
        masses = self.masses * np.exp(exponents - highest)
        total = masses.sum(axis=-1, keepdims=True)
        return (np.log(total) + highest)[..., 0], masses / total


@dataclass(frozen=True)
class SampleLikelihood:
    """−Σ w ln f(t; a) over the template's events, plus the prior. It needs only the sums of the features.

    Attributes:
        size: Σ w, with the weights in units of events.
        sums: Σ w · features(t).
        quadrature: The template, in the same units.
        precision: The inverse covariance of the prior.
    """

    size: float
    sums: Array
    quadrature: Quadrature
    precision: Array

    def expansion(self, a: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian, for each row of coefficients."""
        (log_norm, shares), features = self.quadrature.tilted(a), self.quadrature.features
        mean, pull = shares @ features, a @ self.precision
        covariance = (features.T * shares[:, None]) @ features - mean[:, :, None] * mean[:, None]
        value = self.size * log_norm + (a * (pull / 2 - self.sums)).sum(axis=1)
        return value, self.size * mean - self.sums + pull, self.size * covariance + self.precision


def events_per_weight(grid: Grid, sample: Training, mixture: Array) -> Array:
    """Σw / Σw² near each cell: the factor that gives weighted events the variance of a Poisson count.

    This is the scaled Poisson approximation of Bohm and Zech, taken locally, because the weights of
    reweighted and background-subtracted samples depend on the observable.
    """
    typical = sample.variances.sum() / np.abs(sample.weights).sum()
    if np.allclose(sample.variances, typical * sample.weights, rtol=1e-6, atol=0):
        return np.full(mixture.size, 1 / typical)
    cells = grid.cells_of(sample.values)
    columns = sample.weights, np.abs(sample.weights), sample.variances
    sums = np.array([np.bincount(cells, column, mixture.size).reshape(grid.shape) for column in columns])
    for axis, u in enumerate(quantiles_of(mixture), start=1):
        window = np.exp(-0.5 * ((u[:, None] - u) / _WINDOW) ** 2)
        sums = np.moveaxis(np.moveaxis(sums, axis, -1) @ window, -1, axis)
    net, absolute, variance = sums.reshape(3, -1)
    net = np.minimum(np.maximum(net, _LEAST_SIGNIFICANCE * np.sqrt(variance)), absolute)
    return (net + _STAND_IN * typical) / (variance + _STAND_IN * typical**2)


def feature_sums(features: CellSpline, values: Array, weights: Array) -> Array:
    parts = (slice(start, start + _EVENTS_AT_ONCE) for start in range(0, len(values), _EVENTS_AT_ONCE))
    return np.sum([weights[part] @ features(values[part]) for part in parts], axis=0)
