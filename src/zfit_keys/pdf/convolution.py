"""`Convolution`: any one-dimensional PDF smeared with any resolution."""

from __future__ import annotations

import itertools
import math

import zfit
from zfit.pdf import BasePDF

from .._errors import InputError, positive_number
from ..bridge.spaces import checked_space, frame_of, own_ranges, ranges
from ..bridge.translation import Translator
from ..density.domain import interval
from ..model.lattice_nodes import Convolved
from ..model.node import Node
from ..model.ranges import Range, overlap, span
from ..model.response.folded import Folded
from .base import Extended, KeysPDF, Norm, checked_pdf, checked_resolution
from .response import Response


class Convolution(KeysPDF):
    """The density of x + r, with x from `pdf` and r from `resolution`.

    Args:
        pdf: The physics model, any one-dimensional zfit PDF.
        resolution: The density of reconstructed minus true values inside its own limits:
            a `Resolution` or any one-dimensional zfit PDF. Or a `Response`, through which `pdf` is then
            folded; it must have no weight where the simulation has no events.
        obs: The observable and the fit range.
        extended: The yield. True takes that of `pdf`.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        support: (lo, hi) outside which the model is zero; None is an open side. By default the limits
            of `pdf`, except that a limit it shares with `obs` is only a cut: the model continues past
            it, and those events migrate in.
        step: The largest spacing of the lattice. With or without it, the lattice is refined until the
            result is right to about 2e-5 of its peak. A `Response` chooses its own nodes.

    Example:
        >>> import zfit, zfit_keys as zk
        >>> x = zfit.Space("x", -30, 30)
        >>> smeared = zk.pdf.Convolution(zfit.pdf.Gauss(0, 3, x), zfit.pdf.Gauss(0, 4, x), x)
        >>> round(float(smeared.integrate((-5, 5))[0]), 3)
        0.683
    """

    def __init__(
        self,
        pdf: BasePDF,
        resolution: BasePDF,
        obs: zfit.Space,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Convolution",
        label: str | None = None,
        *,
        support: tuple[float | None, float | None] | None = None,
        step: float | None = None,
    ) -> None:
        parts = [
            checked_pdf("pdf", pdf),
            resolution if isinstance(resolution, Response) else checked_resolution(resolution),
        ]
        limits, fit_range = own_ranges(pdf), ranges(checked_space(obs, 1))
        if support is None:
            pairs = zip(span(limits), span(fit_range), strict=True)
            lo, hi = (None if mine == cut else mine for mine, cut in pairs)
            support = lo, hi
        ends = interval(support, "support")
        self._support = overlap([ends], _without_true_gaps(limits, fit_range))
        self._largest_step = None if step is None else positive_number("step", step)
        if isinstance(resolution, Response):
            _check_folding(pdf, resolution, self._support, fit_range, step)
        if extended is True:
            if not pdf.is_extended:
                raise InputError("extended=True takes the yield of `pdf`, which has none")
            extended = pdf.get_yield()
        arguments = {
            "pdf": pdf,
            "resolution": resolution,
            "support": [end if math.isfinite(end) else None for end in ends],
            "step": self._largest_step,
        }
        super().__init__(obs, {}, arguments, parts, extended, norm, name, label)
        # What cannot be computed is refused here, not in the middle of a fit.
        self.standalone()

    def translated(self, translator: Translator) -> Node:
        parts = tuple(map(translator.line, self.parts))
        if isinstance(self.parts[1], Response):
            return Folded(frame=frame_of(self), parts=parts, support=tuple(self._support))
        return Convolved(
            frame=frame_of(self), parts=parts, support=tuple(self._support), largest_step=self._largest_step
        )


def _check_folding(
    pdf: BasePDF, response: Response, support: list[Range], fit_range: list[Range], step: float | None
) -> None:
    if step is not None:
        raise InputError("a Response chooses its own nodes, and takes no `step`")
    if not all(map(math.isfinite, (*span(fit_range), *span(own_ranges(pdf))))):
        raise InputError("to be folded through a Response, `pdf` and `obs` need finite limits")
    if not overlap(support, [response.simulated.bounds]):
        raise InputError(
            f"{pdf.label} lies outside the true_obs of {response.label}, where the simulation has no events"
        )


def _without_true_gaps(limits: list[Range], fit_range: list[Range]) -> list[Range]:
    """The whole line but for the gaps between the model's ranges. One that the fit has too is only a cut."""
    cuts = {end for piece in fit_range for end in piece}
    edges = [-math.inf]
    for (_, start), (end, _) in itertools.pairwise(limits):
        if start < end and start not in cuts and end not in cuts:
            edges += [start, end]
    return list(zip(edges[::2], [*edges[1::2], math.inf], strict=True))
