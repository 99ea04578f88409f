"""`WithEfficiency`: any PDF times an estimated efficiency."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.spaces import frame_of, hull
from ..bridge.translation import Translator
from ..density.columns import column_order
from ..density.models.efficiency_errors import EfficiencyErrors
from ..estimates.efficiencies import Efficiency, efficiency_model_of
from ..model.accepted import Accepted
from ..model.node import Node
from .base import Extended, KeysPDF, Norm, checked_pdf

# The smoothing that is best at each point biases a fit, which averages over many. So profiling halves
# it in the dimensions in which a sample is sparse.
_PROFILED_SMOOTHING = {1: 1.0, 2: 0.5, 3: 0.5}
# Several PDFs usually share one efficiency, whose errors are then found once.
_errors_of = functools.lru_cache(maxsize=4)(EfficiencyErrors)


class WithEfficiency(KeysPDF):
    """The density of the events that pass: `pdf` times `efficiency`, normalised again.

    It is zero outside the efficiency's bounds and region, and `pdf` is never called there.
    `fit(loss, profile=True)` includes the statistical errors of the efficiency, under the name "Efficiency".

    Args:
        pdf: Any zfit PDF of one to three observables. Its space is that of the result.
        efficiency: From `zk.efficiency`. Its columns are matched by name, or else taken in order.
        extended: The yield, which counts the events that passed. True takes that of `pdf`.
        norm: The normalisation range, if not that of `pdf`.
        name: The PDF's name.
        label: Its label in plots.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 1)
        >>> generated = rng.uniform(0, 1, 20_000)
        >>> rising = zk.efficiency(generated[rng.random(20_000) < generated], generated, bounds=(0, 1))
        >>> seen = zk.pdf.WithEfficiency(zfit.pdf.Uniform(0, 1, x), rising)
        >>> round(float(seen.integrate((0, 0.5))[0]), 2)
        0.25
    """

    def __init__(
        self,
        pdf: BasePDF,
        efficiency: Efficiency,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "WithEfficiency",
        label: str | None = None,
    ) -> None:
        model, space = efficiency_model_of(efficiency), checked_pdf("pdf", pdf, None).space
        if model.ndim != pdf.n_obs:
            raise InputError(f"the efficiency has {model.ndim} dimension(s), but {pdf.label} has {pdf.n_obs}")
        order = np.argsort(column_order(space.obs, efficiency.names) or range(model.ndim))
        self._names, self.efficiency, self.simulated = (
            [space.obs[axis] for axis in order],
            efficiency,
            _errors_of(model, _PROFILED_SMOOTHING[model.ndim]),
        )
        for axis, known in zip(order, model.settings.axes, strict=True):
            if (limits := hull(space)[axis])[0] >= known.hi or limits[1] <= known.lo:
                raise InputError(
                    f"the efficiency is known from {known.lo:g} to {known.hi:g}, but {space.obs[axis]} runs "
                    f"from {limits[0]:g} to {limits[1]:g}: are the columns in the same order and units?"
                )
        if extended is True:
            if not pdf.is_extended:
                raise InputError("extended=True takes the yield of `pdf`, which has none")
            extended = pdf.get_yield()
        norm = pdf.norm if norm is None and pdf.norm != space else norm
        super().__init__(
            space, {}, {"pdf": pdf, "efficiency": efficiency}, [pdf], extended, norm, name, label
        )
        # What cannot be computed is refused here, not in the middle of a fit.
        self.standalone()

    def arguments(self) -> dict[str, object]:
        return {name: value for name, value in super().arguments().items() if name != "obs"}

    @property
    def node_names(self) -> Sequence[str]:
        return self._names

    def translated(self, translator: Translator) -> Node:
        part = translator.factor(self.parts[0])
        if part.given:
            raise InputError(
                f"{part.frame.label} is conditional on {', '.join(sorted(part.given))}: give it a `marginal`"
            )
        frame = frame_of(self).along(self._names)
        return Accepted(frame=frame, parts=(part,), simulated=self.simulated, sample_name="Efficiency")
