"""`Keys`: a kernel estimate as a zfit PDF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import zfit
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, unknown
from ..bridge.parameters import POSITIVE, Quantity, checked_quantity, is_constant, present_value
from ..bridge.spaces import checked_space, region
from ..bridge.translation import Translator, nominal_yield
from ..density.settings import Options
from ..density.typing import BinsLike
from ..estimates.estimate import model_of
from ..model.node import Node
from ..model.templates.pyhf import varied_sample
from ..model.templates.template import Move, Template
from .base import Extended, Norm
from .projection import JointPDF
from .template_pdf import TemplateLike, TemplatePDF, Variations

if TYPE_CHECKING:
    from typing_extensions import Unpack

PerObservable: TypeAlias = Quantity | Sequence[Quantity] | Mapping[str, Quantity]


class Keys(TemplatePDF, JointPDF):
    """The shape of a sample as a PDF.

    The shape is stretched by `scale` about `pivot`, then moved by `shift`. Its bounds stay where they
    are: what moves in from beyond them continues the edge smoothly, or in more dimensions mirrors it.

    Args:
        data: A sample in any form that `estimate` takes, or a finished estimate. Named columns are
            matched to the observables by name.
        obs: The observables. Their limits are the bounds of the estimate; in a sum of ranges, all
            of them are.
        weights: One for each event.
        shift: A number or a zfit parameter. With several observables, a list with one for each, or a
            dictionary by name.
        scale: As `shift`.
        extended: The yield. True takes the sample's sum of weights.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        pivot: The point that `scale` leaves in place; by default the sample's mean.
        variations: Its systematic uncertainties, each a `Variation`.
        **options: Passed to `estimate`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> template = zk.pdf.Keys(np.random.default_rng(1).normal(5, 1, 10_000), zfit.Space("x", 0, 10))
        >>> round(float(template.integrate((4, 6))[0]), 2)
        0.68
    """

    _SHIFT = "shift"

    def __init__(
        self,
        data: TemplateLike,
        obs: zfit.Space,
        weights: ArrayLike | None = None,
        shift: PerObservable = 0,
        scale: PerObservable = 1,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Keys",
        label: str | None = None,
        *,
        pivot: float | Sequence[float] | Mapping[str, float] | None = None,
        variations: Variations = None,
        **options: Unpack[Options],
    ) -> None:
        self._take_sample(data, checked_space(obs), weights, options)
        centre = self._source.model.centre[self._axis_order].tolist()
        if obs.n_obs == 1:
            self._pivot = [centre[0] if pivot is None else finite_number("pivot", pivot)]
            shifts, scales = (
                [checked_quantity(self._SHIFT, shift)],
                [checked_quantity("scale", scale, POSITIVE)],
            )
            params = {self._SHIFT: shifts[0], "scale": scales[0]}
            arguments = {**params, "pivot": self._pivot[0]}
        else:
            self._pivot = [finite_number("pivot", at) for at in _listed("pivot", pivot, obs, centre)]
            shifts = [
                checked_quantity("shift", value) for value in _listed("shift", shift, obs, [0] * obs.n_obs)
            ]
            scales = [
                checked_quantity("scale", value, POSITIVE)
                for value in _listed("scale", scale, obs, [1] * obs.n_obs)
            ]
            params = {f"shift_{index}": value for index, value in enumerate(shifts)}
            params |= {f"scale_{index}": value for index, value in enumerate(scales)}
            arguments = {"shift": shifts, "scale": scales, "pivot": self._pivot}
        is_moved = not (_all_equal(shifts, 0) and _all_equal(scales, 1))
        if is_moved and self.estimate.constraints:
            raise InputError("an estimate with constraints cannot be shifted or scaled")
        if is_moved and self.estimate.ndim > 1 and model_of(self.estimate).settings.region is not None:
            raise InputError("an estimate with a region cannot be shifted or scaled")
        params = params | self._take_variations(variations, data, obs, weights, norm)
        super().__init__(obs, params, arguments, [], self._varied_yield(extended), norm, name, label)
        self._shifts, self._scales = shifts, scales

    def arguments(self) -> dict[str, object]:
        return {"data": self.estimate, **super().arguments(), **self._variation_arguments()}

    def to_pyhf(
        self, bins: BinsLike, total: float | None = None, name: str | None = None, channel: str = "channel"
    ) -> dict[str, object]:
        """The estimate's `to_pyhf`, with a `histosys` and a `normsys` modifier for each variation.

        By default the sample has the PDF's label, and the nominal yield if there is one.
        """
        if total is None and self.is_extended:
            inside = sum(
                model_of(self.estimate).probability(box.tolist())
                for box in region(self.norm, self.node_names)
            )
            total = present_value(nominal_yield(self)) / inside
        template = self.translated(Translator())
        assert isinstance(template, Template)
        return varied_sample(template, bins, total, self.label if name is None else name, channel)

    @property
    def node_names(self) -> Sequence[str]:
        return [self.obs[index] for index in np.argsort(self._axis_order)]

    def translated(self, translator: Translator) -> Node:
        shifts, scales = (map(translator.number, values) for values in (self._shifts, self._scales))
        return self._template(
            translator, list(map(Move, shifts, scales, self._pivot)), self._SHIFT == "shift"
        )


def _all_equal(values: Sequence[Quantity], number: float) -> bool:
    return all(is_constant(value) and present_value(value) == number for value in values)


def _listed(
    name: str, given: PerObservable | None, obs: zfit.Space, defaults: Sequence[float]
) -> list[Quantity]:
    """One entry for each observable."""
    if isinstance(given, Mapping):
        if strangers := [key for key in given if key not in obs.obs]:
            raise unknown("observable", strangers[0], obs.obs)
        return [given.get(key, default) for key, default in zip(obs.obs, defaults, strict=True)]
    if isinstance(given, list | tuple | np.ndarray) and len(given) == obs.n_obs:
        return list(given)
    if given is None or (isinstance(given, int | float) and list(defaults) == [given] * obs.n_obs):
        return list(defaults)
    raise InputError(f"{name} needs a list with one entry for each of {obs.obs}, or a dictionary by name")
