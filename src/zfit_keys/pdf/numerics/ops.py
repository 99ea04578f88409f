"""Operations on arrays or tensors. NumPy does them unless an argument is a tensor.

Each step in TensorFlow costs a tenth of a millisecond to run and a few to trace, whatever its size.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.special
import tensorflow as tf

from .tensors import Scalar, Values, are_constant, double


def _either(in_numpy: Callable[..., Values], in_tensorflow: Callable[..., Values]) -> Callable[..., Values]:
    def operation(*arguments: Scalar | Values | Sequence[int]) -> Values:
        if not are_constant(*arguments):
            return in_tensorflow(*arguments)
        # Like TensorFlow, give NaN or infinity for a minimiser's wild trial values.
        with np.errstate(all="ignore"):
            return in_numpy(*arguments)

    return operation


exp = _either(np.exp, tf.exp)
sin = _either(np.sin, tf.sin)
cos = _either(np.cos, tf.cos)
tanh = _either(np.tanh, tf.tanh)
erfc = _either(scipy.special.erfc, tf.math.erfc)
maximum = _either(np.maximum, lambda a, b: tf.maximum(double(a), double(b)))
minimum = _either(np.minimum, lambda a, b: tf.minimum(double(a), double(b)))
where = _either(np.where, lambda condition, a, b: tf.where(condition, double(a), double(b)))
quotient = _either(lambda a, b: np.where(b == 0, 0, a / b), tf.math.divide_no_nan)
reshape = _either(np.reshape, tf.reshape)
matmul = _either(np.matmul, tf.matmul)
summed = _either(np.sum, tf.reduce_sum)
gather = _either(lambda rows, index: rows.take(index, axis=0), tf.gather)
columns = _either(lambda rows: list(np.moveaxis(rows, -1, 0)), lambda rows: tf.unstack(rows, axis=-1))


def stack(rows: Sequence[Values]) -> Values:
    return np.stack(rows) if are_constant(*rows) else tf.stack(list(map(double, rows)))


def segment_sum(values: Values, index: Values, count: int) -> Values:
    """Adds each entry or row of `values` to the one of `count` places that its index names."""
    if not are_constant(values, index):
        return tf.math.unsorted_segment_sum(values, index, count)
    rows = values.reshape(index.size, -1)
    sums = [np.bincount(index.ravel(), column, count) for column in rows.T]
    return np.stack(sums, axis=1).reshape(count, *values.shape[index.ndim :])


def cell_of(knots: Values, x: Values) -> Values:
    """The cell between the knots that holds each x. It is a valid index even for NaN."""
    if are_constant(knots, x):
        return np.searchsorted(knots[1:-1], x, side="right")
    return tf.searchsorted(tf.stop_gradient(knots[1:-1]), tf.stop_gradient(x), side="right")
