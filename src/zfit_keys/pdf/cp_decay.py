"""`CPDecay`: the tagged decay-time distribution of a neutral meson."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from .._errors import InputError, unknown
from ..density.base import Estimate
from .base import POSITIVE, boxes, checked_pdf, checked_space, hull, parameter
from .conditioning import Columns, ConditionedPDF, Ranges, given_axes
from .decay_lattice import DecayLattice, Physics
from .error_ladder import ErrorLadder
from .keys import Keys
from .spline import EvenSpline, Tensor, clipped, double, take, within
from .tagging import Tagging

_LIGHT_PER_PS = {"um": 299.792458, "mm": 0.299792458, "cm": 0.0299792458}
_TAGS = np.array([-1.0, 0.0, 1.0])


class CPDecay(ConditionedPDF):
    """P(Δt, q) ∝ [e^(−|t|/τ) (1 − q Δw + q (1 − 2w) (S sin Δm t − C cos Δm t))] ⊗ R.

    The tag q is +1 for a B⁰ tag, −1 for a B̄⁰ tag and 0 for none; only its sign counts. With `obs` of
    Δt alone this is a lifetime fit. With C = −1, S = 0 and q = +1 for unmixed, it is a mixing fit.

    With per-event observables the PDF is conditional on them, unless `marginal` gives their density.

    Args:
        obs: The Δt space times `zfit.Space("tag", -1, 1)`, in that order, or the Δt space alone;
            times the spaces of any per-event observables.
        tau: The lifetime, in ps. Like every physics argument, a number or a zfit parameter.
        dm: The mass difference Δm, in 1/ps.
        S: The coefficient of the sine: sin 2β for J/ψ K_S.
        C: The coefficient of the cosine.
        mistag: The probability w of a wrong tag, averaged over the two flavours. Like the other
            tagging arguments, it may be a list with one entry a category.
        resolution: R, the density of reconstructed minus true Δt: a `Resolution`, any one-dimensional
            zfit PDF, or None.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        delta_mistag: Δw = w(B⁰) − w(B̄⁰).
        one_sided: True for a true decay time that is never negative, as at a hadron collider.
        beta_gamma: The boost βγ. If given, the observable and the resolution are in Δz = βγ c Δt.
        length_unit: The unit of Δz: "um", "mm" or "cm".
        error: The name of the observable that holds each event's Δt error σ. `resolution` is then the
            density of the pull, (reconstructed − true) / σ.
        eta: The name of the observable that holds each event's estimated mistag η.
            Then w = mistag + mistag_slope · (η − eta_mean), and Δw likewise.
        mistag_slope: The slope of that calibration.
        delta_mistag_slope: Its difference between B⁰ and B̄⁰.
        eta_mean: The η at which w = mistag.
        category: The name of the observable that holds the tagging category, a whole number. Its limits
            lie half a unit outside, such as (0.5, 6.5).
        acceptance: The efficiency as a function of the reconstructed time, up to a factor: any
            one-dimensional zfit PDF, or an estimate.
        marginal: A PDF of the per-event observables. Signal and background each need their own, or
            the fit has the Punzi bias; sampling needs it too.
    """

    def __init__(
        self,
        obs: Any,
        tau: Any = 1.517,
        dm: Any = 0.5065,
        S: Any = 0,
        C: Any = 0,
        mistag: Any = 0,
        resolution: Any = None,
        extended: Any = None,
        norm: Any = None,
        name: str = "CPDecay",
        label: str | None = None,
        *,
        delta_mistag: Any = 0,
        one_sided: bool = False,
        beta_gamma: Any = None,
        length_unit: str = "mm",
        error: str | None = None,
        eta: str | None = None,
        mistag_slope: Any = 1,
        delta_mistag_slope: Any = 0,
        eta_mean: Any = 0,
        category: str | None = None,
        acceptance: Any = None,
        marginal: Any = None,
    ) -> None:
        per_event = {"error": error, "eta": eta, "category": category}
        named = {role: name for role, name in per_event.items() if name is not None}
        self._given, self._marginal = given_axes(checked_space(obs), list(named.values()), marginal), marginal
        self._axes, limits = {role: obs.obs.index(name) for role, name in named.items()}, hull(obs)
        self._time, self._tag = _time_and_tag(obs, self._given)
        if length_unit not in _LIGHT_PER_PS:
            raise unknown("length unit", length_unit, _LIGHT_PER_PS)
        if error is not None and resolution is None:
            raise InputError("a per-event error needs the resolution of the pull")
        tagging = {"mistag": mistag, "delta_mistag": delta_mistag}
        calibration = {
            "mistag_slope": mistag_slope,
            "delta_mistag_slope": delta_mistag_slope,
            "eta_mean": eta_mean,
        }
        if eta is None and any(
            not (isinstance(own, int | float) and own == default)
            for own, default in zip(calibration.values(), (1, 0, 0), strict=True)
        ):
            raise InputError("a mistag calibration needs `eta`, the name of the per-event mistag")
        category_limits = None if category is None else limits[self._axes["category"]]
        self._tagging = Tagging(tagging if eta is None else tagging | calibration, category_limits)
        physics = {"tau": parameter("tau", tau, POSITIVE), "dm": parameter("dm", dm)}
        physics |= {"S": parameter("S", S), "C": parameter("C", C)}
        if beta_gamma is not None:
            physics["beta_gamma"] = parameter("beta_gamma", beta_gamma, POSITIVE)
        if isinstance(acceptance, Estimate):
            acceptance = Keys(acceptance, obs.with_obs(obs.obs[self._time]), label="acceptance")
        shapes = {"resolution": resolution, "acceptance": acceptance}
        parts = [checked_pdf(role, pdf) for role, pdf in shapes.items() if pdf is not None]
        common = {"extended": extended, "norm": norm, "name": name, "label": label}
        super().__init__(
            obs, physics | self._tagging.params, {}, parts + [marginal] * (marginal is not None), **common
        )
        self._own_arguments = {
            **physics,
            **self._tagging.arguments,
            **shapes,
            **per_event,
            "marginal": marginal,
        }
        self._own_arguments |= {"one_sided": bool(one_sided), "length_unit": length_unit}
        self._range = lo, hi = hull(self.space, self.norm)[self._time]
        if acceptance is not None and not (own := hull(acceptance.space)[0])[0] <= lo < hi <= own[1]:
            raise InputError(
                f"the acceptance is known for {own}, which does not cover the fit range {self._range}"
            )
        now = self._physics()
        shortest = 1 / max(float(now.rate), abs(float(now.frequency)))
        self._ladder = None if error is None else ErrorLadder(limits[self._axes["error"]], shortest)
        self._lattice = DecayLattice(
            self._range, self._physics(), resolution, one_sided, self._ladder, acceptance
        )

    def _physics(self) -> Physics:
        stretch = 1.0
        if "beta_gamma" in self.params:
            stretch = self._value("beta_gamma") * _LIGHT_PER_PS[self._own_arguments["length_unit"]]
        tau, dm, S, C = map(self._value, ("tau", "dm", "S", "C"))
        return Physics(1 / (tau * stretch), dm / stretch, S, C)

    def _smoothness(self, axis: int) -> tuple[int, int]:
        if axis == self._axes.get("category"):
            return self._tagging.count, 1
        return (24 if axis == self._axes.get("error") else 2), 4

    def _shares(self, at: Columns, ranges: Ranges) -> tuple[Tensor, Tensor]:
        """The weights of the even and the oscillating curve, for a tag or summed over a range of tags."""
        if self._tag is None:
            return double(1), double(0)
        if self._tag in at:
            total, signed = 1.0, tf.sign(at[self._tag])
        else:
            (a, b), (c, d) = within((-1, 0), *ranges[self._tag]), within((0, 1), *ranges[self._tag])
            total, signed = (d - c) + (b - a), (d - c) - (b - a)
        mistag, difference = self._tagging(
            self._value, *(at.get(self._axes.get(role, -1)) for role in ("eta", "category"))
        )
        return total - signed * difference, signed * (1 - 2 * mistag)

    def _reduced_in(self, both: EvenSpline, at: Columns, ranges: Ranges) -> Tensor:
        """`_conditional` before normalisation."""
        rungs, weights = double([[0]]), double([[1]])
        if self._ladder is not None:
            rungs, weights = self._ladder.stencil(at[self._axes["error"]])
        curves = tf.stack([rungs, rungs + both.coefficients.shape[1] // 2])
        if self._time in at:
            t = at[self._time]
            shape = [2, rungs.shape[0], tf.shape(t)[0]]
            flat = (tf.reshape(tf.broadcast_to(own, shape), [-1]) for own in (t, curves))
            parts = tf.reshape(both.value(*flat), shape)
        else:
            areas = both.between(*within(self._range, *ranges[self._time]))
            parts = tf.reshape(
                take(areas[None], tf.cast(tf.reshape(curves, [-1]), tf.int32))[0], tf.shape(curves)
            )
        even, oscillating = self._shares(at, ranges)
        mixed = even * parts[0] + oscillating * parts[1]
        # Far in a tail the cubic through four rungs can dip below all of them.
        value = tf.maximum(tf.reduce_sum(weights * mixed, axis=0), tf.reduce_min(mixed, axis=0) / 2)
        return self._cut(value, at[self._time]) if self._time in at else value

    def _conditional(self, at: Columns, ranges: Ranges, norm: Sequence[Ranges]) -> Tensor:
        both, given = self._lattice.splines(self._physics()), {axis: at[axis] for axis in self._given}
        total = sum(self._reduced_in(both, given, piece) for piece in norm)
        if self._given or ranges:
            value = self._reduced_in(both, at, ranges) / total
            return value + tf.zeros_like(next(iter(at.values()))) if at else value
        # All events share three curves, one a tag, so that each event needs one look-up.
        t, weights = at[self._time], self._tag_weights({self._tag or 0: double(_TAGS)}, {}) / total
        curve = tf.zeros_like(t) if self._tag is None else tf.sign(at[self._tag]) + 1
        return self._cut(both.combined(weights).value(t, curve), t)

    def _tag_weights(self, at: Columns, ranges: Ranges) -> Tensor:
        return tf.reshape(tf.stack(self._shares(at, ranges), axis=-1), [-1, 2])

    def _cut(self, density: Tensor, t: Tensor) -> Tensor:
        """Zero outside the range; inside, above the transform's noise even if |S| or |C| is too large."""
        return tf.maximum(density, 1e-18) * tf.cast((t >= self._range[0]) & (t <= self._range[1]), tf.float64)

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        if self._given:
            raise InputError("to draw events with per-event observables, pass their PDF as `marginal`")
        both, ranges = self._lattice.splines(self._physics()), {1: (lower[-1], upper[-1])}
        summed = both.combined(self._tag_weights({}, ranges))
        t = summed.quantiles(uniform[:, 0], *within(self._range, lower[0], upper[0]))
        return self._with_tags(both, {0: t}, ranges, uniform)

    def _draw_given(self, uniform: Tensor, given: Tensor) -> Tensor:
        both, (lo, hi) = self._lattice.splines(self._physics()), boxes(self.norm)[0, self._time].tolist()
        at, q = dict(zip(self._given, tf.unstack(given, axis=1), strict=True)), uniform[:, 0]
        # Summed over both tags, only the even curves are left.
        even = EvenSpline(both.start, both.step, both.coefficients[:, : both.coefficients.shape[1] // 2])
        if self._ladder is None:
            at[self._time] = even.quantiles(q, lo, hi)
        else:
            below, share = self._ladder.bracket(at[self._axes["error"]])
            low, high = (even.quantiles(q, lo, hi, below + up) for up in (0, 1))
            at[self._time] = clipped(low + share * (high - low), lo, hi)
        return self._with_tags(both, at, {self._tag or 0: (-1.0, 1.0)}, uniform)

    def _with_tags(self, both: EvenSpline, at: Columns, ranges: Ranges, uniform: Tensor) -> Tensor:
        """Whole events, from all their columns but the tag."""
        if self._tag is not None:
            lo, hi = ranges[self._tag]
            positive = self._reduced_in(both, at, {self._tag: tuple(within((0, 1), lo, hi))})
            tag = tf.where(
                uniform[:, 1] * self._reduced_in(both, at, ranges) < positive, double(1), double(-1)
            )
            at = {**at, self._tag: clipped(tag, lo, hi)}
        return tf.stack([at[axis] for axis in range(self.n_obs)], axis=1)


def _time_and_tag(obs: Any, given: Sequence[int]) -> tuple[int, int | None]:
    (time, *rest), limits = (axis for axis in range(obs.n_obs) if axis not in given), hull(obs)
    if len(rest) > 1:
        raise InputError(
            f"obs must have 1 or 2 observable(s), Δt and the tag, besides those named as error, eta and "
            f"category; not {obs.obs}"
        )
    if rest and limits[rest[0]] != (-1, 1):
        raise InputError(f"the second observable must be the tag, with limits (-1, 1), not {limits[rest[0]]}")
    if not np.isfinite(limits[time]).all():
        raise InputError("the decay time needs finite limits")
    return time, rest[0] if rest else None
