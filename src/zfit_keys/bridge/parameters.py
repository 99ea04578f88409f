"""Reading and setting zfit parameters, and arguments that are numbers or parameters."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from zfit.interface import ZfitParameter, ZfitPDF

from .._errors import InputError, finite_number
from ..model.ranges import Range
from .blinding import blinded_names

Quantity: TypeAlias = float | ZfitParameter

ANY_VALUE = (-np.inf, np.inf)
POSITIVE = (1e-300, np.inf)


def eagerly() -> contextlib.AbstractContextManager[object]:
    """Out of any graph that is being traced."""
    return contextlib.nullcontext() if tf.executing_eagerly() else tf.init_scope()


def checked_quantity(name: str, value: Quantity, allowed: Range = ANY_VALUE) -> Quantity:
    """A zfit parameter, or else a plain number, with its present value checked."""
    is_parameter = isinstance(value, ZfitParameter)
    now = finite_number(name, present_value(value) if is_parameter else value)
    if not allowed[0] <= now <= allowed[1]:
        wanted = "positive" if allowed == POSITIVE else f"between {allowed[0]:g} and {allowed[1]:g}"
        if is_parameter and blinded_names([value]):
            raise InputError(f"{name} must be {wanted}, and is not once its hidden offset is taken off")
        raise InputError(f"{name} must be {wanted}, not {now:g}")
    return value if is_parameter else now


def is_constant(value: Quantity) -> bool:
    """True for a number. A parameter that is fixed now may float later."""
    return not isinstance(value, ZfitParameter) or isinstance(value, zfit.param.ConstantParameter)


def present_value(value: Quantity) -> float:
    """At this moment, even while a graph is being traced."""
    if is_constant(value):
        return np.float64(np.squeeze(getattr(value, "static_value", value)))
    with eagerly():
        if isinstance(value, zfit.Parameter):
            # The same as `value()`, whose clipping in TensorFlow takes twenty times as long.
            lower, upper = limits_of(value)
            return np.float64(min(max(stored_value(value), lower), upper))
        return np.float64(np.squeeze(value.value()))  # type: ignore[union-attr]


def stored_value(param: zfit.Parameter) -> float:
    """Before it is clipped to the limits. `param.numpy()` takes three times as long."""
    return float(tf.raw_ops.ReadVariableOp(resource=param.handle, dtype=param.dtype))


def limits_of(param: zfit.Parameter) -> Range:
    """Infinite where there is none."""
    return float(param.lower), float(param.upper)


def assign(params: Iterable[zfit.Parameter], values: Iterable[float]) -> None:
    """As `param.assign` does, in a third of its time."""
    for param, value in zip(params, values, strict=True):
        tf.raw_ops.AssignVariableOp(resource=param.handle, value=np.float64(value))


def independent_in(
    owner: ZfitParameter | ZfitPDF | zfit.interface.ZfitLoss,
) -> list[zfit.Parameter]:
    if isinstance(owner, zfit.Parameter):
        return [owner]
    return [param for param in owner.get_params(floating=None) if isinstance(param, zfit.Parameter)]


class ListedOnce:
    """For a zfit object with many parameters. zfit lists them anew, slowly, for everything that holds it."""

    def get_params(
        self,
        floating: bool | None = True,
        is_yield: bool | None = None,
        extract_independent: bool | None = True,
        **options: object,
    ) -> set[ZfitParameter]:
        """Only which parameters float can change, and the yield."""
        listed = functools.partial(super().get_params, floating, is_yield, extract_independent, **options)  # type: ignore[misc]
        if floating is not None:
            return listed()
        known = vars(self).setdefault("_listed", {})
        size = self.get_yield() if isinstance(self, ZfitPDF) else None
        if (key := (is_yield, extract_independent, size, *options.items())) not in known:
            known[key] = listed()
        return known[key].copy()
