"""A yield or a fraction that is a formula of other parameters, such as μ·s or ε·N, with two derivatives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import zfit

from ...density.arrays import Array
from ...pdf.numerics.tensors import double
from ..parameters import assign, guessed_errors, limits_of, values_of
from ..typing import Expansion
from .graph import scalar
from .jets import Jet
from .mixture_terms import NoMixture, Parameter
from .numpy_constraints import Arguments

# The derivatives are compared with differences over this share of a guessed error, and may be off by so much.
_STEP, _TOLERANCE = 1e-2, 1e-4
# Differences of doubles are not more precise than this share of the values.
_ROUNDING = 1e-12


class Formula:
    """TensorFlow evaluates this one number, and the events stay in NumPy.

    Args:
        composed: The parameter.
        params: The vector's parameters.

    Attributes:
        is_linear: True if it has no second derivative.

    Raises:
        NoMixture: If TensorFlow cannot differentiate it.
    """

    def __init__(self, composed: Parameter, params: Sequence[zfit.Parameter]) -> None:
        self._composed, self._inputs = composed, inputs_of(composed, params)
        self._arguments, present = Arguments(self._inputs, params), values_of(self._inputs)
        try:
            function = tf.function(self._derivatives, autograph=False)
            self._function = function.get_concrete_function(tf.TensorSpec(present.shape, tf.float64))
            self.is_linear = not self._checked_hessian(present).any()
        except Exception as error:
            # A formula that runs Python code on values can fail in any way.
            raise NoMixture from error
        finally:
            assign(self._inputs, present)

    def __call__(self, x: Array) -> Jet:
        return Jet.of(self._expansion(self._arguments.at(x)), self._arguments.selection)

    def _expansion(self, values: Array) -> Expansion:
        size = len(values)
        try:
            numbers = self._function(double(values)).numpy()
        except tf.errors.InvalidArgumentError:
            numbers = np.full(1 + size + size**2, np.nan)
        return numbers[0], numbers[1 : 1 + size], numbers[1 + size :].reshape(size, size)

    def _derivatives(self, vector: tf.Tensor) -> tf.Tensor:
        for param, value in zip(self._inputs, tf.unstack(vector), strict=True):
            param.assign(value)
        with tf.GradientTape(persistent=True, watch_accessed_variables=False) as outer:
            outer.watch(self._inputs)
            with tf.GradientTape(watch_accessed_variables=False) as inner:
                inner.watch(self._inputs)
                value = scalar(self._composed.value())
            gradient = self._gradient(inner, value)
        rows = [self._gradient(outer, slope) for slope in gradient]
        return tf.stack([value, *gradient, *(entry for row in rows for entry in row)])

    def _gradient(self, tape: tf.GradientTape, value: tf.Tensor) -> list[tf.Tensor]:
        return [double(0.0) if slope is None else slope for slope in tape.gradient(value, self._inputs)]

    def _checked_hessian(self, present: Array) -> Array:
        """At a point beside the present one, at which a factor of zero could hide a wrong derivative."""
        errors = guessed_errors(self._inputs, present)
        _, upper = limits_of(self._inputs)
        point = np.where(present + 2 * errors < upper, present + errors, present - errors)
        value, gradient, hessian = self._expansion(point)
        size = np.abs(gradient) @ errors + errors @ np.abs(hessian) @ errors
        allowed = _TOLERANCE * size + _ROUNDING / _STEP * abs(value)
        for step in np.diag(errors):
            before, after = (self._expansion(point + sign * _STEP * step) for sign in (-1, 1))
            of_value = (after[0] - before[0]) / (2 * _STEP) - gradient @ step
            of_gradient = ((after[1] - before[1]) / (2 * _STEP) - hessian @ step) * errors
            if not (np.abs([of_value, *of_gradient]) <= allowed).all():
                raise NoMixture
        return hessian


def inputs_of(param: Parameter, params: Sequence[zfit.Parameter]) -> list[zfit.Parameter]:
    """Those of the vector's parameters of which this one is a formula."""
    if isinstance(param, zfit.Parameter):
        return []
    known = set(params)
    return [own for own in param.get_params(floating=None) if own in known]
