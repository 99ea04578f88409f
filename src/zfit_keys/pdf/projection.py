"""A PDF integrated over some of its observables, normalised without Monte Carlo."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..bridge.spaces import corners
from .base import CallNorm, Extended, KeysPDF, Norm
from .numerics.tensors import Values, are_constant, double, total

# A space, or the names of observables.
Observables: TypeAlias = zfit.Space | str | Sequence[str] | None


class JointPDF(KeysPDF):
    """A PDF whose `_partial_integrate` and `box_integral` are both exact."""

    def create_projection_pdf(
        self,
        *,
        limits: Observables = None,
        obs: Observables = None,
        options: object = None,
        name: str | None = None,
        label: str | None = None,
        extended: Extended = None,
        norm: Norm = None,
    ) -> Projection:
        """The PDF of `obs`, integrated over `limits`. Either defaults to the rest of the space."""
        if limits is None and obs is None:
            raise InputError("a projection needs the obs to keep or the limits to integrate over")
        kept, summed = self._as_space(obs, limits), self._as_space(limits, obs)
        if sorted((*kept.obs, *summed.obs)) != sorted(self.obs):
            raise InputError(f"obs and limits must share out the observables {self.obs} between them")
        extended = self.get_yield() if extended is None or extended is True else extended
        return Projection(self, summed, kept, extended, norm, name or "Projection", label or self.label)

    def _as_space(self, given: Observables, other: Observables) -> zfit.Space:
        """The given observables with their limits; if there are none, all but the others."""
        if isinstance(given, zfit.interface.ZfitSpace) and given.has_limits:
            return given
        names = names_of(given)
        if given is None:
            names = [name for name in self.obs if name not in names_of(other)]
        if not names or not set(names) <= set(self.obs):
            raise InputError(f"a projection keeps some, but not all, of the observables {self.obs}")
        return self.space.with_obs(names)


def names_of(observables: Observables) -> list[str]:
    if isinstance(observables, zfit.interface.ZfitSpace):
        return list(observables.obs)
    return [observables] if isinstance(observables, str) else list(observables or ())


class Projection(JointPDF):
    """The result of `create_projection_pdf`."""

    def __init__(
        self,
        pdf: JointPDF,
        limits: zfit.Space,
        obs: zfit.Space,
        extended: Extended,
        norm: Norm,
        name: str,
        label: str,
    ) -> None:
        self._whole, self._summed = pdf, limits
        arguments = {"pdf": pdf, "limits": limits}
        super().__init__(obs, {}, arguments, [pdf], extended, norm, name, label)

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        return self._whole.partial_integrate(x, self._summed, norm=False) / self._normaliser(norm)

    @zfit.supports()
    def _partial_integrate(
        self, x: zfit.Data, limits: zfit.Space, norm: CallNorm, *, options: object
    ) -> tf.Tensor:
        return self._whole.partial_integrate(x, self._summed * limits, norm=False)

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        order = [(*self.obs, *self._summed.obs).index(name) for name in self._whole.obs]

        def joined(own: Values, other: Values) -> Values:
            if not are_constant(own):
                return tf.gather(tf.concat([own, double(other)], axis=0), order)
            return np.append(own, other)[order]

        boxes = (map(joined, (lower, upper), corners(piece)) for piece in self._summed)
        return total([self._whole.box_integral(*box) for box in boxes])

    @property
    def draws_directly(self) -> bool:
        return False
