"""The probability of a wrong tag: one for all events, one a category, or calibrated for each event."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import tensorflow as tf

from .._errors import InputError
from .base import parameter
from .spline import Tensor, clipped

_ALLOWED = {"mistag": (0, 1), "delta_mistag": (-1, 1)}


class Tagging:
    """Turns the tagging arguments of `CPDecay` into parameters, and those into w and Δw.

    Args:
        given: By name; each a number, a parameter, or a list with one a category.
        category_limits: Those of the category observable, if there is one.
    """

    def __init__(self, given: Mapping[str, Any], category_limits: tuple[float, float] | None) -> None:
        self.count, self._first = 1, 0
        if category_limits is not None:
            lo, hi = category_limits
            if not (lo % 1 == hi % 1 == 0.5):
                raise InputError(
                    "categories are whole numbers, and their limits lie half a unit outside them, "
                    f"such as (0.5, 6.5) for 1 to 6; not ({lo:g}, {hi:g})"
                )
            self.count, self._first = round(hi - lo), math.ceil(lo)
        self.params: dict[str, Any] = {}
        self.arguments: dict[str, Any] = {}
        for name, value in given.items():
            allowed = _ALLOWED.get(name, (-math.inf, math.inf))
            if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
                if category_limits is None or len(value) != self.count:
                    wanted = (
                        "`category`" if category_limits is None else f"{self.count} entries, one a category"
                    )
                    raise InputError(f"a list of {len(value)} values for {name} needs {wanted}")
                self.arguments[name] = [parameter(name, entry, allowed) for entry in value]
                self.params |= {f"{name}_{index}": own for index, own in enumerate(self.arguments[name])}
            else:
                self.arguments[name] = self.params[name] = parameter(name, value, allowed)

    def __call__(
        self, value: Callable[[str], Tensor], eta: Tensor, category: Tensor
    ) -> tuple[Tensor, Tensor]:
        """w and Δw. `value` reads a parameter; `eta` and `category` are columns, or None."""

        def own(name: str) -> Tensor:
            if name in self.params:
                return value(name)
            index = tf.cast(clipped(tf.floor(category + 0.5) - self._first, 0, self.count - 1), tf.int32)
            values = tf.stack([value(f"{name}_{place}") for place in range(self.count)])
            return tf.linalg.matvec(tf.one_hot(index, self.count, dtype=tf.float64), values)

        if eta is None:
            return own("mistag"), own("delta_mistag")
        excess = eta - own("eta_mean")
        mistag = clipped(own("mistag") + own("mistag_slope") * excess, 0, 1)
        return mistag, own("delta_mistag") + own("delta_mistag_slope") * excess
