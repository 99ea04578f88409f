"""`Keys`: a kernel estimate as a zfit PDF."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError, finite_number
from ..density.base import Estimate
from ..density.estimation import estimate
from ..density.sample import is_zfit_data
from .base import POSITIVE, KeysPDF, checked_space, hull, parameter
from .spline import Tensor, clipped
from .template import Template


def estimate_on(obs: Any, data: Any, weights: Any, options: dict[str, Any]) -> Any:
    """A finished estimate as it is; a sample estimated with the limits of `obs` as its bounds."""
    if isinstance(data, Estimate):
        if weights is not None or options:
            given = ", ".join(["weights"] * (weights is not None) + list(options))
            raise InputError(f"a finished estimate cannot take further options: {given}")
        shape = data
    else:
        names = list(obs.obs)
        if is_zfit_data(data) and set(names) <= set(data.obs):
            data = data.with_obs(names)
        elif set(names) <= set(getattr(data, "columns", getattr(data, "fields", ()))):
            data = data[names]
        shape = estimate(data, weights, **{"bounds": hull(obs), **options})
    if shape.ndim != obs.n_obs:
        raise InputError(f"the estimate has {shape.ndim} dimension(s), but obs has {obs.n_obs}")
    if not shape.integrate(hull(obs)) > 1e-9:
        raise InputError(f"the estimate has no probability inside the limits of obs, {hull(obs)}")
    return shape


class Keys(KeysPDF):
    """The shape of a sample as a PDF.

    The shape is stretched by `scale` about `pivot`, then moved by `shift`. Its bounds stay where they
    are: what moves in from beyond them continues the edge smoothly.

    Args:
        data: A sample in any form that `estimate` takes, or a finished estimate. Named columns are
            matched to the observables by name.
        obs: The observables. Their limits are the bounds of the estimate.
        weights: One an event.
        shift: A number or a zfit parameter.
        scale: A number or a zfit parameter.
        extended: The yield. True takes the sample's sum of weights.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        pivot: The point that `scale` leaves in place; by default the sample's mean.
        **options: Passed to `estimate`.
    """

    _SHIFT = "shift"

    def __init__(
        self,
        data: Any,
        obs: Any,
        weights: Any = None,
        shift: Any = 0,
        scale: Any = 1,
        extended: Any = None,
        norm: Any = None,
        name: str = "Keys",
        label: str | None = None,
        *,
        pivot: float | None = None,
        **options: Any,
    ) -> None:
        self._estimate = shape = estimate_on(checked_space(obs), data, weights, options)
        self._template = Template(shape._table)
        self._pivot = shape._table.mean if pivot is None else finite_number("pivot", pivot)
        super().__init__(
            obs,
            {self._SHIFT: parameter(self._SHIFT, shift), "scale": parameter("scale", scale, POSITIVE)},
            {"pivot": self._pivot},
            extended=shape.sum_of_weights if extended is True else extended,
            norm=norm,
            name=name,
            label=label,
        )

    @property
    def estimate(self) -> Estimate:
        """The estimate behind the PDF, before any shift or scale."""
        return self._estimate

    def _arguments(self) -> dict[str, Any]:
        return {"data": self._estimate, **super()._arguments()}

    def _load(self, shape: Any) -> None:
        """Take another estimate with the same bounds. Traced graphs see it at once."""
        self._estimate = shape
        self._template.load(shape._table)

    def _unmoved(self, x: Tensor) -> Tensor:
        shift, scale = self._value(self._SHIFT), self._value("scale")
        if self._is_constant("scale", 1):
            return x + -shift
        return (x + -(self._pivot + shift)) * (1 / scale) + self._pivot

    def _is_constant(self, name: str, value: float) -> bool:
        param = self.params[name]
        return isinstance(param, zfit.param.ConstantParameter) and bool(np.all(param.static_value == value))

    def _continued(self, x: Tensor) -> Tensor:
        """The density without the cut at its bounds."""
        return self._template.value(self._unmoved(x)) / self._value("scale")

    def _cumulative(self, x: Tensor) -> Tensor:
        return self._template.integral(self._unmoved(clipped(x, *self._estimate.bounds)))

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        # One multiplication an event: a division and its gradient cost as much as the look-up.
        factor = 1 / (self._value("scale") * self._normaliser(norm))
        return self._template.value(self._unmoved(x[0]), (x[0], *self._estimate.bounds)) * factor

    def _box_integral(self, lower: Tensor, upper: Tensor) -> Tensor:
        ends = self._cumulative(tf.concat([lower, upper], axis=0))
        return ends[1] - ends[0]

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        ends = self._cumulative(tf.concat([lower, upper], axis=0))
        z = self._template.inverse_integral(ends[0] + uniform[:, 0] * (ends[1] - ends[0]))
        x = (z - self._pivot) * self._value("scale") + self._pivot + self._value(self._SHIFT)
        return clipped(x[:, None], lower, upper)
