"""How the tag weights a decay's even and odd curves: alike for all, by category, or event by event."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...density.arrays import Array
from ..cells import Span
from ..jets import Jet, as_jet
from ..numbers import ZERO, Number, Vector
from ..values import Values

Shares: TypeAlias = Callable[[Values], tuple[Jet, Jet]]


@dataclass(frozen=True, eq=False)
class Tagging:
    """The arguments of `CPDecay`.

    Attributes:
        arguments: By name, one number or one for each category.
        first_edge: The lower limit of the category observable.
        count: The number of categories.
    """

    arguments: Mapping[str, Vector]
    first_edge: float = 0.0
    count: int = 1

    @property
    def numbers(self) -> list[Number]:
        return [number for vector in self.arguments.values() for number in vector.numbers]

    def index(self, category: Array) -> Array:
        """Each event's place in the lists."""
        return np.clip(np.nan_to_num(category - self.first_edge), 0, self.count - 1).astype(np.intp)

    def shares(
        self, tag: Array | Span, eta: Array | None, category: Array | None, seen: Array | None
    ) -> Shares:
        """Flavour f gets tag q with a chance ∝ (1 + f μ) (1 − q Δw + f q (1 − 2w)); this sums over f.

        In a sum over tags, the tag that was `seen` says only whether the event is among the tagged ones.
        """
        if isinstance(tag, Span):
            negative, positive = (
                np.clip(tag.upper, *side) - np.clip(tag.lower, *side) for side in ((-1, 0), (0, 1))
            )
            unsigned, signed = positive + negative, positive - negative
        else:
            unsigned, signed = np.ones((1, 1)), np.sign(tag)
        index = None if category is None else self.index(category[0])

        def evaluate(values: Values) -> tuple[Jet, Jet]:
            even, odd = as_jet(unsigned), as_jet(0.0)
            if signed.any():
                dilution, difference = self._dilution(values, eta, index)
                even, odd = even - difference * signed, dilution * signed
            asymmetry = self._asymmetry(values, index, seen)
            return (even, odd) if asymmetry is None else (even + asymmetry * odd, odd + asymmetry * even)

        return evaluate

    def _chosen(self, name: str, values: Values, index: Array | None) -> Jet:
        return _by_category(self.arguments[name].jet(values), index)

    def _dilution(self, values: Values, eta: Array | None, index: Array | None) -> tuple[Jet, Jet]:
        """1 − 2w, and Δw."""
        mistag, difference = self.arguments["mistag"].jet(values), self._chosen("delta_mistag", values, index)
        if eta is None:
            return _by_category(1 - 2 * mistag, index), difference
        excess = eta - self._chosen("eta_mean", values, index)
        mistag = (_by_category(mistag, index) + self._chosen("mistag_slope", values, index) * excess).clipped(
            0, 1
        )
        return 1 - 2 * mistag, difference + self._chosen("delta_mistag_slope", values, index) * excess

    def _asymmetry(self, values: Values, index: Array | None, seen: Array | None) -> Jet | None:
        """μ for each event. What one flavour gains among the tagged events, it lacks among the others."""
        vector = self.arguments.get("tag_efficiency_asymmetry")
        if vector is None or vector.numbers == (ZERO,):
            return None
        asymmetries = vector.jet(values)
        tagged = _by_category(asymmetries, index)
        if seen is None or seen.all():
            return tagged
        efficiencies = self.arguments["tag_efficiency"].jet(values)
        rest = 1 - efficiencies.summed()
        rest = rest.with_value(np.where(rest.value == 0, np.inf, rest.value))
        untagged = (-(efficiencies * asymmetries).summed() / rest).clipped(-1, 1)
        return tagged * (seen != 0) + untagged * (seen == 0)


def _by_category(jet: Jet, index: Array | None) -> Jet:
    return jet if index is None or jet.value.shape[1] == 1 else jet.take(index)
