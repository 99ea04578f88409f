"""A PDF integrated over some of its observables, normalised without Monte Carlo."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from .base import KeysPDF, corners
from .spline import Tensor, double


class JointPDF(KeysPDF):
    """A PDF whose `_partial_integrate` and `_box_integral` are both exact."""

    def create_projection_pdf(
        self,
        *,
        limits: Any = None,
        obs: Any = None,
        options: Any = None,
        name: str | None = None,
        label: str | None = None,
        extended: Any = None,
        norm: Any = None,
    ) -> Any:
        """The PDF of `obs`, integrated over `limits`. Either defaults to the rest of the space."""
        if limits is None and obs is None:
            raise InputError("a projection needs the obs to keep or the limits to integrate over")
        kept, summed = self._as_space(obs, limits), self._as_space(limits, obs)
        if sorted((*kept.obs, *summed.obs)) != sorted(self.obs):
            raise InputError(f"obs and limits must share out the observables {self.obs} between them")
        extended = self.get_yield() if extended is None or extended is True else extended
        return Projection(self, summed, kept, extended, norm, name or "Projection", label or self.label)

    def _as_space(self, given: Any, other: Any) -> Any:
        if getattr(given, "has_limits", False):
            return given
        named = other if given is None else given
        names = [named] if isinstance(named, str) else list(getattr(named, "obs", named))
        names = [name for name in self.obs if name not in names] if given is None else names
        if not names or not set(names) <= set(self.obs):
            raise InputError(f"a projection keeps some, but not all, of the observables {self.obs}")
        return self.space.with_obs(names)


class Projection(JointPDF):
    """The result of `create_projection_pdf`."""

    def __init__(
        self, pdf: Any, limits: Any, obs: Any, extended: Any, norm: Any, name: str, label: str
    ) -> None:
        self._whole, self._summed = pdf, limits
        arguments = {"pdf": pdf, "limits": limits}
        super().__init__(obs, {}, arguments, [pdf], extended=extended, norm=norm, name=name, label=label)

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        return self._whole.partial_integrate(x, self._summed, norm=False) / self._normaliser(norm)

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any) -> Tensor:
        return self._whole.partial_integrate(x, self._summed * limits, norm=False)

    def _box_integral(self, lower: Tensor, upper: Tensor) -> Tensor:
        order = [(*self.obs, *self._summed.obs).index(name) for name in self._whole.obs]

        def joined(own: Any, other: Any) -> Any:
            if tf.is_tensor(own):
                return tf.gather(tf.concat([own, double(other)], axis=0), order)
            return np.append(own, other)[order]

        boxes = (map(joined, (lower, upper), corners(piece)) for piece in self._summed)
        return sum(self._whole._box_integral(*box) for box in boxes)

    @property
    def _draws_directly(self) -> bool:
        return False
