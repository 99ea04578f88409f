"""How well events are tagged: alike for all, by category, or calibrated for each event."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import tensorflow as tf
from zfit.interface import ZfitParameter

from ..._errors import InputError
from ...bridge.parameters import ANY_VALUE, Number, parameter, present_value, value_of
from ...density.arrays import Array
from ...pdf.numerics.multilinear import Multilinear
from ...pdf.numerics.tensors import Range, Scalar, cell_index, clipped, double, equals

PerCategory: TypeAlias = Number | Sequence[Number]

_ALLOWED = {
    "mistag": (0.0, 1.0),
    "delta_mistag": (-1.0, 1.0),
    "tag_efficiency": (0.0, 1.0),
    "tag_efficiency_asymmetry": (-1.0, 1.0),
}
_NO_CALIBRATION = {"mistag_slope": 1, "delta_mistag_slope": 0, "eta_mean": 0}


class Tagging:
    """Turns the tagging arguments of `CPDecay` into parameters, and those into the dilution and Δw.

    Args:
        mistags: The arguments `mistag` and `delta_mistag`, by name.
        calibration: The arguments that say how those depend on the estimated mistag η.
        efficiency: The share of the events that are tagged, or None.
        asymmetry: The asymmetry μ of that efficiency.
        has_eta: Whether η is an observable.
        category_limits: Those of the category observable, if there is one.

    Attributes:
        count: The number of categories.
        arguments: Each a parameter, or a list with one for each category.
        params: All those parameters, by names that differ.
    """

    def __init__(
        self,
        mistags: Mapping[str, PerCategory],
        calibration: Mapping[str, PerCategory],
        efficiency: PerCategory | None,
        asymmetry: PerCategory,
        has_eta: bool,
        category_limits: Range | None,
    ) -> None:
        is_default = [
            isinstance(own, int | float) and own == _NO_CALIBRATION[name] for name, own in calibration.items()
        ]
        if not has_eta and not all(is_default):
            raise InputError("a mistag calibration needs `eta`, the name of the per-event mistag")
        self._category_limits = category_limits
        self.count = 1 if category_limits is None else _count_categories(*category_limits)
        self.params: dict[str, ZfitParameter] = {}
        self.arguments: dict[str, ZfitParameter | list[ZfitParameter]] = {}
        for name, value in ({**mistags, **calibration} if has_eta else mistags).items():
            self._add(name, value)
        if efficiency is not None:
            self._add_efficiency(efficiency, asymmetry)
        elif not (isinstance(asymmetry, int | float) and asymmetry == 0):
            raise InputError(
                "tag_efficiency_asymmetry needs tag_efficiency, the share of the events that are tagged, "
                "since together they give the untagged events an asymmetry"
            )

    def __call__(self, eta: tf.Tensor | None, category: tf.Tensor | None) -> tuple[Scalar, Scalar]:
        """The dilution 1 − 2w, and Δw: numbers, or one for each event."""
        per_event = functools.partial(_chosen, self.index(category))
        mistag, difference = self._values("mistag"), self._values("delta_mistag")
        if eta is None:
            return per_event(1 - 2 * mistag), per_event(difference)
        excess = eta - per_event(self._values("eta_mean"))
        mistag = clipped(per_event(mistag) + per_event(self._values("mistag_slope")) * excess, 0.0, 1.0)
        return 1 - 2 * mistag, per_event(difference) + per_event(self._values("delta_mistag_slope")) * excess

    def index(self, category: tf.Tensor | None) -> tf.Tensor | None:
        """Each event's place in the lists."""
        if category is None or self._category_limits is None:
            return None
        return cell_index(category - self._category_limits[0], self.count)

    def asymmetries(self) -> Scalar:
        """The asymmetry μ of the efficiency: a number, or one for each category."""
        return self._values("tag_efficiency_asymmetry") if "tag_efficiency" in self.arguments else 0.0

    def asymmetry_at(self, category: tf.Tensor | None, tag: tf.Tensor | None) -> Scalar:
        """μ for each event. What one flavour gains among the tagged events, it lacks among the others."""
        asymmetries = self.asymmetries()
        if equals(asymmetries, 0):
            return 0.0
        tagged = _chosen(self.index(category), asymmetries)
        if tag is None:
            return tagged
        efficiencies = double(self._values("tag_efficiency"))
        excess, rest = tf.reduce_sum(efficiencies * asymmetries), 1 - tf.reduce_sum(efficiencies)
        untagged = clipped(tf.math.divide_no_nan(-excess, rest), -1.0, 1.0)
        return tf.where(tag == 0, untagged, double(tagged))

    def _add_efficiency(self, efficiency: PerCategory, asymmetry: PerCategory) -> None:
        self._add("tag_efficiency", efficiency)
        self._add("tag_efficiency_asymmetry", asymmetry)
        efficiencies = self.arguments["tag_efficiency"]
        if isinstance(efficiencies, list):
            if (whole := sum(map(present_value, efficiencies))) > 1 + 1e-9:
                raise InputError(f"the categories' tag_efficiency adds up to {whole:g}, which is above 1")
        elif isinstance(self.arguments["tag_efficiency_asymmetry"], list):
            raise InputError("a list for tag_efficiency_asymmetry needs a list for tag_efficiency")

    def _values(self, name: str) -> Scalar:
        """A number, or one for each category."""
        own = self.arguments[name]
        return double([value_of(param) for param in own]) if isinstance(own, list) else value_of(own)

    def _add(self, name: str, value: PerCategory) -> None:
        allowed = _ALLOWED.get(name, ANY_VALUE)
        if isinstance(value, ZfitParameter) or not (isinstance(value, list | tuple) or np.ndim(value) == 1):
            self.arguments[name] = self.params[name] = parameter(name, value, allowed)
            return
        entries = cast("Sequence[Number]", value)
        if self._category_limits is None:
            raise InputError(f"a list of {len(entries)} values for {name} needs `category`")
        if len(entries) != self.count:
            raise InputError(
                f"a list of {len(entries)} values for {name} needs {self.count} entries, one per category"
            )
        self.arguments[name] = params = [parameter(name, entry, allowed) for entry in entries]
        self.params |= {f"{name}_{index}": own for index, own in enumerate(params)}


def _chosen(index: tf.Tensor | None, values: Scalar) -> Scalar:
    """Each event's entry, if there is one for each category."""
    if index is None or not (isinstance(values, tf.Tensor) and values.shape.rank):
        return values
    # The gradient of tf.gather takes ten times as long as this.
    summed = functools.partial(_sums_by_index, values.shape[0])
    return Multilinear([summed, np.take], [index])([values], index.shape)


def _sums_by_index(count: int, values: Array, index: Array) -> Array:
    return np.bincount(index, values, count).astype(float)


def _count_categories(lo: float, hi: float) -> int:
    if not (lo % 1 == hi % 1 == 0.5):
        raise InputError(
            "categories are whole numbers, and their limits lie half a unit outside them, "
            f"such as (0.5, 6.5) for 1 to 6; not ({lo:g}, {hi:g})"
        )
    return math.floor(hi - lo + 0.5)
