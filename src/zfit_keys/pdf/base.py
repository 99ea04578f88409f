"""What the PDFs here share: the parameters of their parts, copying and pickling."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import zfit
from zfit.core.serialmixin import SerializableMixin
from zfit.interface import ZfitSpace
from zfit.pdf import BasePDF

from .._errors import InputError, warn
from ..bridge.blinding import blinded_names
from ..bridge.node_pdf import NodePDF
from ..bridge.parameters import Quantity
from ..bridge.spaces import boxes, own_ranges, space_of
from ..bridge.translation import components
from ..density.models.response import ResponseModel
from ..model.ranges import Range, span

if TYPE_CHECKING:
    from typing_extensions import Self

Extended: TypeAlias = Quantity | bool | None
Norm: TypeAlias = zfit.Space | Range | None

_RESOLUTION_PROBES = 1000


def checked_pdf(name: str, pdf: BasePDF, dimensions: int | None = 1) -> BasePDF:
    if not isinstance(pdf, BasePDF):
        raise InputError(f"{name} must be an unbinned zfit PDF, not {type(pdf).__name__}")
    if dimensions is not None and pdf.n_obs != dimensions:
        raise InputError(f"{name} must have {dimensions} observable(s), not {pdf.n_obs}")
    return pdf


def checked_resolution(pdf: BasePDF) -> BasePDF:
    """One that was given the range of the observable, and not one of its own, has lost its core."""
    lo, hi = span(own_ranges(checked_pdf("resolution", pdf)))
    if any(isinstance(getattr(part, "simulated", None), ResponseModel) for part in components(pdf)):
        raise InputError(
            "a Response must be the whole resolution: fold with it first, and combine the results"
        )
    if (lo > 0 or hi < 0) and np.isfinite(hi - lo):
        near, far = sorted((lo, hi), key=abs)
        density = pdf.pdf(near + (far - near) * np.linspace(1e-6, 1 - 1e-6, _RESOLUTION_PROBES))
        if np.argmax(density) == 0:
            warn(
                f"the resolution is zero outside its limits, {lo:g} to {hi:g}, which cut off its core: "
                "give it a space of its own around zero"
            )
    return pdf


class _PickledSpace(NamedTuple):
    """zfit cannot pickle a sum of spaces."""

    names: tuple[str, ...]
    limits: list[list[Range]]


class KeysPDF(NodePDF, SerializableMixin):
    """A PDF that knows its constructor's arguments. A subclass checks them, and gives `translated`.

    Attributes:
        parts: The PDFs that it is made from.
    """

    def __init__(
        self,
        obs: zfit.Space,
        params: Mapping[str, Quantity],
        arguments: Mapping[str, object],
        parts: Sequence[BasePDF],
        extended: Extended,
        norm: Norm,
        name: str,
        label: str | None,
    ) -> None:
        self.parts = tuple(parts)
        self._own_arguments = dict(arguments)
        self._has_own_norm = norm is not None
        inherited = dict.fromkeys(
            param for part in parts for param in part.get_params(None, False, extract_independent=None)
        )
        named = {f"inherited_{index}": param for index, param in enumerate(inherited)}
        super().__init__(obs, {**params, **named}, extended=extended, norm=norm, name=name, label=label)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # zfit's metaclass would show every class as (*args, obs=None, **kwargs).
        signature = inspect.signature(cls.__init__)
        cls.__signature__ = signature.replace(
            parameters=list(signature.parameters.values())[1:], return_annotation=signature.empty
        )

    def __str__(self) -> str:
        """zfit's text holds the parameters' values."""
        return f"{type(self).__name__}({self.label!r}, blind)" if blinded_names([self]) else super().__str__()

    def arguments(self) -> dict[str, object]:
        """The constructor's arguments that give the same PDF."""
        return {
            **self._own_arguments,
            "obs": self.space,
            "extended": self.get_yield(),
            "norm": self.norm if self._has_own_norm else None,
            "name": self.name,
            "label": self.label,
        }

    def copy(self, **override_parameters: object) -> Self:
        """The same PDF, with the given constructor arguments replaced."""
        if "yield" in override_parameters:
            override_parameters["extended"] = override_parameters.pop("yield")
        return type(self)(**{**self.arguments(), **override_parameters})  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, dict[str, object]]:
        arguments = {
            name: _PickledSpace(value.obs, boxes(value).tolist()) if isinstance(value, ZfitSpace) else value
            for name, value in self.arguments().items()
        }
        attributes = {}
        if type(self) is not (ours := self._our_class()):
            usual = vars(ours(**self.arguments()))
            attributes = {
                name: value
                for name, value in vars(self).items()
                if name not in {*usual, "_standalone", "_listed"}
            }
        return {"arguments": arguments, "attributes": attributes}

    def __setstate__(self, state: Mapping[str, Mapping[str, object]]) -> None:
        arguments = {
            name: space_of(*value) if isinstance(value, _PickledSpace) else value
            for name, value in state["arguments"].items()
        }
        self.__dict__.update(state["attributes"])
        self._our_class().__init__(self, **arguments)  # type: ignore[misc]

    def _our_class(self) -> type:
        """For a user's subclass, the class whose constructor takes `arguments`."""
        return next(base for base in type(self).__mro__ if base.__module__.startswith("zfit_keys."))

    def add_cache_deps(self, cache_deps: object, allow_non_cachable: bool = True) -> None:
        """zfit would list this PDF in its parameters, and a pickle could then finish it before them.

        Nothing that is kept here depends on them unchecked, so there is no cache to clear.
        """
