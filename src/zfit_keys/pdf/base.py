"""What the PDFs here share: limits, parameters of their parts, sampling, copying and HS3."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.serialmixin import SerializableMixin

from .._errors import InputError, finite_number
from .spline import Tensor, double


def checked_space(obs: Any, dimensions: Sequence[int] | None = None) -> Any:
    if not isinstance(obs, zfit.interface.ZfitSpace) or not obs.has_limits:
        raise InputError(f"obs must be a zfit.Space with limits, not {obs!r}")
    if dimensions is not None and obs.n_obs not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"obs must have {wanted} observable(s), not {obs.n_obs}: {obs.obs}")
    return obs


def boxes(space: Any) -> np.ndarray:
    """Shape (pieces, axes, 2): the limits of a space, which may be a sum of sidebands."""
    return np.array([np.column_stack([np.ravel(side) for side in piece.v0.limits]) for piece in space])


def hull(*spaces: Any) -> list[tuple[float, float]]:
    """The smallest box around spaces with the same observables."""
    corners = np.concatenate([boxes(space) for space in spaces])
    return list(
        zip(corners[:, :, 0].min(axis=0).tolist(), corners[:, :, 1].max(axis=0).tolist(), strict=True)
    )


def corners(limits: Any) -> tuple[Tensor, Tensor]:
    """The lower and upper corner of one box: arrays, unless a binned PDF passes them as tensors."""
    sides = limits.v0.limits
    if any(tf.is_symbolic_tensor(side) for side in sides):
        return tf.reshape(double(sides[0]), [-1]), tf.reshape(double(sides[1]), [-1])
    return np.ravel(sides[0]).astype(float), np.ravel(sides[1]).astype(float)


def parameter(name: str, value: Any, within: tuple[float, float] = (-np.inf, np.inf)) -> Any:
    """A number or zfit parameter as a parameter, with its present value checked."""
    is_parameter = isinstance(value, zfit.interface.ZfitParameter)
    now = finite_number(name, float(np.squeeze(value.value())) if is_parameter else value)
    if not within[0] <= now <= within[1]:
        wanted = "positive" if within == POSITIVE else f"between {within[0]:g} and {within[1]:g}"
        raise InputError(f"{name} must be {wanted}, not {now:g}")
    return value if is_parameter else zfit.convert_to_parameter(now)


POSITIVE = (1e-300, np.inf)


def checked_pdf(name: str, pdf: Any, dimensions: int | None = 1) -> Any:
    if not isinstance(pdf, zfit.pdf.BasePDF):
        raise InputError(f"{name} must be an unbinned zfit PDF, not {type(pdf).__name__}")
    if dimensions is not None and pdf.n_obs != dimensions:
        raise InputError(f"{name} must have {dimensions} observable(s), not {pdf.n_obs}")
    return pdf


class KeysPDF(zfit.pdf.BasePDF, SerializableMixin):
    """A PDF that knows its constructor's arguments, and draws events from given uniform numbers."""

    def __init__(
        self,
        obs: Any,
        params: Mapping[str, Any],
        arguments: Mapping[str, Any],
        parts: Sequence[Any] = (),
        **common: Any,
    ) -> None:
        inherited = dict.fromkeys(
            param for part in parts for param in part.get_params(None, False, extract_independent=None)
        )
        self._own_arguments = {**params, **arguments}
        self._parts = tuple(parts)
        self._given_norm = common["norm"]
        named = {f"inherited_{index}": param for index, param in enumerate(inherited)}
        super().__init__(obs=obs, params={**params, **named}, **common)
        self.add_cache_deps(list(parts))

    def _arguments(self) -> dict[str, Any]:
        return {
            **self._own_arguments,
            "obs": self.space,
            "extended": self.get_yield(),
            "norm": None if self._given_norm is None else self.norm,
            "name": self.name,
            "label": self.label,
        }

    def copy(self, **override_parameters: Any) -> Any:
        """The same PDF, with the given constructor arguments replaced."""
        if "yield" in override_parameters:
            override_parameters["extended"] = override_parameters.pop("yield")
        return type(self)(**{**self._arguments(), **override_parameters})

    def _value(self, name: str) -> Tensor:
        param = self.params[name]
        if isinstance(param, zfit.param.ConstantParameter):
            return double(float(np.squeeze(param.static_value)))
        return tf.reshape(double(param.value()), [])

    @property
    def _uniforms_per_event(self) -> int:
        return int(self.n_obs)

    @property
    def _draws_directly(self) -> bool:
        """False leaves sampling to acceptance and rejection."""
        return True

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """Events in a box, of shape (n, n_obs), from uniform numbers of shape (n, `_uniforms_per_event`)."""
        raise NotImplementedError

    def _box_integral(self, lower: Tensor, upper: Tensor) -> Tensor:
        raise NotImplementedError

    def _normaliser(self, norm: Any, *shared: Any) -> Tensor:
        """What `_pdf` divides by; `shared` passes on work that the events need too."""
        if norm is False or not norm.has_limits:
            return 1.0
        return sum(self._box_integral(*corners(piece), *shared) for piece in norm)

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Any) -> Tensor:
        if not self._draws_directly:
            raise zfit.exception.SpecificFunctionNotImplemented
        uniform = zfit.z.random.uniform((tf.reshape(n, []), self._uniforms_per_event))
        return self._draw(uniform, *corners(limits))

    @zfit.supports()
    def _analytic_integrate(self, limits: Any, norm: Any) -> Tensor:
        return tf.reshape(self._box_integral(*corners(limits)), [1])
