"""`Morph`: a template that a nuisance parameter bends toward its variations."""

from __future__ import annotations

import functools
from typing import Any

import tensorflow as tf
import zfit

from .._errors import InputError
from .base import checked_pdf, checked_space, hull, parameter
from .keys import Keys
from .spline import EvenSpline, clipped
from .tabulated import Cells, TabulatedPDF


class Morph(TabulatedPDF):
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
        nominal: Any,
        up: Any,
        down: Any,
        alpha: Any,
        obs: Any,
        extended: Any = None,
        norm: Any = None,
        name: str = "Morph",
        label: str | None = None,
    ) -> None:
        checked_space(obs, [1])
        if not isinstance(alpha, list | tuple):
            alpha, up, down = [alpha], [up], [down]
        if not all(isinstance(given, list | tuple) and len(given) == len(alpha) for given in (up, down)):
            raise InputError(f"up and down must be lists of {len(alpha)} variations, one for each alpha")

        def as_pdf(shape: Any, role: str) -> Any:
            if isinstance(shape, zfit.interface.ZfitPDF):
                return checked_pdf(role, shape)
            return Keys(shape, obs, label=f"{label or name} {role}")

        nominal = as_pdf(nominal, "nominal")
        up, down = [as_pdf(shape, "up") for shape in up], [as_pdf(shape, "down") for shape in down]
        params = {f"alpha_{index}": parameter("alpha", value) for index, value in enumerate(alpha)}
        common = {"extended": extended, "norm": norm, "name": name, "label": label}
        super().__init__(obs, params, {}, [nominal, *up, *down], **common)
        self._own_arguments = {"nominal": nominal, "up": up, "down": down, "alpha": list(params.values())}
        (self._range,) = hull(self.space, self.norm)
        self._cells = Cells(self._range, self._parts)

    def _spline(self) -> EvenSpline:
        densities = [part.pdf(self._cells.points, norm=self._range) for part in self._parts]
        nominal, count = densities[0], len(densities) // 2
        total = nominal
        for index, (up, down) in enumerate(
            zip(densities[1 : count + 1], densities[count + 1 :], strict=True)
        ):
            alpha = self._value(f"alpha_{index}")
            square = clipped(alpha, -1, 1) ** 2
            rounded_abs = square * (15 + square * (3 * square - 10)) / 8 + tf.nn.relu(tf.abs(alpha) - 1)
            total += alpha * (up - down) / 2 + rounded_abs * ((up + down) / 2 - nominal)
        knee = functools.reduce(tf.minimum, densities) / 2 + 1e-100
        below = tf.nn.relu(knee - total)
        return self._cells.spline(tf.maximum(total, knee) * knee / (knee + below))
