"""`Conditional`: a kernel PDF p(x | y)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf
import zfit
from numpy.typing import ArrayLike
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.spaces import boxes, checked_space, hull
from ..density.arrays import Array
from ..density.models.sections import LEAST_DENSITY
from ..density.settings import Options
from ..model.templates.multi_d import seeded_by
from .base import Extended, Norm
from .conditioning import AxisRanges, ConditionedPDF, Coordinates, NormPiece, checked_given
from .numerics.tensors import Values, double, is_inside, within
from .projection import names_of
from .template_pdf import TemplateLike, TemplatePDF

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Conditional(TemplatePDF, ConditionedPDF):
    """The shape of some observables at given values of the others, normalised for every such value.

    Where the sample has no events near y, p(x | y) tends to a flat density.

    Args:
        data: A sample of all the observables, or a finished estimate.
        obs: All the observables, x and y. Their limits are the bounds of the estimate.
        given: The name of y, or a list of names.
        weights: One for each event.
        extended: The yield. True takes the sample's sum of weights.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        marginal: A PDF of y, which makes this the joint density p(x | y) p(y). Without it, sampling
            takes y from the estimate, and integrals over y are averages.
        **options: Passed to `estimate`.
    """

    def __init__(
        self,
        data: TemplateLike,
        obs: zfit.Space,
        given: str | Sequence[str],
        weights: ArrayLike | None = None,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Conditional",
        label: str | None = None,
        *,
        marginal: BasePDF | None = None,
        **options: Unpack[Options],
    ) -> None:
        names = names_of(given)
        if not names or not np.isfinite(hull(checked_space(obs))).all():
            raise InputError("a conditional PDF needs at least one given observable, and finite limits")
        self.given_axes = checked_given(obs, names, marginal)
        self.marginal = marginal
        pieces = self._take_sample(data, obs, weights, options)
        self._template = self._joint_template = self._new_joint(pieces, [0.0] * obs.n_obs)
        widest = [pieces.models[0].bandwidth_range(pieces.order[axis])[1] for axis in self.given_axes]
        self._floor = LEAST_DENSITY / np.prod(widest)
        if extended is True:
            extended = self.estimate.sum_of_weights
        parts = [] if marginal is None else [marginal]
        super().__init__(obs, {}, {"given": names, "marginal": marginal}, parts, extended, norm, name, label)
        self._limits = hull(self.space, self.norm)

    def arguments(self) -> dict[str, object]:
        return {"data": self.estimate, **super().arguments()}

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        return self._joint_template.draw(uniform, lower, upper)

    def draw_given(self, uniform: tf.Tensor, given: tf.Tensor) -> tf.Tensor:
        lower, upper = boxes(self.norm)[0].T
        at = dict(zip(self.given_axes, tf.unstack(given, axis=1), strict=True))
        floor_share = self._floor / self._with_floor(at, self._norm_pieces(False)[0].ranges)

        def drawn(uniform: Array, given: Array, floor_share: Array) -> Array:
            rng = seeded_by(uniform)
            events = lower + uniform * (upper - lower)
            events[:, self.given_axes] = given
            shaped = rng.random(len(given)) > floor_share
            events[shaped] = self._joint_template.drawn_given(
                self.given_axes, given[shaped], lower, upper, rng
            )
            return events

        events = tf.numpy_function(drawn, [uniform, given, floor_share], tf.float64)
        return tf.ensure_shape(events, [None, self.n_obs])

    def _conditional(self, at: Coordinates, ranges: AxisRanges, norm: Sequence[NormPiece]) -> tf.Tensor:
        return self._with_floor(at, ranges) / self._normalisation(at, norm, self._with_floor)

    def _with_floor(self, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        """The estimate plus a floor that is flat in x, which keeps every slice normalisable."""
        floor = double(self._floor)
        for axis, (lo, hi) in enumerate(self._limits):
            if axis in ranges:
                start, end = within((lo, hi), *ranges[axis])
                floor *= (end - start) / (hi - lo)
            elif axis not in self.given_axes:
                floor = tf.where(is_inside(at[axis], lo, hi), floor / (hi - lo), double(0))
        fixed, free = sorted(at), sorted(ranges)
        points = tf.stack([at[axis] for axis in fixed], axis=1)
        lower, upper = ([ranges[axis][side] for axis in free] for side in (0, 1))
        return self._joint_template.reduced(fixed, points, lower, upper) + floor
