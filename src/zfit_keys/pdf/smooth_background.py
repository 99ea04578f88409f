"""`SmoothBackground`: a background with no formula and no simulation."""

from __future__ import annotations

import numpy as np
import zfit
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, positive_number
from ..bridge.spaces import checked_space, ranges
from ..bridge.translation import Translator
from ..density.arrays import Array, numeric
from ..density.models.univariate import Univariate
from ..estimates.estimate import Estimate
from ..model.node import Node
from ..model.profiling.smooth_curve import Process
from ..model.profiling.smoothness import SmoothSource
from ..model.ranges import Range
from ..model.templates.template import Move
from .base import Extended, KeysPDF, Norm
from .template_pdf import TemplateLike, TemplatePDF

# The sample is held in an estimate, whose kernels are not used. This many fit into the range.
_KERNELS = 20


class SmoothBackground(TemplatePDF, KeysPDF):
    """A background of which you state only that it has no structure narrower than `scale`.

    Its logarithm is a straight line plus a Gaussian process. Fit it with `profile=True`, or through
    `profile_templates`: it is then fitted to the data together with the signal, and its freedom is in every
    error. Until then it is the curve that fits `events` best, signal and all.

    Args:
        events: The data, in any form that `estimate` takes. In a profiled fit they only give the start.
        obs: The observable, with one finite range.
        weights: One for each event.
        scale: The correlation length of the process, in the observable's units. It must be many times the
            signal's width. `spurious_signal` helps to choose it.
        extended: The yield. True takes the events' sum of weights, with those expected in a blind window.
        blind: A window (lo, hi) whose events are left out. The curve is interpolated across it, and every
            fit by this package takes the events that it expects there in place of the data.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 80)
        >>> events = np.append(rng.normal(25, 2, 400), rng.triangular(0, 0, 100, 20_000))
        >>> events = events[events < 80]
        >>> peak = zfit.pdf.Gauss(25, 2, x, extended=zfit.Parameter("s", 0))
        >>> rest = zk.pdf.SmoothBackground(events, x, scale=30, extended=zfit.Parameter("b", 20_000))
        >>> loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, rest]), events)
        >>> result = zk.fit(loss, profile=True)
        >>> abs(result.values["s"] - 400) < 2 * result.errors["s"]
        True
    """

    _source: SmoothSource

    def __init__(
        self,
        events: TemplateLike,
        obs: zfit.Space,
        weights: ArrayLike | None = None,
        *,
        scale: float,
        extended: Extended = None,
        blind: tuple[float, float] | None = None,
        norm: Norm = None,
        name: str = "SmoothBackground",
        label: str | None = None,
    ) -> None:
        limits = _one_range(obs)
        process, window = Process(limits, positive_number("scale", scale)), _checked_window(blind, limits)
        bandwidth = (limits[1] - limits[0]) / _KERNELS
        self._take_sample(
            events, obs, weights, {} if isinstance(events, Estimate) else {"bandwidth": bandwidth}
        )
        source = SmoothSource(self.estimate, process, is_data=True, blind=window)
        if not isinstance(source.model, Univariate) or source.model.settings.axes[0].periodic:
            raise InputError("a smooth background needs the events of one observable that is not periodic")
        if source.model.table.axis.lo > limits[0] or source.model.table.axis.hi < limits[1]:
            raise InputError(f"the estimate's bounds, {self.estimate.bounds}, do not cover those of obs")
        # The estimate that users see is the curve itself, and no longer holds the hidden events.
        held = source.model.refit(source.sample, source.model.settings.narrowed([limits]))
        self._source = source.with_estimate(Estimate(held.with_curve(source.table.curve)))
        arguments = {"events": self.estimate, "scale": process.scale, "blind": window}
        size = self._source.total if extended is True else extended
        super().__init__(obs, {}, arguments, [], size, norm, name, label)

    def band(self, x: ArrayLike) -> Array:
        """The events per unit of the observable, as fitted to `events` without any signal.

        Returns:
            Three rows: one standard deviation below the curve, the curve, and one above it.
        """
        points, (lo, hi) = numeric(x, "x").astype(float).ravel(), self._source.process.limits
        if not ((points >= lo) & (points <= hi)).all():
            raise InputError(f"the band is known only from {lo:g} to {hi:g}")
        factors = np.exp(np.outer([-1, 0, 1], self._source.log_errors(points)))
        return self._source.total * self._source.table.pdf(points) * factors

    def translated(self, translator: Translator) -> Node:
        return self._template(translator, [Move()])


def _one_range(obs: zfit.Space) -> Range:
    pieces = ranges(checked_space(obs, 1))
    if len(pieces) > 1 or not np.isfinite(pieces).all():
        raise InputError("a smooth background needs one finite range; leave out a window with `blind`")
    return pieces[0]


def _checked_window(blind: tuple[float, float] | None, limits: Range) -> Range | None:
    if blind is None:
        return None
    if not isinstance(blind, tuple | list | np.ndarray) or len(blind) != 2:
        raise InputError(f"blind must be a window (lo, hi), not {blind!r}")
    lo, hi = (finite_number("each end of the blind window", end) for end in blind)
    if not limits[0] < lo < hi < limits[1]:
        raise InputError(
            f"the blind window, {lo:g} to {hi:g}, must lie inside the range from {limits[0]:g} to "
            f"{limits[1]:g}, with events on both sides"
        )
    return lo, hi
