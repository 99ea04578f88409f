"""`Interpolation`: between templates simulated at several masses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit

from .._errors import InputError, finite_number
from ..bridge.parameters import Quantity, checked_quantity
from ..bridge.spaces import checked_space, frame_of
from ..bridge.translation import Translator
from ..model.lattice_nodes import Interpolated
from ..model.node import Node
from ..model.templates.template import Template
from .base import Extended, KeysPDF, Norm
from .keys import Keys
from .template_pdf import TemplateLike

# Quantiles at which a template is searched for its peak.
_PEAK_SEARCH = np.linspace(1e-6, 1 - 1e-6, 20_001)
# A spike that holds less than this share of the events, such as an overflow, is not the peak.
_LEAST_PEAK_SHARE = 0.1


class Interpolation(KeysPDF):
    """A shape at any mass from templates at a few, with the peak moving rather than fading.

    The position and the width of the peak, at half its height, follow smooth curves through those of
    the templates. The two nearest templates are moved and stretched onto them, then mixed. Beyond the
    last template its shape goes on moving.

    Args:
        templates: Samples, estimates or `Keys`: at least two.
        masses: The value that each was simulated with. Any parameter that moves a peak will do.
        mass: The value wanted, a number or a zfit parameter.
        obs: The observable.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
    """

    def __init__(
        self,
        templates: Sequence[TemplateLike | Keys],
        masses: Sequence[float],
        mass: Quantity,
        obs: zfit.Space,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Interpolation",
        label: str | None = None,
    ) -> None:
        checked_space(obs, 1)
        masses = [finite_number("each of the masses", value) for value in masses]
        if len(templates) != len(masses) or len(set(masses)) < max(len(masses), 2):
            raise InputError(
                f"{len(templates)} templates need as many different masses, at least two: {masses}"
            )
        order = np.argsort(masses)
        self._masses = np.array(masses)[order]
        parts = [
            shape
            if isinstance(getattr(shape, "plain", shape), Keys)
            else Keys(shape, obs, label=f"{label or name} {at:g}")
            for shape, at in zip((templates[index] for index in order), self._masses, strict=True)
        ]
        params = {"mass": checked_quantity("mass", mass)}
        arguments = {"templates": parts, "masses": self._masses.tolist(), **params}
        super().__init__(obs, params, arguments, parts, extended, norm, name, label)
        self._mass, self._peaks = params["mass"], np.array([_peak(part) for part in parts])
        self.standalone()

    def translated(self, translator: Translator) -> Node:
        return Interpolated(
            frame=frame_of(self),
            parts=tuple(map(translator.line, self.parts)),
            numbers=(translator.number(self._mass),),
            masses=self._masses,
            peaks=self._peaks,
            bounds=tuple(part.estimate.bounds for part in self.parts),
        )


def _peak(pdf: Keys) -> tuple[float, float]:
    """The middle of the main peak and the logarithm of its width, both at half its height."""
    x = pdf.estimate.ppf(_PEAK_SEARCH)
    height, candidates = pdf.estimate.pdf(x), []
    remaining = height.copy()
    while remaining.any():
        top = remaining.argmax()
        low = np.flatnonzero(height < height[top] / 2)
        left, right = low[low < top].max(initial=0), low[low > top].min(initial=len(x) - 1)
        candidates.append((left, right))
        if right - left > _LEAST_PEAK_SHARE * len(x):
            break
        remaining[left : right + 1] = 0
    left, right = x[list(candidates[-1])]
    translator = Translator()
    template = translator.own_node(pdf)
    assert isinstance(template, Template)
    placement = template.moves[0].at(translator.row())
    return float(placement.moved((left + right) / 2)), np.log(placement.scale * (right - left))
