"""`Keys`: a kernel estimate as a zfit PDF."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError, finite_number, unknown
from .base import POSITIVE, checked_space, corners, parameter
from .holder import Holder, axis_order, estimate_on
from .joint_template import JointTemplate
from .projection import JointPDF
from .spline import Tensor, clipped
from .stored_spline import is_large
from .template import Template


class Keys(Holder, JointPDF):
    """The shape of a sample as a PDF.

    The shape is stretched by `scale` about `pivot`, then moved by `shift`. Its bounds stay where they
    are: what moves in from beyond them continues the edge smoothly, or in more dimensions mirrors it.

    Args:
        data: A sample in any form that `estimate` takes, or a finished estimate. Named columns are
            matched to the observables by name.
        obs: The observables. Their limits are the bounds of the estimate.
        weights: One an event.
        shift: A number or a zfit parameter. With several observables, a list with one for each, or a
            dictionary by name.
        scale: As `shift`.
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
        pivot: Any = None,
        **options: Any,
    ) -> None:
        self._estimate = shape = estimate_on(checked_space(obs), data, weights, options)
        given = {self._SHIFT: shift, "scale": scale}
        allowed = {self._SHIFT: (-np.inf, np.inf), "scale": POSITIVE}
        if shape.ndim == 1:
            self._template = Template(shape._table)
            self._pivot: Any = shape._table.mean if pivot is None else finite_number("pivot", pivot)
            params = motion = {kind: parameter(kind, given[kind], allowed[kind]) for kind in given}
        else:
            order = axis_order(shape, obs)
            pivot = _per_observable("pivot", pivot, obs, shape._centre[order].tolist())
            self._pivot = [finite_number("pivot", at) for at in pivot]
            self._template = JointTemplate(shape, order, self._pivot)
            motion = {
                kind: [
                    parameter(kind, own, allowed[kind])
                    for own in _per_observable(kind, given[kind], obs, rest)
                ]
                for kind, rest in zip(given, self._template.still.tolist(), strict=True)
            }
            params = {f"{kind}_{index}": own for kind in motion for index, own in enumerate(motion[kind])}
        extended = shape.sum_of_weights if extended is True else extended
        super().__init__(obs, params, {}, extended=extended, norm=norm, name=name, label=label)
        self._own_arguments = {**motion, "pivot": self._pivot}
        if shape.constraints and not all(self._is_constant(key, key.startswith("scale")) for key in params):
            raise InputError("an estimate with constraints cannot be shifted or scaled")

    def _arguments(self) -> dict[str, Any]:
        return {"data": self._estimate, **super()._arguments()}

    def _motion(self) -> Tensor:
        return tf.reshape(tf.stack([self._value(name) for name in self.params]), [2, self.n_obs])

    def _reduced(self, fixed: list[int], at: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        varying = [index for index, own in enumerate(self.params.values()) if not _is_number(own)]
        return self._template.reduced(fixed, at, lower, upper, self._motion(), varying)

    def _unmoved(self, x: Tensor) -> Tensor:
        shift, scale = self._value(self._SHIFT), self._value("scale")
        if self._is_constant("scale", 1):
            return x + -shift
        return (x + -(self._pivot + shift)) * (1 / scale) + self._pivot

    def _is_constant(self, name: str, value: float) -> bool:
        param = self.params[name]
        return _is_number(param) and bool(np.all(param.static_value == value))

    def _continued(self, x: Tensor) -> Tensor:
        """The density without the cut at its bounds."""
        return self._template.value(self._unmoved(x)) / self._value("scale")

    def _cumulative(self, x: Tensor) -> Tensor:
        return self._template.integral(self._unmoved(clipped(x, *self._estimate.bounds)))

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        if self.n_obs > 1:
            return self._reduced(list(range(self.n_obs)), x.value(), [], []) / self._normaliser(norm)
        # One multiplication an event: a division and its gradient cost as much as the look-up.
        factor = 1 / (self._value("scale") * self._normaliser(norm))
        if is_large(x[0]) and self._is_constant("scale", 1) and not self._template.periodic:
            return self._template.spline.shifted(
                x[0], self._value(self._SHIFT), factor, self._estimate.bounds
            )
        return self._template.value(self._unmoved(x[0]), (x[0], *self._estimate.bounds)) * factor

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any) -> Tensor:
        fixed = [index for index, name in enumerate(self.obs) if name not in limits.obs]
        summed = limits.with_obs([name for name in self.obs if name in limits.obs])
        return self._reduced(
            fixed, tf.stack([x[self.obs[index]] for index in fixed], axis=1), *corners(summed)
        )

    def _box_integral(self, lower: Tensor, upper: Tensor) -> Tensor:
        if self.n_obs > 1:
            return self._reduced([], np.empty((1, 0)), lower, upper)[0]
        ends = self._cumulative(tf.concat([lower, upper], axis=0))
        return ends[1] - ends[0]

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        if self.n_obs > 1:
            return self._template.draw(uniform, lower, upper, self._motion())
        ends = self._cumulative(tf.concat([lower, upper], axis=0))
        z = self._template.inverse_integral(ends[0] + uniform[:, 0] * (ends[1] - ends[0]))
        x = (z - self._pivot) * self._value("scale") + self._pivot + self._value(self._SHIFT)
        return clipped(x[:, None], lower, upper)


def _is_number(param: Any) -> bool:
    return isinstance(param, zfit.param.ConstantParameter)


def _per_observable(name: str, given: Any, obs: Any, defaults: list[float]) -> list[Any]:
    if isinstance(given, Mapping):
        for key in given.keys() - set(obs.obs):
            raise unknown("observable", key, obs.obs)
        return [given.get(key, default) for key, default in zip(obs.obs, defaults, strict=True)]
    if isinstance(given, list | tuple | np.ndarray) and len(given) == obs.n_obs:
        return list(given)
    if given is None or (isinstance(given, int | float) and defaults == [given] * obs.n_obs):
        return defaults
    raise InputError(f"{name} needs a list with one entry for each of {obs.obs}, or a dictionary by name")
