"""Hand-written gradients that work in forward mode too, and are freed with their graph."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable, Sequence

import tensorflow as tf
from tensorflow.python.eager import record
from tensorflow.python.framework import ops

Gradient = Callable[[tf.Tensor], Sequence[tf.Tensor]]


def unrecorded() -> contextlib.AbstractContextManager[None]:
    """No tape sees what is computed inside."""
    return record.stop_recording()


def may_be_differentiated(tensor: tf.Tensor) -> bool:
    """Inside a graph that is never known."""
    return not tf.executing_eagerly() or bool(record.should_record_backprop([tensor]))


def with_gradient(value: tf.Tensor, inputs: Sequence[tf.Tensor], gradient: Gradient) -> tf.Tensor:
    """`value`, with the derivatives that `gradient` gives: one for each input, from that of the value.

    `tf.custom_gradient` alone has two faults inside a graph. Forward mode, which zfit uses for weighted
    fits, ignores it. And it leaves the gradient in a global registry, which keeps the graph alive.
    """

    @tf.custom_gradient
    def linked(*_: tf.Tensor) -> tuple[tf.Tensor, Gradient]:
        return tf.stop_gradient(value), gradient

    if tf.executing_eagerly():
        return linked(*inputs)
    with record.stop_recording():
        result = linked(*inputs)
    record.record_operation("with_gradient", [result], list(inputs), gradient)
    _hand_over_to_graph(result.op)
    return result


def _hand_over_to_graph(operation: tf.Operation) -> None:
    """Let the outermost graph own the operation's gradient, and the registry only point at it."""
    graph = operation.graph
    while graph.outer_graph.building_function:
        graph = graph.outer_graph
    name = operation.get_attr("_gradient_op_type").decode()
    registry = ops._gradient_registry._registry  # noqa: SLF001
    gradient = registry[name]["type"]
    graph.add_to_collection("zfit_keys_gradients", gradient)
    registry[name]["type"] = weakref.proxy(gradient)
    weakref.finalize(gradient, registry.pop, name)
