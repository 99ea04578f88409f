"""Inner fits on a coarse summary of the events, each confirmed by one value of the real likelihood."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..density.arrays import Array
from ..model.data.events import Points
from ..model.data.summary import Summary
from ..model.likelihood import Likelihood, Order, PointSource
from ..model.model import Channel
from .function import Function
from .newton import FOR_VALUES, Minima, newton

_CELLS = 64
# With fewer points, or fewer derivatives in all, the time does not go into them.
_FEWEST_POINTS, _FEWEST_SLOPES = 512, 10_000
# The two likelihoods must rise alike from the best fit: within this, in units of χ², and this share.
_SAME_RISE, _SAME_SHARE = 3e-3, 1e-3


class CoarseFits:
    """The summary's minimum is so near the real one that the real value there is off only to second order.

    Args:
        fine: The real likelihood.
        sources: Its points.
    """

    def __init__(self, fine: Likelihood, sources: list[PointSource]) -> None:
        coarse = list(map(_summarised, fine.model.channels, sources))
        self._coarse = Likelihood(fine.model, coarse, fine.data)
        self.is_useful = any(new is not old for new, old in zip(coarse, sources, strict=True))
        self._at_best: dict[bytes, tuple[float, float]] = {}

    def solve(self, function: Function, scales: Array, best: Array) -> Minima:
        """A member that is not confirmed has a problem."""
        coarse = dataclasses.replace(function, likelihood=self._coarse)
        if (key := best.tobytes()) not in self._at_best:
            real, rough = (
                one.likelihood(best[None], one.layout, Order.VALUE).value[0] for one in (function, coarse)
            )
            self._at_best[key] = real, rough
        found, (real, rough) = newton(coarse, function.start, scales, FOR_VALUES), self._at_best[key]
        coarse_rise, found.value = found.value - rough, function(found.x, Order.VALUE).value
        with np.errstate(invalid="ignore"):
            allowed = _SAME_RISE * function.unit + _SAME_SHARE * np.abs(coarse_rise)
            differs = ~(np.abs(found.value - real - coarse_rise) <= allowed)
        found.problems[differs] = "the summary is too coarse"
        self.is_useful = not differs.all()
        return found


def _summarised(channel: Channel, points: PointSource) -> PointSource:
    if not isinstance(points, Points) or channel.edges is not None or len(channel.names) > 1:
        return points
    x = points.values[:, 0]
    if len(x) < _FEWEST_POINTS or len(x) * (len(channel.places) + 1) < _FEWEST_SLOPES:
        return points
    summary = Summary.of(x, points.weights, x.min(), x.max(), _CELLS).points(_CELLS, weighted=True)
    return Points(*(array[summary.weights != 0] for array in summary))
