"""What `Decay` and `CPDecay` share: the axes, the parts, the normalisation and the drawing of times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.pdf import BasePDF

from .._errors import InputError, warn
from ..bridge.spaces import boxes, hull
from ..model.decay.curves import UNTAGGED, DecayCurves, Shares
from ..model.decay.prompt import PromptModel
from ..model.decay.time_model import Detector, TimeModel
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape
from ..model.lattices.resolution_range import ResolutionRange
from .acceptances import AcceptanceLike, acceptance_pdf
from .base import checked_resolution
from .conditioning import AxisRanges, ConditionedPDF, Coordinates, NormPiece, checked_given
from .numerics.plain_numbers import plain_numbers
from .numerics.tensors import Range, Values, are_constant, total

# Panels and nodes in each, for integrals over the per-event error.
_ERROR_RULE = (24, 4)
# The widths that a pull may well have.
_PULL_WIDTHS = (0.25, 4)


class DecayPDF(ConditionedPDF):
    """A PDF of a decay time. A subclass with a tag says how that weights the even and the odd curve."""

    _time_model: TimeModel | PromptModel

    def line_shape(self, context: Context) -> LineShape:
        return self._time_model.line_shape(context)

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        if self.given_axes:
            raise InputError("to draw events with per-event observables, pass their PDF as `marginal`")
        curves = self._time_model.curves()
        ranges = {axis: (lower[axis], upper[axis]) for axis in self._further_axes}
        t = curves.quantiles(uniform[:, 0], lower[self._time], upper[self._time], self._shares({}, ranges))
        return self._completed(curves, {self._time: t}, ranges, uniform)

    def draw_given(self, uniform: tf.Tensor, given: tf.Tensor) -> tf.Tensor:
        curves = self._time_model.curves()
        at = dict(zip(self.given_axes, tf.unstack(given, axis=1), strict=True))
        lo, hi = boxes(self.norm)[0, self._time].tolist()
        shares, choice = self._shares_of_any_tag(at)
        at[self._time] = curves.quantiles(uniform[:, 0], lo, hi, shares, self._column(at, "error"), choice)
        return self._completed(curves, at, dict.fromkeys(self._further_axes, (-1.0, 1.0)), uniform)

    def _find_axes(self, obs: zfit.Space, per_event: dict[str, str | None], marginal: BasePDF | None) -> None:
        """The time is the first observable that is not given."""
        named = {role: name for role, name in per_event.items() if name is not None}
        self.given_axes = checked_given(obs, list(named.values()), marginal)
        self.marginal = marginal
        self._axes = {role: obs.obs.index(name) for role, name in named.items()}
        self._time, *self._further_axes = (axis for axis in range(obs.n_obs) if axis not in self.given_axes)
        if not np.isfinite(hull(obs)[self._time]).all():
            raise InputError("the decay time needs finite limits")

    def _checked_parts(
        self, obs: zfit.Space, resolution: BasePDF | None, acceptance: AcceptanceLike | None
    ) -> dict[str, BasePDF | None]:
        """The PDFs that this one is made from, by the name of their argument."""
        if resolution is not None:
            checked_resolution(resolution)
            if error_limits := self._limits_of(obs, "error"):
                _check_pull(resolution, error_limits)
        elif "error" in self._axes:
            raise InputError("a per-event error needs the resolution of the pull")
        if acceptance is not None:
            acceptance = acceptance_pdf(acceptance, zfit.Space(obs.obs[self._time], *hull(obs)[self._time]))
        return {"resolution": resolution, "acceptance": acceptance, "marginal": self.marginal}

    def _detector(self, parts: Mapping[str, BasePDF | None]) -> Detector:
        limits = hull(self.space, self.norm)[self._time]
        return Detector(
            limits, parts["resolution"], self._limits_of(self.space, "error"), parts["acceptance"]
        )

    def _limits_of(self, obs: zfit.Space, role: str) -> Range | None:
        return hull(obs)[self._axes[role]] if role in self._axes else None

    def _column(self, at: Coordinates, role: str) -> tf.Tensor | None:
        return at[self._axes[role]] if role in self._axes else None

    def _quadrature_rule(self, axis: int) -> tuple[int, int]:
        return _ERROR_RULE

    def _shares(self, at: Coordinates, ranges: AxisRanges) -> Shares:
        """The weights of the even and the odd curve, at these events and summed over these ranges."""
        return UNTAGGED

    def _shares_of_any_tag(self, at: Coordinates) -> tuple[Shares, tf.Tensor | None]:
        """The weights summed over the tags. If there are several pairs, also which one each event takes."""
        return UNTAGGED, None

    def _unnormalised(self, curves: DecayCurves, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        shares, error = self._shares(at, ranges), self._column(at, "error")
        if self._time in ranges:
            return curves.area(*ranges[self._time], shares, error)
        return curves.density(at[self._time], shares, error)

    def _conditional(self, at: Coordinates, ranges: AxisRanges, norm: Sequence[NormPiece]) -> tf.Tensor:
        curves = self._time_model.curves()
        shares = [self._shares(at, piece.ranges) for piece in norm]
        if all(piece.where is None and are_constant(*own) for piece, own in zip(norm, shares, strict=True)):
            # The normalisation depends on the error alone, so it is cheaper to divide the table by it.
            areas = [
                curves.areas(*piece.ranges[self._time], own) for piece, own in zip(norm, shares, strict=True)
            ]
            value = self._at_events(curves.divided(total(areas)), at, ranges)
        else:
            normalisation = self._normalisation(at, norm, lambda _, own: self._unnormalised(curves, at, own))
            value = self._at_events(curves, at, ranges) / normalisation
        return value if self._time in at or not at else value + tf.zeros_like(next(iter(at.values())))

    def _at_events(self, curves: DecayCurves, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        return self._unnormalised(curves, at, ranges)

    def _completed(
        self, curves: DecayCurves, at: Coordinates, ranges: AxisRanges, uniform: tf.Tensor
    ) -> tf.Tensor:
        """Whole events, from their times and their given columns."""
        return tf.stack([at[axis] for axis in range(self.n_obs)], axis=1)


def _check_pull(resolution: BasePDF, error_limits: Range) -> None:
    """Errors around one may be mere factors, and then the resolution has the unit of the time."""
    with plain_numbers():
        width = ResolutionRange(resolution, generous=False).width
    if not (_PULL_WIDTHS[0] < width < _PULL_WIDTHS[1] or error_limits[0] < 1 < error_limits[1]):
        warn(
            "with per-event errors the resolution must be that of the pull, the residual over its error, "
            f"but it has a width of {width:.2g}"
        )
