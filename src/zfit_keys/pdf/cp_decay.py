"""`CPDecay`: the tagged decay-time distribution of a neutral meson."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError, unknown
from .base import POSITIVE, KeysPDF, checked_pdf, checked_space, corners, hull, parameter
from .decay_lattice import DecayLattice, Physics
from .spline import EvenSpline, Tensor, clipped, double

_LIGHT_PER_PS = {"um": 299.792458, "mm": 0.299792458, "cm": 0.0299792458}
_TAGS = np.array([-1.0, 0.0, 1.0])


class CPDecay(KeysPDF):
    """P(Δt, q) ∝ [e^(−|t|/τ) (1 − q Δw + q (1 − 2w) (S sin Δm t − C cos Δm t))] ⊗ R.

    The tag q is +1 for a B⁰ tag, −1 for a B̄⁰ tag and 0 for none; only its sign counts. With `obs` of
    Δt alone this is a lifetime fit. With C = −1, S = 0 and q = +1 for unmixed, it is a mixing fit.

    Args:
        obs: The Δt space times `zfit.Space("tag", -1, 1)`, in that order, or the Δt space alone.
        tau: The lifetime, in ps. Like every physics argument, a number or a zfit parameter.
        dm: The mass difference Δm, in 1/ps.
        S: The coefficient of the sine: sin 2β for J/ψ K_S.
        C: The coefficient of the cosine.
        mistag: The probability w of a wrong tag, averaged over the two flavours.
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
    ) -> None:
        limits = hull(checked_space(obs, [1, 2]))
        if len(limits) == 2 and limits[1] != (-1, 1):
            raise InputError(f"the second observable must be the tag, with limits (-1, 1), not {limits[1]}")
        if not np.isfinite(limits[0]).all():
            raise InputError("the decay time needs finite limits")
        if length_unit not in _LIGHT_PER_PS:
            raise unknown("length unit", length_unit, _LIGHT_PER_PS)
        params = {
            "tau": parameter("tau", tau, POSITIVE),
            "dm": parameter("dm", dm),
            "S": parameter("S", S),
            "C": parameter("C", C),
            "mistag": parameter("mistag", mistag, (0, 1)),
            "delta_mistag": parameter("delta_mistag", delta_mistag, (-1, 1)),
        }
        if beta_gamma is not None:
            params["beta_gamma"] = parameter("beta_gamma", beta_gamma, POSITIVE)
        parts = [] if resolution is None else [checked_pdf("resolution", resolution)]
        arguments = {"resolution": resolution, "one_sided": bool(one_sided), "length_unit": length_unit}
        super().__init__(obs, params, arguments, parts, extended=extended, norm=norm, name=name, label=label)
        self._range = hull(self.space, self.norm)[0]
        self._lattice = DecayLattice(self._range, self._physics(), resolution, one_sided)

    def _physics(self) -> Physics:
        stretch = 1.0
        if "beta_gamma" in self.params:
            stretch = self._value("beta_gamma") * _LIGHT_PER_PS[self._own_arguments["length_unit"]]
        tau, dm, S, C = map(self._value, ("tau", "dm", "S", "C"))
        return Physics(1 / (tau * stretch), dm / stretch, S, C)

    def _mixed(self, both: EvenSpline, lengths: Tensor) -> EvenSpline:
        """Sums over tags: one spline for each row of `lengths`, the weights of the tags (−1, 0, +1)."""
        flavour = tf.linalg.matvec(lengths, _TAGS)
        even = tf.reduce_sum(lengths, axis=1) - flavour * self._value("delta_mistag")
        mixing = tf.stack([even, flavour * (1 - 2 * self._value("mistag"))], axis=1)
        return EvenSpline(both.start, both.step, [mixing @ column for column in both.coefficients])

    def _tag_lengths(self, lower: Tensor, upper: Tensor) -> Tensor:
        """How much of each tag's half of the axis lies between the limits, as a row for `_mixed`."""
        if self.n_obs == 1:
            return double([[0, 1, 0]])
        ends = clipped(tf.stack([lower[1], upper[1]]), -1, 1)
        negative, positive = tf.minimum(ends, 0), tf.maximum(ends, 0)
        return tf.stack([negative[1] - negative[0], double(0), positive[1] - positive[0]])[None]

    def _summed(self, both: EvenSpline, lengths: Tensor) -> EvenSpline:
        mixed = self._mixed(both, lengths)
        return EvenSpline(mixed.start, mixed.step, [column[0] for column in mixed.coefficients])

    def _by_tag(self, both: EvenSpline, t: Tensor, tag: Tensor) -> Tensor:
        mixed = self._mixed(both, double(np.eye(3)))
        index, distance = mixed.locate(t)
        return mixed.stacked_value(tf.cast(tf.sign(tag), tf.int32) + 1, index, distance)

    def _cut(self, density: Tensor, t: Tensor) -> Tensor:
        """Zero outside the range; inside, above the transform's noise even if |S| or |C| is too large."""
        return tf.maximum(density, 1e-18) * tf.cast((t >= self._range[0]) & (t <= self._range[1]), tf.float64)

    def _integral(self, spline: EvenSpline, lower: Tensor, upper: Tensor) -> Tensor:
        return spline.integral(clipped(tf.stack([lower[0], upper[0]]), *self._range))

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        # One lattice serves the events and the normalisation.
        both, t = self._lattice.splines(self._physics()), x[0]
        density = self._cut(self._by_tag(both, t, x[1] if self.n_obs == 2 else tf.zeros_like(t)), t)
        if norm is False or not norm.has_limits:
            return density
        return density / sum(self._box_integral(*corners(piece), both) for piece in norm)

    def _box_integral(self, lower: Tensor, upper: Tensor, both: EvenSpline | None = None) -> Tensor:
        both = self._lattice.splines(self._physics()) if both is None else both
        ends = self._integral(self._summed(both, self._tag_lengths(lower, upper)), lower, upper)
        return ends[1] - ends[0]

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any) -> Tensor:
        both, (lower, upper) = self._lattice.splines(self._physics()), corners(limits)
        if limits.obs[0] == self.obs[1]:
            lengths = self._tag_lengths(tf.tile(lower, [2]), tf.tile(upper, [2]))
            return self._cut(self._summed(both, lengths).value(x[0]), x[0])
        ends = [self._integral(self._summed(both, double(row[None])), lower, upper) for row in np.eye(3)]
        return tf.gather(tf.stack([end[1] - end[0] for end in ends]), tf.cast(tf.sign(x[0]), tf.int32) + 1)

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        both, lengths = self._lattice.splines(self._physics()), self._tag_lengths(lower, upper)
        summed = self._summed(both, lengths)
        ends = self._integral(summed, lower, upper)
        t = clipped(summed.inverse_integral(ends[0] + uniform[:, 0] * (ends[1] - ends[0])), lower[0], upper[0])
        if self.n_obs == 1:
            return t[:, None]
        positive = lengths[0, 2] * self._by_tag(both, t, tf.ones_like(t))
        tag = tf.where(uniform[:, 1] * summed.value(t) < positive, double(1), double(-1))
        return tf.stack([t, clipped(tag, lower[1], upper[1])], axis=1)
