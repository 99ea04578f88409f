"""`Conditional`: a kernel PDF p(x | y)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from .._errors import InputError
from ..density.arrays import Array
from ..density.multi.sections import LEAST_DENSITY
from .base import boxes, checked_space, hull
from .conditioning import Columns, ConditionedPDF, Ranges, given_axes
from .holder import Holder, axis_order, estimate_on
from .joint_template import JointTemplate, seeded_by
from .spline import Tensor, double, within


class Conditional(Holder, ConditionedPDF):
    """The shape of some observables at given values of the others, normalised for every such value.

    Where the sample has no events near y, p(x | y) tends to a flat density.

    Args:
        data: A sample of all the observables, or a finished estimate.
        obs: All the observables, x and y. Their limits are the bounds of the estimate.
        given: The name of y, or a list of names.
        weights: One an event.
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
        data: Any,
        obs: Any,
        given: str | Sequence[str],
        weights: Any = None,
        extended: Any = None,
        norm: Any = None,
        name: str = "Conditional",
        label: str | None = None,
        *,
        marginal: Any = None,
        **options: Any,
    ) -> None:
        names = [given] if isinstance(given, str) else list(getattr(given, "obs", given))
        if not names or not np.isfinite(hull(checked_space(obs))).all():
            raise InputError("a conditional PDF needs at least one given observable, and finite limits")
        self._given, self._marginal = given_axes(obs, names, marginal), marginal
        self._estimate = shape = estimate_on(obs, data, weights, options)
        order = axis_order(shape, obs)
        self._template = JointTemplate(shape, order, [0.0] * shape.ndim)
        self._least = LEAST_DENSITY / np.prod([shape._width_ranges()[order[axis]][1] for axis in self._given])
        extended = shape.sum_of_weights if extended is True else extended
        common = {"extended": extended, "norm": norm, "name": name, "label": label}
        parts = [] if marginal is None else [marginal]
        super().__init__(obs, {}, {"given": names, "marginal": marginal}, parts, **common)
        self._limits = hull(self.space, self.norm)

    def _arguments(self) -> dict[str, Any]:
        return {"data": self._estimate, **super()._arguments()}

    def _conditional(self, at: Columns, ranges: Ranges, norm: Sequence[Ranges]) -> Tensor:
        given = {axis: at[axis] for axis in self._given}
        return self._padded(at, ranges) / sum(self._padded(given, piece) for piece in norm)

    def _padded(self, at: Columns, ranges: Ranges) -> Tensor:
        """The estimate plus a faint density that is flat in x, which keeps every slice normalisable."""
        fixed, free, flat = sorted(at), sorted(ranges), double(self._least)
        for axis, (lo, hi) in enumerate(self._limits):
            if axis in ranges:
                start, end = within((lo, hi), *ranges[axis])
                flat *= (end - start) / (hi - lo)
            elif axis not in self._given:
                flat *= tf.cast((at[axis] >= lo) & (at[axis] <= hi), tf.float64) / (hi - lo)
        lower, upper = ([ranges[axis][side] for axis in free] for side in (0, 1))
        return (
            self._template.reduced(fixed, tf.stack([at[axis] for axis in fixed], axis=1), lower, upper) + flat
        )

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        return self._template.draw(uniform, lower, upper)

    def _draw_given(self, uniform: Tensor, given: Tensor) -> Tensor:
        lower, upper = boxes(self.norm)[0].T
        at = dict(zip(self._given, tf.unstack(given, axis=1), strict=True))
        flat_share = self._least / self._padded(at, self._norm_ranges(False)[0])

        def drawn(uniform: Array, given: Array, flat_share: Array) -> Array:
            rng = seeded_by(uniform)
            events, shaped = lower + uniform * (upper - lower), rng.random(len(given)) > flat_share
            events[:, self._given] = given
            events[shaped] = self._template.drawn_given(self._given, given[shaped], lower, upper, rng)
            return events

        return tf.ensure_shape(
            tf.numpy_function(drawn, [uniform, given, flat_share], tf.float64), [None, self.n_obs]
        )
