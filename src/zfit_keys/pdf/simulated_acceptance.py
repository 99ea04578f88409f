"""`kernel_acceptance`: an acceptance estimated from simulated decay times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from zfit.pdf import BasePDF

from .._errors import InputError, positive_number, warn
from ..bridge.spaces import checked_space, frame_of, hull
from ..bridge.translation import Translator
from ..density.sample import as_sample
from ..density.settings import Options
from ..density.typing import EventsLike
from ..model.decay.acceptances import SHARES, AtShare
from ..model.decay.decay import Decay as DecayNode
from ..model.node import Node
from ..model.ranges import Range
from .base import Extended, KeysPDF, Norm
from .keys import Keys
from .lifetime import Decay

if TYPE_CHECKING:
    from typing_extensions import Unpack


def kernel_acceptance(
    times: EventsLike,
    obs: zfit.Space,
    tau: float,
    weights: ArrayLike | None = None,
    *,
    resolution: BasePDF | None = None,
    one_sided: bool = True,
    label: str = "acceptance",
    **options: Unpack[Options],
) -> BasePDF:
    """The efficiency as a function of the decay time, from a simulation that has passed the selection.

    Each time is replaced by the share of the generated decays that lie below it. Those shares are uniform
    before the selection, so their kernel estimate is the acceptance, and no event needs a large weight.
    `systematics` and `profile_templates` treat that estimate like any other template.

    Args:
        times: The reconstructed decay times of the simulated events that were selected.
        obs: The decay time. Its limits must cover those of the fit.
        tau: The lifetime that they were generated with.
        weights: One for each event.
        resolution: That of the simulation, as a density of reconstructed minus true time, not of a pull.
            It is needed if `obs` starts within a few resolutions of zero, and is taken as it is now.
        one_sided: False if they were generated with e^(−|t|/τ).
        label: The template's name in tables.
        **options: Passed to `estimate`. A bandwidth is in units of the share, which runs from 0 to 1.

    Returns:
        A PDF, to be given as the `acceptance` of `Decay` or `CPDecay`.
    """
    (limits,) = hull(checked_space(obs, 1))
    tau = positive_number("tau", tau)
    if not np.isfinite(limits).all():
        raise InputError("the decay time needs finite limits")
    sample = as_sample(times, weights)
    if sample.ndim != 1:
        raise InputError(f"the simulated times must be one column, not {sample.ndim}")
    t = sample.values[:, 0].astype(float)
    inside = (t >= limits[0]) & (t <= limits[1])
    if not inside.any():
        raise InputError(f"none of the simulated times lies in the range {limits}: are they in its unit?")
    if one_sided and resolution is None and t[inside].min() < 0:
        raise InputError("some simulated times are negative: give the simulation's `resolution`")
    if not inside.all():
        warn(
            f"{(~inside).sum()} of {len(t)} simulated times are outside the range {limits} and were left out"
        )
    generated = Decay(zfit.Space(obs.obs[0], *limits), tau, resolution, one_sided=one_sided)
    knots, shares = _cumulative(generated, limits)
    template = Keys(
        np.clip(PchipInterpolator(knots, shares)(t[inside]), *SHARES),
        zfit.Space("generated_share", *SHARES),
        None if sample.weights is None else sample.weights[inside],
        label=label,
        **options,
    )
    return KernelAcceptance(template, obs, knots, shares, label=label)


def _cumulative(generated: Decay, limits: Range) -> tuple[list[float], list[float]]:
    """Times from one limit to the other, and the share of the generated decays below each."""
    standalone = generated.standalone()
    assert isinstance(standalone.node, DecayNode) and standalone.node.curves is not None
    table = standalone.node.curves.accepted(standalone.translator.row(), None)
    edges = np.clip(table.knots, *limits)
    below = np.append(0, np.cumsum(np.maximum(table.masses(edges[:-1], edges[1:])[0], 0)))
    knots, first = np.unique(edges, return_index=True)
    return knots.tolist(), (below[first] / below[-1]).tolist()


class KernelAcceptance(KeysPDF):
    """A template of the generated share, read at each time's share. The result of `kernel_acceptance`."""

    def __init__(
        self,
        template: BasePDF,
        obs: zfit.Space,
        knots: Sequence[float],
        shares: Sequence[float],
        extended: Extended = None,
        norm: Norm = None,
        name: str = "KernelAcceptance",
        label: str | None = None,
    ) -> None:
        self._template, self._share = template, PchipInterpolator(knots, shares)
        arguments = {"template": template, "knots": knots, "shares": shares}
        super().__init__(obs, {}, arguments, [template], extended, norm, name, label)

    def translated(self, translator: Translator) -> Node:
        return AtShare(frame=frame_of(self), parts=(translator.line(self._template),), share=self._share)
