"""A function of zfit parameters with its gradient, traced once by TensorFlow where that is possible."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf
import zfit

from ...density.arrays import Array
from ...pdf.numerics.tensors import double
from ...pdf.structure import checked_lattices
from .objective import Evaluation, Objective

VECTOR = tf.TensorSpec([None], tf.float64)


class EventTerm(NamedTuple):
    """The events' part of a loss, and for each channel what `Evaluation` reports."""

    value: tf.Tensor
    log_densities: Sequence[tf.Tensor] = ()
    log_yields: Sequence[tf.Tensor] = ()


def scalar(value: object) -> tf.Tensor:
    return tf.reshape(double(value), [])


def density_at(
    pdf: zfit.pdf.BasePDF, names: Sequence[str], x: tf.Tensor, norm: zfit.Space | None
) -> tf.Tensor:
    """The PDF at the rows of x, whose columns have the given names."""
    return pdf.pdf(zfit.Data.from_tensor(obs=names, tensor=x, guarantee_limits=True), norm=norm)


def traced(
    function: Callable[..., tf.Tensor], signature: Sequence[tf.TensorSpec]
) -> Callable[..., tf.Tensor]:
    """The function as a graph; or as it is, if it runs Python code on values."""
    try:
        with checked_lattices():
            return tf.function(function, autograph=False).get_concrete_function(*signature)
    except Exception:
        # Such code can fail in any way. A true fault shows again, and more clearly, in the plain call.
        return function


class Graph:
    """A loss as the sum of two terms.

    Args:
        params: What the vector of parameters is assigned to.
        events: The events' term, from tensors that match `signature`.
        constraints: The other term.
        signature: What `events` takes.
    """

    def __init__(
        self,
        params: Sequence[zfit.Parameter],
        events: Callable[..., EventTerm],
        constraints: Callable[[], tf.Tensor],
        signature: Sequence[tf.TensorSpec] = (),
    ) -> None:
        self._params, self._events, self._constraints = list(params), events, constraints
        self._signature = [tf.TensorSpec([len(params)], tf.float64), *signature]

    @functools.cached_property
    def _function(self) -> Callable[..., Sequence[tf.Tensor]]:
        function = traced(self._outputs, self._signature)
        if not isinstance(function, tf.types.experimental.ConcreteFunction):
            return function
        # The usual call checks its arguments for longer than a small graph takes to run.
        captured = function.captured_inputs
        return lambda *inputs: function.inference_fn.call_flat(*inputs, *captured)

    def _outputs(self, vector: tf.Tensor, *inputs: tf.Tensor) -> list[tf.Tensor]:
        for param, value in zip(self._params, tf.unstack(vector), strict=True):
            param.assign(value)
        with tf.GradientTape(persistent=True, watch_accessed_variables=False) as tape:
            tape.watch(self._params)
            events, constraints = self._events(*inputs), scalar(self._constraints())
        numbers = [scalar(events.value) + constraints]
        for term in (events.value, constraints):
            slopes = tape.gradient(term, self._params)
            numbers += [double(0.0) if slope is None else slope for slope in slopes]
        return [tf.stack([*numbers, *events.log_yields]), *events.log_densities]

    def evaluate(self, x: Array, inputs: Sequence[tf.Tensor]) -> Evaluation:
        """The parameters are left at x."""
        try:
            numbers, *logs = map(np.asarray, self._function(double(x), *inputs))
        except tf.errors.InvalidArgumentError:
            # zfit's PDFs assert that widths are positive and densities finite.
            return Evaluation.undefined(len(x))
        of_events, of_constraints, log_yields = np.split(numbers[1:], [len(x), 2 * len(x)])
        return Evaluation(float(numbers[0]), of_events + of_constraints, of_constraints, logs, log_yields)


class GraphObjective(Objective):
    """A graph with its inputs."""

    def __init__(self, graph: Graph, inputs: Sequence[tf.Tensor], variances: Sequence[Array]) -> None:
        super().__init__(variances)
        self._graph, self._inputs = graph, inputs

    def compute(self, x: Array) -> Evaluation:
        return self._graph.evaluate(x, self._inputs)
