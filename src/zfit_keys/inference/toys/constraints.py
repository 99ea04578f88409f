"""Constraints whose measured values can be drawn anew for each toy."""

from __future__ import annotations

import numpy as np
import tensorflow as tf
import zfit
from scipy.special import xlogy

from ..._errors import InputError
from ...density.arrays import Array
from ...fitting.objectives.graph import scalar
from ...fitting.parameters import values_of
from ...fitting.typing import Expansion


class FluctuatingConstraint:
    """A Gaussian or Poisson zfit constraint as an auxiliary measurement that each toy repeats."""

    def __init__(self, constraint: zfit.interface.ZfitConstraint) -> None:
        self.arguments = list(constraint.params.values())
        self._constraint, self._measured = constraint, np.zeros(len(self.arguments))
        self._in_graph = tf.Variable(self._measured, trainable=False)
        self._covariance: Array | None = None
        if isinstance(constraint, zfit.constraint.GaussianConstraint):
            self._covariance = np.asarray(constraint.covariance)
            self._precision = np.linalg.inv(self._covariance)
        elif not isinstance(constraint, zfit.constraint.PoissonConstraint):
            raise InputError(
                f"only Gaussian and Poisson constraints can be fluctuated, not {type(constraint).__name__}: "
                "pass fluctuate_constraints=False to keep all of them as they are"
            )
        self.restore()

    def restore(self) -> None:
        """Take the real measurement."""
        self._measured = np.array([float(own) for own in self._constraint.observation])
        self._in_graph.assign(self._measured)

    def measure(self, rng: np.random.Generator) -> None:
        """Draw the measurement around the parameters' present values."""
        true = values_of(self.arguments)
        if self._covariance is None:
            self._measured = rng.poisson(true).astype(float)
        else:
            self._measured = rng.multivariate_normal(true, self._covariance)
        self._in_graph.assign(self._measured)

    def value(self) -> tf.Tensor:
        expected = tf.stack([scalar(param.value()) for param in self.arguments])
        if self._covariance is None:
            return tf.reduce_sum(expected - tf.math.xlogy(self._in_graph.value(), expected))
        residual = expected - self._in_graph
        return tf.reduce_sum(residual[:, None] * self._precision * residual) / 2

    def expansion(self, values: Array) -> Expansion:
        if self._covariance is not None:
            gradient = self._precision @ (values - self._measured)
            return (values - self._measured) @ gradient / 2, gradient, self._precision
        rates = np.where(self._measured > 0, values, 1)
        value = np.sum(values - xlogy(self._measured, values))
        return value, 1 - self._measured / rates, np.diag(self._measured / rates**2)
