"""`CPDecay`: the tagged decay-time distribution of a neutral meson."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError, unknown
from .base import POSITIVE, KeysPDF, checked_pdf, checked_space, corners, hull, parameter
from .decay_lattice import DecayLattice, Physics
from .spline import EvenSpline, Tensor, clipped, double, within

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

    def _mixing(self, lengths: Any) -> Tensor:
        """Weights of the two splines in sums over tags: a row of `lengths` weighs the tags (−1, 0, +1)."""
        dilution = tf.stack([-self._value("delta_mistag"), 1 - 2 * self._value("mistag")])
        return dilution * (lengths @ _TAGS[:, None]) + lengths @ np.array([[1.0, 0]] * 3)

    def _tag_lengths(self, lo: Any, hi: Any) -> Any:
        """How much of each tag's half of the axis lies between the limits, as a row for `_mixing`."""
        if self.n_obs == 1:
            return np.array([[0.0, 1, 0]])
        (a, b), (c, d) = within((-1, 0), lo, hi), within((0, 1), lo, hi)
        return (tf if tf.is_tensor(a) else np).stack([b - a, 0 * a, d - c])[None]

    def _by_tag(self, both: EvenSpline, t: Tensor, tag: Tensor) -> Tensor:
        return both.combined(self._mixing(np.eye(3))).value(t, tf.sign(tag) + 1)

    def _cut(self, density: Tensor, t: Tensor) -> Tensor:
        """Zero outside the range; inside, above the transform's noise even if |S| or |C| is too large."""
        return tf.maximum(density, 1e-18) * tf.cast((t >= self._range[0]) & (t <= self._range[1]), tf.float64)

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        both, t = self._lattice.splines(self._physics()), x[0]
        both.coefficients /= self._normaliser(norm, both)
        return self._cut(self._by_tag(both, t, x[1] if self.n_obs == 2 else tf.zeros_like(t)), t)

    def _box_integral(self, lower: Tensor, upper: Tensor, both: EvenSpline | None = None) -> Tensor:
        both = self._lattice.splines(self._physics()) if both is None else both
        areas = both.between(*within(self._range, lower[0], upper[0]))
        return tf.reduce_sum(self._mixing(self._tag_lengths(lower[-1], upper[-1])) * areas)

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any) -> Tensor:
        both, (lower, upper) = self._lattice.splines(self._physics()), corners(limits)
        if limits.obs[0] == self.obs[1]:
            summed = both.combined(self._mixing(self._tag_lengths(lower[0], upper[0])))
            return self._cut(summed.value(x[0]), x[0])
        areas = both.combined(self._mixing(np.eye(3))).between(*within(self._range, lower[0], upper[0]))
        return tf.gather(areas, tf.cast(tf.sign(x[0]), tf.int32) + 1)

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        both, lengths = self._lattice.splines(self._physics()), self._tag_lengths(lower[-1], upper[-1])
        summed = both.combined(self._mixing(lengths))
        t = summed.quantiles(uniform[:, 0], *within(self._range, lower[0], upper[0]))
        if self.n_obs == 1:
            return t[:, None]
        positive = lengths[0, 2] * self._by_tag(both, t, tf.ones_like(t))
        tag = tf.where(uniform[:, 1] * summed.value(t) < positive, double(1), double(-1))
        return tf.stack([t, clipped(tag, lower[1], upper[1])], axis=1)
