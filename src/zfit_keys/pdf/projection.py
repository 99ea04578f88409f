"""A PDF integrated over some of its observables, normalised without Monte Carlo."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import zfit

from .._errors import InputError
from ..bridge.spaces import boxes, frame_of
from ..bridge.translation import Translator
from ..model.composites import Projected
from ..model.node import Node
from .base import Extended, KeysPDF, Norm

# A space, or the names of observables.
Observables: TypeAlias = zfit.Space | str | Sequence[str] | None


class JointPDF(KeysPDF):
    """A PDF that can have several observables."""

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

    def translated(self, translator: Translator) -> Node:
        whole, summed = translator.node(self._whole), self._summed
        return Projected(frame=frame_of(self), parts=(whole,), summed=tuple(summed.obs), boxes=boxes(summed))
