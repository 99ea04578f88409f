"""`Morph`: a template that a nuisance parameter bends toward its variations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import zfit
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.parameters import Quantity, checked_quantity
from ..bridge.spaces import checked_space, frame_of
from ..bridge.translation import Translator
from ..model.lattice_nodes import Morphed
from ..model.node import Node
from .base import Extended, KeysPDF, Norm, checked_pdf
from .keys import Keys
from .template_pdf import TemplateLike

ShapeLike: TypeAlias = TemplateLike | BasePDF


class Morph(KeysPDF):
    """The nominal shape at α = 0, the up variation at α = 1 and the down variation at α = −1.

    Densities are interpolated vertically: by a polynomial inside ±1 and linearly beyond, with continuous
    second derivatives in α. Where that would go negative it levels off, and the result is normalised.
    Constrain α with `zfit.constraint.GaussianConstraint(alpha, 0, sigma=1)`.

    Args:
        nominal: A sample, an estimate or a one-dimensional zfit PDF.
        up: The same, or a list with one for each nuisance parameter.
        down: As `up`.
        alpha: The nuisance parameter, or a list of them. Their effects add.
        obs: The observable.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
    """

    def __init__(
        self,
        nominal: ShapeLike,
        up: ShapeLike | Sequence[ShapeLike],
        down: ShapeLike | Sequence[ShapeLike],
        alpha: Quantity | Sequence[Quantity],
        obs: zfit.Space,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Morph",
        label: str | None = None,
    ) -> None:
        checked_space(obs, 1)
        if not isinstance(alpha, list | tuple):
            alpha, up, down = [alpha], [up], [down]
        if not all(isinstance(given, list | tuple) and len(given) == len(alpha) for given in (up, down)):
            raise InputError(f"up and down must be lists of {len(alpha)} variations, one for each alpha")

        def as_pdf(shape: ShapeLike, role: str) -> BasePDF:
            if isinstance(shape, zfit.interface.ZfitPDF):
                return checked_pdf(role, shape)
            return Keys(shape, obs, label=f"{label or name} {role}")

        centre = as_pdf(nominal, "nominal")
        ups = [as_pdf(shape, "up") for shape in up]  # type: ignore[union-attr]
        downs = [as_pdf(shape, "down") for shape in down]  # type: ignore[union-attr]
        params = {f"alpha_{index}": checked_quantity("alpha", value) for index, value in enumerate(alpha)}
        arguments = {"nominal": centre, "up": ups, "down": downs, "alpha": list(params.values())}
        super().__init__(obs, params, arguments, [centre, *ups, *downs], extended, norm, name, label)
        self._alphas = list(params.values())
        self.standalone()

    def translated(self, translator: Translator) -> Node:
        parts, alphas = tuple(map(translator.line, self.parts)), tuple(map(translator.number, self._alphas))
        return Morphed(frame=frame_of(self), parts=parts, numbers=alphas)
