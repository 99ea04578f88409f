"""Arguments that are numbers or zfit parameters."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from tensorflow.python.ops.resource_variable_ops import ResourceVariable
from zfit.interface import ZfitParameter

from .._errors import InputError, finite_number
from ..pdf.numerics.checked_graphs import is_checked_graph
from ..pdf.numerics.plain_numbers import Varying, is_plain
from ..pdf.numerics.tensors import Range, Scalar, double
from .blinding import blinded_names

Number: TypeAlias = float | ZfitParameter

ANY_VALUE = (-np.inf, np.inf)
POSITIVE = (1e-300, np.inf)


def parameter(name: str, value: Number, allowed: Range = ANY_VALUE) -> ZfitParameter:
    """A number or zfit parameter as a parameter, with its present value checked."""
    is_parameter = isinstance(value, ZfitParameter)
    now = finite_number(name, present_value(value) if is_parameter else value)
    if not allowed[0] <= now <= allowed[1]:
        wanted = "positive" if allowed == POSITIVE else f"between {allowed[0]:g} and {allowed[1]:g}"
        if is_parameter and blinded_names([value]):
            raise InputError(f"{name} must be {wanted}, and is not once its hidden offset is taken off")
        raise InputError(f"{name} must be {wanted}, not {now:g}")
    return value if is_parameter else zfit.convert_to_parameter(now)


def is_constant(param: ZfitParameter) -> bool:
    """True for a number. A parameter that is fixed now may float later."""
    return isinstance(param, zfit.param.ConstantParameter)


def value_of(param: ZfitParameter) -> Scalar:
    """For use in a formula: a tensor, or a plain number if the parameter is one."""
    if is_constant(param):
        return present_value(param)
    if is_plain():
        return Varying(present_value(param))
    if type(param) is zfit.Parameter and is_checked_graph() and _is_within_limits(param):
        # zfit's clipping to the limits takes a dozen steps in the graph.
        value = ResourceVariable.value(param)
    else:
        value = double(param.value())
    return value if value.shape.rank == 0 else tf.reshape(value, [])


def _is_within_limits(param: zfit.Parameter) -> bool:
    with tf.init_scope():
        return float(param.lower) <= stored_value(param) <= float(param.upper)


def present_value(param: ZfitParameter) -> np.float64:
    """The value at this moment, even while a graph is being traced."""
    if is_constant(param):
        return np.float64(np.squeeze(param.static_value))
    if not tf.executing_eagerly():
        with tf.init_scope():
            return present_value(param)
    if isinstance(param, zfit.Parameter):
        # The same as `value()`, whose clipping in TensorFlow takes twenty times as long.
        return np.float64(min(max(stored_value(param), float(param.lower)), float(param.upper)))
    return np.float64(np.squeeze(param.value()))


def stored_value(param: zfit.Parameter) -> float:
    """Before it is clipped to the limits. `param.numpy()` takes three times as long."""
    return float(tf.raw_ops.ReadVariableOp(resource=param.handle, dtype=param.dtype))
