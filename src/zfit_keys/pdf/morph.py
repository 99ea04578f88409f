"""`Morph`: a template that a nuisance parameter bends toward its variations."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TypeAlias

import zfit
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.parameters import Number, parameter
from ..bridge.spaces import checked_space, hull, ranges
from ..model.lattices.adapters import part_shapes
from ..model.lattices.context import Context
from ..model.lattices.line_shape import Composite, LineShape
from .base import Extended, Norm, checked_pdf
from .keys import Keys
from .lattice_pdf import LatticePDF
from .numerics import ops
from .numerics.tensors import Scalar, Values, clipped, polynomial
from .template_pdf import TemplateLike

Shape: TypeAlias = TemplateLike | BasePDF

# In powers of α²: it meets |α| at ±1 with the same slope and curvature.
_ROUNDED_ABS = (0, 15 / 8, -10 / 8, 3 / 8)


class Morph(LatticePDF):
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
        nominal: Shape,
        up: Shape | Sequence[Shape],
        down: Shape | Sequence[Shape],
        alpha: Number | Sequence[Number],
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

        def as_pdf(shape: Shape, role: str) -> BasePDF:
            if isinstance(shape, zfit.interface.ZfitPDF):
                return checked_pdf(role, shape)
            return Keys(shape, obs, label=f"{label or name} {role}")

        centre = as_pdf(nominal, "nominal")
        ups = [as_pdf(shape, "up") for shape in up]  # type: ignore[union-attr]
        downs = [as_pdf(shape, "down") for shape in down]  # type: ignore[union-attr]
        params = {f"alpha_{index}": parameter("alpha", value) for index, value in enumerate(alpha)}
        arguments = {"nominal": centre, "up": ups, "down": downs, "alpha": list(params.values())}
        super().__init__(obs, params, arguments, [centre, *ups, *downs], extended, norm, name, label)
        self._lay_out()

    def line_shape(self, context: Context) -> LineShape:
        # The parts of a resolution end at limits of their own, which may move.
        shape = self._formula(context)
        return shape if context.is_resolution else context.confined(shape, self._range)

    def _formula(self, context: Context) -> LineShape:
        limits = ranges(self.space) if hull(self.space) == [self._range] else [self._range]
        parts = part_shapes(self.parts, context)
        areas = [part.integral(limits) for part in parts]
        return _Morphed(parts, areas, [self._value(name) for name in self._own_params])


class _Morphed(Composite):
    """The parts are the nominal shape, the up variations and the down variations."""

    def __init__(self, parts: Sequence[LineShape], areas: Sequence[Scalar], alphas: Sequence[Scalar]) -> None:
        super().__init__(parts)
        self._areas, self._alphas = areas, alphas

    def density(self, x: Values) -> Values:
        densities = [part.density(x) / area for part, area in zip(self.parts, self._areas, strict=True)]
        nominal, count = densities[0], len(self._alphas)
        morphed = nominal
        for alpha, up, down in zip(self._alphas, densities[1:], densities[1 + count :], strict=False):
            inner = clipped(alpha, -1.0, 1.0)
            rounded_abs = polynomial(_ROUNDED_ABS, inner * inner) + ops.maximum(0.0, abs(alpha) - 1)
            morphed = morphed + (up - down) * (alpha / 2) + rounded_abs * ((up + down) / 2 - nominal)
        # Below half of the lowest template the density levels off, so that it stays positive.
        knee = ops.maximum(functools.reduce(ops.minimum, densities) / 2, 1e-100)
        return ops.maximum(morphed, knee) * (knee / ops.maximum(knee, 2 * knee - morphed))
