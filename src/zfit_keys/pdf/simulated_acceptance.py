"""`kernel_acceptance`: an acceptance estimated from simulated decay times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf
import zfit
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from zfit.pdf import BasePDF

from .._errors import InputError, positive_number, warn
from ..bridge.spaces import checked_space, hull
from ..density.sample import as_sample
from ..density.settings import Options
from ..density.typing import EventsLike
from ..model.decay.rates import Physics
from ..model.decay.time_model import Detector, TimeModel
from ..model.lattices.adapters import line_shape
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape
from ..model.lattices.panels import Grid
from ..model.lattices.piecewise_cubic import PiecewiseCubic
from ..model.lattices.sampling import interpolant
from .base import CallNorm, Extended, KeysPDF, Norm
from .keys import Keys
from .numerics.tensors import Range, Values, are_constant, clipped, double, zero_outside

if TYPE_CHECKING:
    from typing_extensions import Unpack

_SHARES: Range = (0.0, 1.0)
# For the integral of the acceptance alone, which only plots need.
_CELLS_IN_A_WIDTH, _MOST_CELLS = 4, 2**14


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
    physics = Physics(1 / positive_number("tau", tau))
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
    knots, shares = _cumulative(
        TimeModel(lambda: physics, one_sided, Detector(limits, resolution), []), limits
    )
    template = Keys(
        np.clip(PchipInterpolator(knots, shares)(t[inside]), *_SHARES),
        zfit.Space("generated_share", *_SHARES),
        None if sample.weights is None else sample.weights[inside],
        label=label,
        **options,
    )
    return KernelAcceptance(template, obs, knots, shares, label=label)


def _cumulative(generated: TimeModel, limits: Range) -> tuple[list[float], list[float]]:
    """Times from one limit to the other, and the share of the generated decays below each."""
    table = generated.lattice.curves()
    masses = np.sum(np.asarray(table.coefficients[0]) * table.moments_between(*limits), axis=1)
    below = np.append(0, np.cumsum(np.maximum(masses, 0)))
    knots, first = np.unique(np.clip(table.knots, *limits), return_index=True)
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

    def line_shape(self, context: Context) -> LineShape:
        return context.confined(self._shape(), hull(self.space)[0])

    @property
    def draws_directly(self) -> bool:
        return False

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        return zero_outside(self._shape().density(x[0]), x[0], hull(self.space)[0]) / self._normaliser(norm)

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        shape, (limits,) = self._shape(), hull(self.space)
        step = max(shape.narrowest / _CELLS_IN_A_WIDTH, (limits[1] - limits[0]) / _MOST_CELLS)
        return interpolant(shape, Grid.across(limits, step)).between(lower[0], upper[0])[0]

    def _shape(self) -> LineShape:
        template = line_shape(self._template, Context([_SHARES], _SHARES, generous=True))
        return _AtShare(template, self._share)


class _AtShare(LineShape):
    def __init__(self, template: LineShape, share: PchipInterpolator) -> None:
        self._template, self._share = template, share
        steepest = np.max(np.diff(share(share.x)) / np.diff(share.x))
        self.narrowest = template.narrowest / steepest

    def density(self, x: Values) -> tf.Tensor:
        knots = self._share.x
        if are_constant(x):
            return self._template.density(clipped(self._share(np.clip(x, knots[0], knots[-1])), *_SHARES))
        cubics = self._share.c[::-1].T * np.vander(np.diff(knots), 4, increasing=True)
        shares = PiecewiseCubic(knots, double(cubics[None])).value(x)
        return self._template.density(clipped(shares, *_SHARES))
