"""A template's sample as a zfit constraint on the template's coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint

from ...density.arrays import Array
from ...fitting.typing import Expansion
from .tilt import Tilt


class SampleTerm(BaseConstraint):
    """The negative log-likelihood of the sample, with the prior, times `unit`.

    Args:
        tilt: The template.
        unit: The factor by which the rest of the loss exceeds a negative log-likelihood, as a χ² or
            weighted data do. With it the balance of the two does not depend on the weights' scale.
    """

    def __init__(self, tilt: Tilt, unit: float) -> None:
        self.tilt, self.unit = tilt, unit
        self._slope = np.zeros(len(tilt.coefficients))
        params = {f"a_{index}": param for index, param in enumerate(tilt.coefficients)}
        super().__init__(params, name=f"sample of {tilt.name}")

    @property
    def arguments(self) -> Sequence[zfit.Parameter]:
        return self.tilt.coefficients

    def expansion(self, values: Array) -> Expansion:
        value, gradient, hessian = self.tilt.family.likelihood.expansion(values)
        return (
            self.unit * (value - self._slope @ values),
            self.unit * (gradient - self._slope),
            self.unit * hessian,
        )

    def centre_on(self, values: Array | None, rng: np.random.Generator | None = None) -> None:
        """Stand for another sample, drawn from the template at these coefficients.

        Without `rng` it is the Asimov sample, whose likelihood is highest at exactly those values. With it,
        the sample's sums fluctuate as a Gaussian. None returns to the real sample.
        """
        self._slope = np.zeros(len(self._slope))
        if values is not None:
            _, self._slope, hessian = self.tilt.family.likelihood.expansion(np.asarray(values, float))
            if rng is not None:
                self._slope += np.linalg.cholesky(hessian) @ rng.standard_normal(len(hessian))

    def _value(self) -> tf.Tensor:
        a = self.tilt.vector()
        here, count = tf.stop_gradient(a), len(self._slope)
        value, gradient, hessian = tf.numpy_function(self._quiet_expansion, [here], [tf.float64] * 3)
        # The step is zero, but it carries the first two derivatives in either mode of differentiation.
        step = a - here
        slope = (
            tf.reshape(gradient, [count]) + tf.linalg.matvec(tf.reshape(hessian, [count, count]), step) / 2
        )
        return tf.reshape(value, []) + tf.reduce_sum(slope * step)

    def _quiet_expansion(self, values: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [np.asarray(own) for own in self.expansion(values)]


def sample_terms(constraints: Iterable[zfit.interface.ZfitConstraint]) -> list[SampleTerm]:
    """One for each profiled template of a loss with these constraints."""
    return [own for own in constraints if isinstance(own, SampleTerm)]


def nuisance_parameters(constraints: Iterable[zfit.interface.ZfitConstraint]) -> list[zfit.Parameter]:
    """The coefficients of all profiled templates."""
    return [param for term in sample_terms(constraints) for param in term.arguments]
