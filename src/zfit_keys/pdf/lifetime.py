"""`Decay`: the decay-time distribution of a particle with one lifetime."""

from __future__ import annotations

import zfit
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.parameters import ANY_VALUE, POSITIVE, Quantity, checked_quantity, is_constant, present_value
from ..bridge.spaces import checked_space
from ..bridge.translation import Translator
from ..model.node import Node
from .acceptances import AcceptanceLike
from .base import Extended, Norm
from .decay_pdf import DecayPDF


class Decay(DecayPDF):
    """P(t) ∝ ε(t) · [e^(−t/τ) ⊗ R]: a lifetime with a resolution R and an acceptance ε.

    Args:
        obs: The decay time, times the space of its per-event error if there is one.
        tau: The lifetime, in the unit of `obs`: a number or a zfit parameter. The number 0 gives a prompt
            component, which is the resolution itself.
        resolution: The density of reconstructed minus true time: a `Resolution`, any one-dimensional
            zfit PDF, or None. A `Response` lets it depend on the true time.
        acceptance: The efficiency as a function of the reconstructed time, up to a factor: a function of
            a NumPy array, a `SplineAcceptance`, the result of `kernel_acceptance`, any one-dimensional
            zfit PDF, an estimate or an `Efficiency`. A function is tabulated once, over the time's limits.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        one_sided: False for e^(−|t|/τ), as for the difference of two decay times.
        error: The name of the observable that holds each event's time error σ. `resolution` is then the
            density of the pull, (reconstructed − true) / σ, and the PDF is conditional on σ.
        marginal: The PDF of that error. Signal and background each need their own, or the fit has the
            Punzi bias; sampling needs it too.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> tau = zfit.Parameter("tau", 1, 0.1, 5)
        >>> decay = zk.pdf.Decay(zfit.Space("t", 0, 30), tau, acceptance=lambda t: t)
        >>> times = np.random.default_rng(1).gamma(2, 1.5, 10_000)
        >>> round(zk.fit(zfit.loss.UnbinnedNLL(decay, times)).values["tau"], 1)
        1.5
    """

    def __init__(
        self,
        obs: zfit.Space,
        tau: Quantity,
        resolution: BasePDF | None = None,
        acceptance: AcceptanceLike | None = None,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Decay",
        label: str | None = None,
        *,
        one_sided: bool = True,
        error: str | None = None,
        marginal: BasePDF | None = None,
    ) -> None:
        self._find_axes(checked_space(obs), {"error": error}, marginal)
        if "tag" in self._axes:
            raise InputError(
                f"obs must hold only the decay time, and the observable named as error; not {obs.obs}. "
                "For a flavour tag, use CPDecay"
            )
        is_prompt = _is_zero(tau)
        params = {"tau": checked_quantity("tau", tau, ANY_VALUE if is_prompt else POSITIVE)}
        parts = self._checked_parts(obs, resolution, acceptance)
        arguments = {**params, **parts, "one_sided": bool(one_sided), "error": error}
        present = [pdf for pdf in parts.values() if pdf is not None]
        super().__init__(obs, params, arguments, present, extended, norm, name, label)
        if is_prompt and resolution is None:
            raise InputError("a prompt component, with tau = 0, needs a resolution")
        self._physics, self._one_sided = {} if is_prompt else params, bool(one_sided)
        self._check_node()

    def translated(self, translator: Translator) -> Node:
        physics = {name: translator.number(value) for name, value in self._physics.items()}
        return self._node(translator, physics, self._one_sided)


def _is_zero(tau: Quantity) -> bool:
    if isinstance(tau, zfit.interface.ZfitParameter):
        return is_constant(tau) and bool(present_value(tau) == 0)
    return isinstance(tau, int | float) and tau == 0
