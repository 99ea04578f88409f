"""NumPy code inside a graph, for operations that are linear in each of their inputs.

Such an operation, summed against the gradient of its result, is a form F(a, b, …, result) that is linear in
every factor. Each derivative of F leaves one factor out, so a few functions give all orders.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import tensorflow as tf

from ...bridge.gradients import with_gradient
from ...density.arrays import Array
from .tensors import Values, are_constant, double

Shape = Sequence[int | None]


@dataclass(frozen=True)
class Multilinear:
    """One such operation.

    Attributes:
        derivatives: For each factor, the derivative of F by it, from the other factors in their order and
            then `fixed`. The last is the operation itself.
        fixed: Further inputs, which get no gradient.
    """

    derivatives: Sequence[Callable[..., Array]]
    fixed: Sequence[tf.Tensor] = ()

    def __call__(self, inputs: Sequence[Values], shape: Shape) -> Values:
        """The result, which has the given shape."""
        if are_constant(*inputs, *self.fixed):
            return self.derivatives[-1](*inputs, *self.fixed)
        return self._derivative(len(inputs), list(map(double, inputs)), shape)

    def _derivative(self, place: int, others: Sequence[tf.Tensor], shape: Shape) -> tf.Tensor:
        arguments = [tf.stop_gradient(own) for own in (*others, *self.fixed)]
        value = tf.numpy_function(self.derivatives[place], arguments, tf.float64, stateful=False)
        value.set_shape(shape)

        def gradient(upstream: tf.Tensor) -> list[tf.Tensor]:
            factors = [*others[:place], tf.convert_to_tensor(upstream), *others[place:]]
            return [
                self._derivative(index, factors[:index] + factors[index + 1 :], own.shape)
                for index, own in enumerate(factors)
                if index != place
            ]

        return with_gradient(value, others, gradient)
