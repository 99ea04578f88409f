"""Arithmetic that stays in NumPy for constants, which keeps them out of TensorFlow's graphs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from .plain_numbers import Varying

Scalar: TypeAlias = float | tf.Tensor
Values: TypeAlias = Array | tf.Tensor
Range: TypeAlias = tuple[float, float]


def double(value: Scalar | Values | Sequence[Scalar]) -> tf.Tensor:
    return tf.convert_to_tensor(value, tf.float64)


def are_constant(*values: Scalar | Values) -> bool:
    # `tf.is_tensor` checks a protocol, which takes a hundred times as long.
    return not any(isinstance(value, tf.Tensor | tf.Variable) for value in values)


def equals(value: Scalar, number: float) -> bool:
    """True only for a constant, since a tensor may take other values later."""
    return are_constant(value) and not isinstance(value, Varying) and value == number


def is_infinite(value: Scalar) -> bool:
    return equals(value, np.inf) or equals(value, -np.inf)


def clipped(x: Scalar | Values, lo: Scalar | Values, hi: Scalar | Values) -> Values:
    if are_constant(x, lo, hi):
        return np.clip(x, lo, hi)
    return tf.minimum(tf.maximum(double(x), lo), hi)


def within(limits: Range, *ends: Scalar) -> list[Scalar]:
    return [clipped(end, *limits) for end in ends]


def is_inside(x: Values, lo: Scalar, hi: Scalar) -> Values:
    return (x >= lo) & (x <= hi)


def zero_outside(values: Values, x: Values, limits: Range) -> tf.Tensor:
    return tf.where(is_inside(x, *limits), double(values), double(0))


def total(terms: Sequence[Scalar | Values]) -> Values:
    """The sum, without the addition to zero with which `sum` would begin."""
    return sum(terms[1:], terms[0])


def cell_index(position: Values, cells: int | tf.Tensor) -> Values:
    """The whole part of a position, as an index that is valid even for NaN and infinity."""
    if are_constant(position, cells):
        return np.clip(np.nan_to_num(position), 0, cells - 1).astype(np.int32)
    return tf.minimum(tf.maximum(tf.cast(tf.stop_gradient(position), tf.int32), 0), cells - 1)


def polynomial(coefficients: Sequence[Scalar | Values] | Values, t: Scalar | Values) -> Values:
    """Horner's rule; the constant term comes first."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = coefficient + t * value
    return value
