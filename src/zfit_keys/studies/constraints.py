"""Constraints whose measured values can be drawn anew for each toy."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..pdf.spline import Tensor, double


class FluctuatingConstraint:
    """A Gaussian or Poisson zfit constraint as an auxiliary measurement that each toy repeats."""

    def __init__(self, constraint: Any) -> None:
        self._params = list(constraint.params.values())
        self._measured = tf.Variable(np.zeros(len(self._params)), trainable=False)
        self._covariance = None
        if isinstance(constraint, zfit.constraint.GaussianConstraint):
            self._covariance = np.asarray(constraint.covariance)
        elif not isinstance(constraint, zfit.constraint.PoissonConstraint):
            raise InputError(
                f"only Gaussian and Poisson constraints can be fluctuated, not {type(constraint).__name__}: "
                "pass fluctuate_constraints=False to keep all of them as they are"
            )

    def _expected(self) -> Tensor:
        return tf.stack([tf.reshape(double(param.value()), []) for param in self._params])

    def measure(self, rng: np.random.Generator) -> None:
        """Draw the measurement around the parameters' present values."""
        true = self._expected().numpy()
        drawn = (
            rng.poisson(true) if self._covariance is None else rng.multivariate_normal(true, self._covariance)
        )
        self._measured.assign(drawn.astype(float))

    def value(self) -> Tensor:
        expected = self._expected()
        if self._covariance is None:
            return tf.reduce_sum(expected - tf.math.xlogy(double(self._measured), expected))
        residual = expected - self._measured
        return tf.reduce_sum(residual[:, None] * np.linalg.inv(self._covariance) * residual) / 2
