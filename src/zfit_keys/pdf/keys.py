"""`Keys`: a kernel estimate as a zfit PDF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from numpy.typing import ArrayLike
from zfit.interface import ZfitParameter

from .._errors import InputError, finite_number, unknown
from ..bridge.parameters import POSITIVE, Number, is_constant, parameter, present_value, value_of
from ..bridge.spaces import boxes, checked_space, corners
from ..density.arrays import Array
from ..density.settings import Options
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape
from ..model.lattices.refinement import LatticeInput
from ..model.templates.one_d import Move
from .base import CallNorm, Extended, Norm, has_limits
from .numerics.tensors import Scalar, Values, double, equals, total
from .projection import JointPDF
from .template_pdf import TemplateLike, TemplatePDF

if TYPE_CHECKING:
    from typing_extensions import Unpack

PerObservable: TypeAlias = Number | Sequence[Number] | Mapping[str, Number]


class Keys(TemplatePDF, JointPDF):
    """The shape of a sample as a PDF.

    The shape is stretched by `scale` about `pivot`, then moved by `shift`. Its bounds stay where they
    are: what moves in from beyond them continues the edge smoothly, or in more dimensions mirrors it.

    Args:
        data: A sample in any form that `estimate` takes, or a finished estimate. Named columns are
            matched to the observables by name.
        obs: The observables. Their limits are the bounds of the estimate; in a sum of ranges, all
            of them are.
        weights: One for each event.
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
    _PLACES = frozenset({"shift", "bias"})

    def __init__(
        self,
        data: TemplateLike,
        obs: zfit.Space,
        weights: ArrayLike | None = None,
        shift: PerObservable = 0,
        scale: PerObservable = 1,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Keys",
        label: str | None = None,
        *,
        pivot: float | Sequence[float] | Mapping[str, float] | None = None,
        **options: Unpack[Options],
    ) -> None:
        pieces = self._take_sample(data, checked_space(obs), weights, options)
        centre = pieces.centre.tolist()
        if obs.n_obs == 1:
            self._pivot = [centre[0] if pivot is None else finite_number("pivot", pivot)]
            self._template = self._line = self._new_line(pieces)
            shifts, scales = [parameter(self._SHIFT, shift)], [parameter("scale", scale, POSITIVE)]
            params = {self._SHIFT: shifts[0], "scale": scales[0]}
            arguments = {**params, "pivot": self._pivot[0]}
        else:
            self._pivot = [finite_number("pivot", at) for at in _listed("pivot", pivot, obs, centre)]
            self._template = self._joint = self._new_joint(pieces, self._pivot)
            shifts = [parameter("shift", own) for own in _listed("shift", shift, obs, [0] * obs.n_obs)]
            scales = [
                parameter("scale", own, POSITIVE) for own in _listed("scale", scale, obs, [1] * obs.n_obs)
            ]
            params = {f"shift_{index}": own for index, own in enumerate(shifts)}
            params |= {f"scale_{index}": own for index, own in enumerate(scales)}
            arguments = {"shift": shifts, "scale": scales, "pivot": self._pivot}
        if self.estimate.constraints and not (_all_equal(shifts, 0) and _all_equal(scales, 1)):
            raise InputError("an estimate with constraints cannot be shifted or scaled")
        if extended is True:
            extended = self.estimate.sum_of_weights
        super().__init__(obs, params, arguments, [], extended, norm, name, label)
        self._norm_boxes = boxes(self.norm)

    def arguments(self) -> dict[str, object]:
        return {"data": self.estimate, **super().arguments()}

    @property
    def can_move(self) -> bool:
        """Whether a shift or a scale is a parameter, floating or not."""
        return not all(map(is_constant, self._own_params.values()))

    def present_moves(self) -> list[Move]:
        """The shift and the scale of each observable, as numbers."""
        values = list(map(present_value, self._own_params.values()))
        return list(map(Move, values[: self.n_obs], values[self.n_obs :], self._pivot))

    def line_shape(self, context: Context) -> LineShape:
        return self._line.line_shape(self._move(), self.present_moves()[0], context)

    def lattice_inputs(self) -> list[LatticeInput]:
        return super().lattice_inputs() + (self._line.lattice_inputs() if self.n_obs == 1 else [])

    def numpy_density(self, x: Array) -> Array | None:
        if type(self)._pdf is not Keys._pdf:  # noqa: SLF001
            return None
        if self.n_obs == 1:
            return self._line.numpy_density(x[:, 0], self.present_moves()[0], self._norm_boxes[:, 0])
        moves = np.reshape([present_value(own) for own in self._own_params.values()], (2, self.n_obs))
        return self._joint.numpy_density(x, moves, self._norm_boxes)

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        if self.n_obs > 1:
            return self._reduced(range(self.n_obs), x.value(), [], []) / self._normaliser(norm)
        move = self._move()
        area: Scalar | Values = 1.0
        if has_limits(norm):
            area = total([self._line.between(*corners(piece), move) for piece in norm])  # type: ignore[union-attr]
        return self._line.density(x[0], move, area)

    @zfit.supports()
    def _partial_integrate(
        self, x: zfit.Data, limits: zfit.Space, norm: CallNorm, *, options: object
    ) -> tf.Tensor:
        fixed = [index for index, name in enumerate(self.obs) if name not in limits.obs]
        summed = limits.with_obs([name for name in self.obs if name in limits.obs])
        at = tf.stack([x[self.obs[index]] for index in fixed], axis=1)
        return self._reduced(fixed, at, *corners(summed))

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        if self.n_obs > 1:
            return self._reduced([], np.empty((1, 0)), lower, upper)[0]
        return self._line.between(lower, upper, self._move())

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        if self.n_obs > 1:
            return self._joint.draw(uniform, lower, upper, self._moves())
        return self._line.quantiles(uniform[:, 0], lower, upper, self._move())[:, None]

    def _move(self) -> Move:
        return Move(self._value(self._SHIFT), self._value("scale"), self._pivot[0])

    def _moves(self) -> tf.Tensor:
        """Shape (2, n_obs): the shifts and the scales."""
        return tf.reshape(double([value_of(own) for own in self._own_params.values()]), [2, self.n_obs])

    def _reduced(self, fixed: Sequence[int], at: Values, lower: Values, upper: Values) -> tf.Tensor:
        varying = [index for index, own in enumerate(self._own_params.values()) if not is_constant(own)]
        return self._joint.reduced(fixed, at, lower, upper, self._moves(), varying)


def _all_equal(params: Sequence[ZfitParameter], number: float) -> bool:
    return all(equals(value_of(param), number) for param in params)


def _listed(
    name: str, given: PerObservable | None, obs: zfit.Space, defaults: Sequence[float]
) -> list[Number]:
    """One entry for each observable."""
    if isinstance(given, Mapping):
        if strangers := [key for key in given if key not in obs.obs]:
            raise unknown("observable", strangers[0], obs.obs)
        return [given.get(key, default) for key, default in zip(obs.obs, defaults, strict=True)]
    if isinstance(given, list | tuple | np.ndarray) and len(given) == obs.n_obs:
        return list(given)
    if given is None or (isinstance(given, int | float) and list(defaults) == [given] * obs.n_obs):
        return list(defaults)
    raise InputError(f"{name} needs a list with one entry for each of {obs.obs}, or a dictionary by name")
