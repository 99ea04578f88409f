"""Reading and setting zfit parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import tensorflow as tf
import zfit

from ..bridge.parameters import present_value
from ..density.arrays import Array


def value_of(param: zfit.interface.ZfitParameter) -> float:
    return float(present_value(param))


def values_of(params: Iterable[zfit.interface.ZfitParameter]) -> Array:
    return np.array([value_of(param) for param in params])


def limits_of(params: Sequence[zfit.Parameter]) -> Array:
    """Shape (2, n): the lower and the upper limits, infinite where there is none."""
    return np.array([(float(param.lower), float(param.upper)) for param in params]).reshape(-1, 2).T


def assign(params: Iterable[zfit.Parameter], values: Iterable[float]) -> None:
    """As `param.assign` does, in a third of its time."""
    for param, value in zip(params, values, strict=True):
        tf.raw_ops.AssignVariableOp(resource=param.handle, value=np.float64(value))


def guessed_errors(params: Sequence[zfit.Parameter], values: Array) -> Array:
    """Where the search for each parameter's scale begins: its step size, or a hundredth of what is known."""
    widths = np.ptp(limits_of(params), axis=0)
    sizes = np.where(values != 0, np.abs(values), np.where(np.isfinite(widths), widths, 1))
    guesses = [
        abs(param.stepsize) if param.has_stepsize and param.stepsize else size / 100
        for param, size in zip(params, sizes, strict=True)
    ]
    return np.minimum(guesses, widths / 10)
