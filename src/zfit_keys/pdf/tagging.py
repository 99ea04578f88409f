"""The tagging arguments of `CPDecay`, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from zfit.interface import ZfitParameter

from .._errors import InputError
from ..bridge.parameters import ANY_VALUE, Quantity, checked_quantity, present_value
from ..bridge.translation import Translator
from ..model.decay.tagging import Tagging
from ..model.numbers import Vector
from ..model.ranges import Range

PerCategory: TypeAlias = Quantity | Sequence[Quantity]

_ALLOWED = {
    "mistag": (0.0, 1.0),
    "delta_mistag": (-1.0, 1.0),
    "tag_efficiency": (0.0, 1.0),
    "tag_efficiency_asymmetry": (-1.0, 1.0),
}
_NO_CALIBRATION = {"mistag_slope": 1, "delta_mistag_slope": 0, "eta_mean": 0}


class TaggingArguments:
    """They are alike for all events, listed by category, or calibrated for each event.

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
            isinstance(entry, int | float) and entry == _NO_CALIBRATION[name]
            for name, entry in calibration.items()
        ]
        if not has_eta and not all(is_default):
            raise InputError("a mistag calibration needs `eta`, the name of the per-event mistag")
        self._category_limits = category_limits
        self.count = 1 if category_limits is None else _count_categories(*category_limits)
        self.params: dict[str, Quantity] = {}
        self.arguments: dict[str, Quantity | list[Quantity]] = {}
        for name, value in ({**mistags, **calibration} if has_eta else mistags).items():
            self._add(name, value)
        if efficiency is not None:
            self._add_efficiency(efficiency, asymmetry)
        elif not (isinstance(asymmetry, int | float) and asymmetry == 0):
            raise InputError(
                "tag_efficiency_asymmetry needs tag_efficiency, the share of the events that are tagged, "
                "since together they give the untagged events an asymmetry"
            )

    def translated(self, translator: Translator) -> Tagging:
        lists = {
            name: value if isinstance(value, list) else [value] for name, value in self.arguments.items()
        }
        vectors = {name: Vector(list(map(translator.number, values))) for name, values in lists.items()}
        return Tagging(
            vectors, 0.0 if self._category_limits is None else self._category_limits[0], self.count
        )

    def _add_efficiency(self, efficiency: PerCategory, asymmetry: PerCategory) -> None:
        self._add("tag_efficiency", efficiency)
        self._add("tag_efficiency_asymmetry", asymmetry)
        efficiencies = self.arguments["tag_efficiency"]
        if isinstance(efficiencies, list):
            if (whole := sum(map(present_value, efficiencies))) > 1 + 1e-9:
                raise InputError(f"the categories' tag_efficiency adds up to {whole:g}, which is above 1")
        elif isinstance(self.arguments["tag_efficiency_asymmetry"], list):
            raise InputError("a list for tag_efficiency_asymmetry needs a list for tag_efficiency")

    def _add(self, name: str, value: PerCategory) -> None:
        allowed = _ALLOWED.get(name, ANY_VALUE)
        if isinstance(value, ZfitParameter) or not (isinstance(value, list | tuple) or np.ndim(value) == 1):
            self.arguments[name] = self.params[name] = checked_quantity(name, value, allowed)
            return
        entries = cast("Sequence[Quantity]", value)
        if self._category_limits is None:
            raise InputError(f"a list of {len(entries)} values for {name} needs `category`")
        if len(entries) != self.count:
            raise InputError(
                f"a list of {len(entries)} values for {name} needs {self.count} entries, one per category"
            )
        self.arguments[name] = params = [checked_quantity(name, entry, allowed) for entry in entries]
        self.params |= {f"{name}_{index}": entry for index, entry in enumerate(params)}


def _count_categories(lo: float, hi: float) -> int:
    if not (lo % 1 == hi % 1 == 0.5):
        raise InputError(
            "categories are whole numbers, and their limits lie half a unit outside them, "
            f"such as (0.5, 6.5) for 1 to 6; not ({lo:g}, {hi:g})"
        )
    return math.floor(hi - lo + 0.5)
