"""`Convolution`: any one-dimensional PDF smeared with any resolution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tensorflow as tf

from .._errors import InputError, positive_number, warn
from ..density.domain import interval
from .base import checked_pdf, checked_space, hull
from .keys import Keys
from .smearing import MOST_CELLS, Smearing, core_width
from .spline import EvenSpline, double
from .tabulated import TabulatedPDF

_TOLERANCE = 2e-5
_FIRST_CELLS = 2048


class Convolution(TabulatedPDF):
    """The density of x + r, with x from `pdf` and r from `resolution`.

    Args:
        pdf: The physics model, any one-dimensional zfit PDF.
        resolution: The density of reconstructed minus true values inside its own limits:
            a `Resolution` or any one-dimensional zfit PDF.
        obs: The observable and the fit range.
        extended: The yield. True takes that of `pdf`.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        support: (lo, hi) outside which the model is zero; None is an open side. By default the limits
            of `pdf`, except that a limit it shares with `obs` is only a cut: the model continues past
            it, and those events migrate in.
        step: The lattice spacing. By default it is halved until the result at the present parameter
            values is stable to 2e-5 of the peak. Give it if a width may shrink more than threefold.
    """

    def __init__(
        self,
        pdf: Any,
        resolution: Any,
        obs: Any,
        extended: Any = None,
        norm: Any = None,
        name: str = "Convolution",
        label: str | None = None,
        *,
        support: Any = None,
        step: float | None = None,
    ) -> None:
        self._model, self._resolution = checked_pdf("pdf", pdf), checked_pdf("resolution", resolution)
        (fit_range,), (own,) = hull(checked_space(obs, [1])), hull(pdf.space)
        if support is None:
            support = [None if mine == cut else mine for mine, cut in zip(own, fit_range, strict=True)]
        self._support = interval(support, "support")
        if extended is True and not pdf.is_extended:
            raise InputError("extended=True takes the yield of `pdf`, which has none")
        arguments = {"pdf": pdf, "resolution": resolution}
        arguments["support"] = [at if math.isfinite(at) else None for at in self._support]
        extended = pdf.get_yield() if extended is True else extended
        super().__init__(
            obs, {}, arguments, [pdf, resolution], extended=extended, norm=norm, name=name, label=label
        )
        (self._range,) = hull(self.space, self.norm)
        self._width = core_width(resolution)
        self._own_arguments["step"] = step = (
            self._stable_step() if step is None else positive_number("step", step)
        )
        self._lay_out(step)

    def _lay_out(self, step: float) -> None:
        """Put the ends of the support on cell edges, where a jump costs no accuracy."""
        (lo, hi), ((left, right),) = self._range, hull(self._resolution.space)
        if (hi - lo + right - left) / step > 8 * MOST_CELLS:
            raise InputError(f"a step of {step:g} needs more than {8 * MOST_CELLS} cells")
        ends = [at for at in self._support if lo - right - 8 * step < at < hi - left + 8 * step]
        if len(ends) == 2:
            step = (ends[1] - ends[0]) / math.ceil((ends[1] - ends[0]) / step)
        origin = (ends[0] if ends else lo) + step / 2
        first, last = math.floor((lo - origin) / step), math.ceil((hi - origin) / step)
        self._smearing = Smearing(self._resolution, step, self._width)
        x = origin + step * np.arange(first - 3 - self._smearing.last, last + 4 - self._smearing.first)
        self._padding = int((x < self._support[0]).sum()), int((x > self._support[1]).sum())
        self._points = x[self._padding[0] : len(x) - self._padding[1]]
        if not len(self._points):
            raise InputError("no event of the model can reach the fit range with this resolution")
        self._start, self._step = origin + first * step, step

    def _stable_step(self) -> float:
        (lo, hi), ((left, right),) = self._range, hull(self._resolution.space)
        span = hi - lo + right - left
        step = max(min(span / _FIRST_CELLS, self._width / 4), 2 * span / MOST_CELLS)
        x, previous = np.linspace(lo, hi, 2**14 + 1), np.inf
        while True:
            self._lay_out(step)
            values = self._spline().value(double(x)).numpy()
            if not np.isfinite(values).all():
                raise InputError(
                    f"the model is not finite between {self._points[0]:g} and {self._points[-1]:g}, "
                    "from where events migrate in: pass support=(lo, hi)"
                )
            change = np.abs(values - previous).max() / max(values.max(), 1e-300)
            if change < _TOLERANCE and values.max() > 0:
                return step
            if span / step > MOST_CELLS / 2:
                if not values.max() > 0:
                    raise InputError("the convolution is zero everywhere in the fit range")
                warn(f"the convolution is stable only to {change:.1g} of its peak: narrow the ranges")
                return step
            step, previous = step / 2, values

    def _spline(self) -> EvenSpline:
        if isinstance(self._model, Keys):
            model = self._model._continued(double(self._points))
        else:
            model = tf.maximum(self._model.pdf(self._points, norm=False), 0)
        model = tf.pad(tf.reshape(model, [len(self._points)]), [self._padding])
        return EvenSpline(
            self._start, self._step, tf.math.real(self._smearing.convolved(tf.cast(model, tf.complex128)))
        )
