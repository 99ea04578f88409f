"""`CPDecay`: the tagged decay-time distribution of a neutral meson."""

from __future__ import annotations

from collections.abc import Mapping

import zfit
from zfit.pdf import BasePDF

from .._errors import InputError, unknown
from ..bridge.parameters import ANY_VALUE, POSITIVE, Quantity, checked_quantity, present_value
from ..bridge.spaces import checked_space, hull
from ..bridge.translation import Translator
from ..model.node import Node
from ..model.numbers import Constant, Operation
from .acceptances import AcceptanceLike
from .base import Extended, Norm
from .decay_pdf import DecayPDF
from .tagging import PerCategory, TaggingArguments

_LIGHT_PER_PS = {"um": 299.792458, "mm": 0.299792458, "cm": 0.0299792458}
_ALLOWED = {"tau": POSITIVE, "beta_gamma": POSITIVE, "production_asymmetry": (-1.0, 1.0)}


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

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> decay = zk.pdf.CPDecay(zfit.Space("dt", -20, 20) * zfit.Space("tag", -1, 1), S=0.7)
        >>> plus, minus = np.asarray(decay.pdf(np.array([[np.pi / 2 / 0.5065, 1], [np.pi / 2 / 0.5065, -1]])))
        >>> round(float((plus - minus) / (plus + minus)), 3)
        0.7
    """

    def __init__(
        self,
        obs: zfit.Space,
        tau: Quantity = 1.517,
        dm: Quantity = 0.5065,
        S: Quantity = 0,
        C: Quantity = 0,
        mistag: PerCategory = 0,
        resolution: BasePDF | None = None,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "CPDecay",
        label: str | None = None,
        *,
        delta_mistag: PerCategory = 0,
        one_sided: bool = False,
        beta_gamma: Quantity | None = None,
        length_unit: str = "mm",
        error: str | None = None,
        eta: str | None = None,
        mistag_slope: PerCategory = 1,
        delta_mistag_slope: PerCategory = 0,
        eta_mean: PerCategory = 0,
        category: str | None = None,
        acceptance: AcceptanceLike | None = None,
        marginal: BasePDF | None = None,
        dgamma: Quantity = 0,
        A_dgamma: Quantity = 0,
        production_asymmetry: Quantity = 0,
        tag_efficiency_asymmetry: PerCategory = 0,
        tag_efficiency: PerCategory | None = None,
    ) -> None:
        per_event = {"error": error, "eta": eta, "category": category}
        self._find_axes(checked_space(obs), per_event, marginal)
        _check_tag(obs, self._axes)
        if length_unit not in _LIGHT_PER_PS:
            raise unknown("length unit", length_unit, _LIGHT_PER_PS)
        self._light_per_ps = _LIGHT_PER_PS[length_unit]
        parts = self._checked_parts(obs, resolution, acceptance)
        self._tagging = TaggingArguments(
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
        self._physics, self._one_sided = physics, bool(one_sided)
        self._check_node()

    def translated(self, translator: Translator) -> Node:
        physics = {name: translator.number(value) for name, value in self._physics.items()}
        if "beta_gamma" in physics:
            physics["length"] = Operation(
                "multiply", (physics.pop("beta_gamma"), Constant(self._light_per_ps))
            )
        return self._node(translator, physics, self._one_sided, self._tagging.translated(translator))


def _physics_parameters(given: Mapping[str, Quantity]) -> dict[str, Quantity]:
    params = {
        name: checked_quantity(name, value, _ALLOWED.get(name, ANY_VALUE)) for name, value in given.items()
    }
    if abs(present_value(params["dgamma"])) * present_value(params["tau"]) >= 2:
        raise InputError("|dgamma| must be below 2 / tau, or one of the two states would never decay")
    return params


def _check_tag(obs: zfit.Space, axes: Mapping[str, str]) -> None:
    if len(axes) < obs.n_obs:
        raise InputError(
            f"obs must have 1 or 2 observable(s), Δt and the tag, besides those named as error, eta and "
            f"category; not {obs.obs}"
        )
    if "tag" in axes and (limits := hull(obs)[obs.obs.index(axes["tag"])]) != (-1, 1):
        raise InputError(f"the second observable must be the tag, with limits (-1, 1), not {limits}")
