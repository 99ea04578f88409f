"""What the PDFs here share: the parameters of their parts, sampling, copying and pickling."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.serialmixin import SerializableMixin
from zfit.interface import ZfitParameter, ZfitSpace
from zfit.pdf import BasePDF

from .._errors import InputError, warn
from ..bridge.blinding import blinded_names
from ..bridge.parameters import Number, is_constant, present_value, value_of
from ..bridge.spaces import boxes, corners, own_ranges, space_of, span
from ..density.arrays import Array
from ..model.lattices.adapters import from_values
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape
from ..model.lattices.refinement import Lattice, LatticeInput
from .numerics.tensors import Range, Scalar, Values, total

if TYPE_CHECKING:
    from typing_extensions import Self

Extended: TypeAlias = Number | bool | None
Norm: TypeAlias = zfit.Space | Range | None
# What zfit passes to a PDF's methods: False for no normalisation.
CallNorm: TypeAlias = zfit.Space | bool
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
    if (lo > 0 or hi < 0) and np.isfinite(hi - lo):
        near, far = sorted((lo, hi), key=abs)
        density = pdf.pdf(near + (far - near) * np.linspace(1e-6, 1 - 1e-6, _RESOLUTION_PROBES))
        if np.argmax(density) == 0:
            warn(
                f"the resolution is zero outside its limits, {lo:g} to {hi:g}, which cut off its core: "
                "give it a space of its own around zero"
            )
    return pdf


def has_limits(norm: CallNorm) -> bool:
    return isinstance(norm, ZfitSpace) and norm.has_limits


class _PickledSpace(NamedTuple):
    """zfit cannot pickle a sum of spaces."""

    names: tuple[str, ...]
    limits: list[list[Range]]


class KeysPDF(BasePDF, SerializableMixin):
    """A PDF that knows its constructor's arguments, and draws events from given uniform numbers.

    Attributes:
        parts: The PDFs that it is made from.
        lattice: That on which it is computed, if any.
    """

    lattice: Lattice | None = None
    # The parameters that are places on the axis.
    _PLACES: frozenset[str] = frozenset()
    # Parameters that a subclass adds to those of the class that it extends.
    _further_params: Sequence[ZfitParameter] = ()

    def __init__(
        self,
        obs: zfit.Space,
        params: Mapping[str, ZfitParameter],
        arguments: Mapping[str, object],
        parts: Sequence[BasePDF],
        extended: Extended,
        norm: Norm,
        name: str,
        label: str | None,
    ) -> None:
        self.parts = tuple(parts)
        self._own_params, self._own_arguments = dict(params), dict(arguments)
        self._has_own_norm = norm is not None
        inherited = dict.fromkeys(
            param for part in parts for param in part.get_params(None, False, extract_independent=None)
        )
        named = {
            f"inherited_{index}": param for index, param in enumerate([*inherited, *self._further_params])
        }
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
            attributes = {name: value for name, value in vars(self).items() if name not in usual}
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
        return next(own for own in type(self).__mro__ if own.__module__.startswith("zfit_keys."))

    def add_cache_deps(self, cache_deps: object, allow_non_cachable: bool = True) -> None:
        """zfit would list this PDF in its parameters, and a pickle could then finish it before them.

        Nothing that is kept here depends on them unchecked, so there is no cache to clear.
        """

    def line_shape(self, context: Context) -> LineShape:
        """A one-dimensional PDF as a part of another."""
        return from_values(self, context)

    def lattice_inputs(self) -> list[LatticeInput]:
        """What can change the line shape, apart from the parts."""
        return self._inputs_among(self._own_params)

    def _inputs_among(self, names: Collection[str]) -> list[LatticeInput]:
        return [
            LatticeInput(
                functools.partial(present_value, param), name in self._PLACES, name not in self._PLACES
            )
            for name, param in self._own_params.items()
            if name in names and not is_constant(param)
        ]

    def numpy_density(self, x: Array) -> Array | None:
        """`pdf` at points of shape (n, n_obs), without TensorFlow; None for a PDF that needs it."""
        return None

    @property
    def uniforms_per_event(self) -> int:
        return int(self.n_obs)

    @property
    def draws_directly(self) -> bool:
        """False leaves sampling to acceptance and rejection."""
        return True

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        """Events in a box, of shape (n, n_obs), from uniform numbers of shape (n, `uniforms_per_event`)."""
        raise NotImplementedError

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        """The unnormalised density's integral between two corners."""
        raise NotImplementedError

    def _value(self, name: str) -> Scalar:
        return value_of(self.params[name])

    def _normaliser(self, norm: CallNorm) -> Scalar:
        """What `_pdf` divides by."""
        if not has_limits(norm):
            return 1.0
        return total([self.box_integral(*corners(piece)) for piece in norm])  # type: ignore[union-attr]

    @zfit.supports()
    def _sample(self, n: tf.Tensor, limits: zfit.Space) -> tf.Tensor:
        if not self.draws_directly:
            raise zfit.exception.SpecificFunctionNotImplemented
        uniform = zfit.z.random.uniform((tf.reshape(n, []), self.uniforms_per_event))
        return self.draw(uniform, *corners(limits))

    @zfit.supports()
    def _analytic_integrate(self, limits: zfit.Space, norm: CallNorm) -> tf.Tensor:
        return tf.reshape(self.box_integral(*corners(limits)), [1])
