"""`CPDecay`: the tagged decay-time distribution of a neutral meson."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.interface import ZfitParameter
from zfit.pdf import BasePDF

from .._errors import InputError, unknown
from ..bridge.parameters import ANY_VALUE, POSITIVE, Number, parameter, present_value
from ..bridge.spaces import checked_space, hull
from ..model.decay.curves import UNTAGGED, DecayCurves, Shares
from ..model.decay.rates import Physics
from ..model.decay.tagging import PerCategory, Tagging
from ..model.decay.time_model import TimeModel
from ..model.lattices.refinement import LatticeInput
from .acceptances import AcceptanceLike
from .base import Extended, Norm
from .conditioning import AxisRanges, Coordinates
from .decay_pdf import DecayPDF
from .numerics.tensors import Scalar, clipped, double, equals, within

_LIGHT_PER_PS = {"um": 299.792458, "mm": 0.299792458, "cm": 0.0299792458}
_TAGS = np.array([-1.0, 0.0, 1.0])
_ALLOWED = {"tau": POSITIVE, "beta_gamma": POSITIVE, "production_asymmetry": (-1.0, 1.0)}
# Panels and nodes in each, for integrals over the mistag.
_MISTAG_RULE = (2, 4)


class CPDecay(DecayPDF):
    """P(Δt, q) ∝ [e^(−|t|/τ) ((1 − q Δw) H + q (1 − 2w) (S sin Δm t − C cos Δm t))] ⊗ R.

    Here H = cosh(ΔΓt/2) + A_ΔΓ sinh(ΔΓt/2), which is 1 by default. The tag q is +1 for a B⁰ tag, which
    means that the signal starts as a B̄⁰; −1 for a B̄⁰ tag; and 0 for none. Only its sign counts. With
    C = −1, S = 0 and q = +1 for unmixed, this is a mixing fit. For a lifetime alone, see `Decay`.

    With per-event observables the PDF is conditional on them, unless `marginal` gives their density.

    Args:
        obs: The Δt space times `zfit.Space("tag", -1, 1)`, in that order, or the Δt space alone;
            times the spaces of any per-event observables.
        tau: The lifetime, in ps. Like every physics argument, a number or a zfit parameter.
        dm: The mass difference Δm, in 1/ps.
        S: The coefficient of the sine: sin 2β for J/ψ K_S.
        C: The coefficient of the cosine.
        mistag: The probability w of a wrong tag, averaged over the two flavours. Like the other
            tagging arguments, it may be a list with one entry for each category.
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
        acceptance: The efficiency as a function of the reconstructed time, in any form that `Decay` takes.
        marginal: A PDF of the per-event observables. Signal and background each need their own, or
            the fit has the Punzi bias; sampling needs it too.
        dgamma: ΔΓ = Γ_L − Γ_H, in 1/ps, as in RooBDecay. τ is then 1/Γ, with Γ = (Γ_L + Γ_H) / 2.
        A_dgamma: The coefficient of the sinh, RooBDecay's f1: −1 if only the light state decays this way.
        production_asymmetry: (N₊ − N₋) / (N₊ + N₋), where N₊ counts the mesons whose right tag is +1.
            That is (B̄⁰ − B⁰) / (B̄⁰ + B⁰) at production.
        tag_efficiency_asymmetry: (ε₊ − ε₋) / (ε₊ + ε₋), where ε₊ is the chance that a meson whose right
            tag is +1 gets any tag. It is RooBCPGenDecay's mu, and needs `tag_efficiency`.
        tag_efficiency: (ε₊ + ε₋) / 2. It matters only for the shape of the untagged events, so the fit
            does not measure it from their number.
    """

    def __init__(
        self,
        obs: zfit.Space,
        tau: Number = 1.517,
        dm: Number = 0.5065,
        S: Number = 0,
        C: Number = 0,
        mistag: PerCategory = 0,
        resolution: BasePDF | None = None,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "CPDecay",
        label: str | None = None,
        *,
        delta_mistag: PerCategory = 0,
        one_sided: bool = False,
        beta_gamma: Number | None = None,
        length_unit: str = "mm",
        error: str | None = None,
        eta: str | None = None,
        mistag_slope: PerCategory = 1,
        delta_mistag_slope: PerCategory = 0,
        eta_mean: PerCategory = 0,
        category: str | None = None,
        acceptance: AcceptanceLike | None = None,
        marginal: BasePDF | None = None,
        dgamma: Number = 0,
        A_dgamma: Number = 0,
        production_asymmetry: Number = 0,
        tag_efficiency_asymmetry: PerCategory = 0,
        tag_efficiency: PerCategory | None = None,
    ) -> None:
        per_event = {"error": error, "eta": eta, "category": category}
        self._find_axes(checked_space(obs), per_event, marginal)
        self._tag = _tag_axis(obs, self._further_axes)
        if length_unit not in _LIGHT_PER_PS:
            raise unknown("length unit", length_unit, _LIGHT_PER_PS)
        self._light_per_ps = _LIGHT_PER_PS[length_unit]
        parts = self._checked_parts(obs, resolution, acceptance)
        self._tagging = Tagging(
            {"mistag": mistag, "delta_mistag": delta_mistag},
            {"mistag_slope": mistag_slope, "delta_mistag_slope": delta_mistag_slope, "eta_mean": eta_mean},
            tag_efficiency,
            tag_efficiency_asymmetry,
            has_eta=eta is not None,
            category_limits=self._limits_of(obs, "category"),
        )
        given = {"tau": tau, "dm": dm, "S": S, "C": C, "dgamma": dgamma, "A_dgamma": A_dgamma}
        given |= {"production_asymmetry": production_asymmetry}
        physics = _physics_parameters(given if beta_gamma is None else given | {"beta_gamma": beta_gamma})
        arguments = {**physics, **self._tagging.arguments, **parts, **per_event}
        arguments |= {"one_sided": bool(one_sided), "length_unit": length_unit}
        present = [pdf for pdf in parts.values() if pdf is not None]
        super().__init__(obs, physics | self._tagging.params, arguments, present, extended, norm, name, label)
        self._time_model = TimeModel(
            self._physics, bool(one_sided), self._detector(parts), self.lattice_inputs()
        )
        self.lattice = self._time_model.lattice

    def lattice_inputs(self) -> list[LatticeInput]:
        """The time scales, which the lattice must resolve. ΔΓ counts only beside Γ."""
        tau, dgamma = self.params["tau"], self.params["dgamma"]
        fastest = LatticeInput(lambda: 1 / present_value(tau) + abs(present_value(dgamma)) / 2, False, True)
        return [fastest, *self._inputs_among(["dm", "beta_gamma"])]

    def _physics(self) -> Physics:
        tau, dm, dgamma = map(self._value, ("tau", "dm", "dgamma"))
        if "beta_gamma" in self.params:
            length_per_ps = self._value("beta_gamma") * self._light_per_ps
            tau, dm = tau * length_per_ps, dm / length_per_ps
            dgamma = dgamma if equals(dgamma, 0) else dgamma / length_per_ps
        S, C, A_dgamma, production = map(self._value, ("S", "C", "A_dgamma", "production_asymmetry"))
        return Physics(1 / tau, dm, S, C, dgamma, A_dgamma, production)

    def _quadrature_rule(self, axis: int) -> tuple[int, int]:
        if axis == self._axes.get("category"):
            return self._tagging.count, 1
        return _MISTAG_RULE if axis == self._axes.get("eta") else super()._quadrature_rule(axis)

    def _shares(self, at: Coordinates, ranges: AxisRanges) -> Shares:
        """Flavour f gets tag q with a chance ∝ (1 + f μ) (1 − q Δw + f q (1 − 2w)); this sums over f.

        In a sum over tags, an event's own tag says only whether it is among the tagged events.
        """
        if self._tag is None:
            return UNTAGGED
        if self._tag in ranges:
            negative, positive = (_length(within(side, *ranges[self._tag])) for side in ((-1, 0), (0, 1)))
            unsigned, signed = positive + negative, positive - negative
        else:
            unsigned, signed = 1.0, tf.sign(at[self._tag])
        category, even, odd = self._column(at, "category"), unsigned, 0.0
        if not equals(signed, 0):
            dilution, difference = self._tagging(self._column(at, "eta"), category)
            even, odd = (
                unsigned if equals(difference, 0) else unsigned - signed * difference,
                signed * dilution,
            )
        asymmetry = self._tagging.asymmetry_at(category, at.get(self._tag))
        return (even, odd) if equals(asymmetry, 0) else (even + asymmetry * odd, odd + asymmetry * even)

    def _shares_of_any_tag(self, at: Coordinates) -> tuple[Shares, tf.Tensor | None]:
        if self._tag is None:
            return UNTAGGED, None
        asymmetries = self._tagging.asymmetries()
        differs = isinstance(asymmetries, tf.Tensor) and asymmetries.shape.rank
        return (1.0, asymmetries), self._tagging.index(self._column(at, "category")) if differs else None

    def _at_events(self, curves: DecayCurves, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        if self.given_axes or ranges or self._tag is None:
            return self._unnormalised(curves, at, ranges)
        # All events share three curves, one for each tag, so that each event needs one look-up.
        choice = tf.cast(at[self._tag] > 0, tf.int32) + tf.cast(at[self._tag] >= 0, tf.int32)
        return curves.chosen_density(at[self._time], self._shares({self._tag: double(_TAGS)}, {}), choice)

    def _completed(
        self, curves: DecayCurves, at: Coordinates, ranges: AxisRanges, uniform: tf.Tensor
    ) -> tf.Tensor:
        if self._tag is not None:
            lo, hi = ranges[self._tag]
            start, end = within((0, 1), lo, hi)
            positive = self._unnormalised(curves, at, {self._tag: (start, end)})
            is_positive = uniform[:, 1] * self._unnormalised(curves, at, ranges) < positive
            at = {**at, self._tag: clipped(tf.where(is_positive, double(1), double(-1)), lo, hi)}
        return super()._completed(curves, at, ranges, uniform)


def _physics_parameters(given: Mapping[str, Number]) -> dict[str, ZfitParameter]:
    params = {name: parameter(name, value, _ALLOWED.get(name, ANY_VALUE)) for name, value in given.items()}
    if abs(present_value(params["dgamma"])) * present_value(params["tau"]) >= 2:
        raise InputError("|dgamma| must be below 2 / tau, or one of the two states would never decay")
    return params


def _length(ends: Sequence[Scalar]) -> Scalar:
    return ends[1] - ends[0]


def _tag_axis(obs: zfit.Space, after_time: Sequence[int]) -> int | None:
    if len(after_time) > 1:
        raise InputError(
            f"obs must have 1 or 2 observable(s), Δt and the tag, besides those named as error, eta and "
            f"category; not {obs.obs}"
        )
    if after_time and (limits := hull(obs)[after_time[0]]) != (-1, 1):
        raise InputError(f"the second observable must be the tag, with limits (-1, 1), not {limits}")
    return after_time[0] if after_time else None
